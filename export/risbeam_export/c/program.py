"""Graphs as C: the kernels, the constants, and a plan for the workspace."""

from __future__ import annotations

import onnx

from risbeam_export.c.kernels import Kernel, number
from risbeam_export.c.lowering import lower
from risbeam_export.c.schedule import Step
from risbeam_export.c.tensors import Buffer, Shape, View, allocate

ALIGNMENT = 16  # floats: one cache line


class Program:
    def __init__(self, lanes: int) -> None:
        """`lanes` is the floats in the widest vector to use. The C runs anywhere, and is quickest where they fit."""
        self.lanes = lanes
        self.kernels: dict[str, str] = {}
        self.constants: dict[bytes, int] = {}  # each one's offset in `values`
        self.values: list[float] = []
        self.definitions: list[str] = []

    def add(
        self,
        name: str,
        model: onnx.ModelProto,
        inputs: dict[str, Shape],
        padded: dict[str, Shape],
        outputs: dict[str, Shape],
        in_lanes: bool = False,
    ) -> int:
        """Add a function that pads its inputs for the graph, and cuts the outputs. Returns its workspace's floats.

        With `in_lanes`, it is private and solves a problem in each lane: every array has a last axis of lanes.
        """
        width = self.lanes if in_lanes else 1
        arguments = ({key: allocate(shape, name=key) for key, shape in side.items()} for side in (inputs, outputs))
        steps = lower(model, padded, self.lanes, in_lanes, *arguments)
        offsets = self.plan(steps)
        calls = []
        for kernel in map(Kernel, steps):
            kernel_name = self.kernels.setdefault(kernel.source(), f"kernel{len(self.kernels)}")
            addresses = (self.address(view, offsets, width) for view in kernel.operands)
            calls.append(f"  {kernel_name}({', '.join(addresses)});")
        parameters = [*(f"const float *{x}" for x in inputs), *(f"float *{x}" for x in (*outputs, "workspace"))]
        head = [
            f"{'static' if in_lanes else 'EXPORTED'} void {name}({', '.join(parameters)}) {{",
            "  float *const w = aligned(workspace);",
        ]
        self.definitions.append("\n".join([*head, *calls, "}"]))
        return width * max((offset + buffer.size for buffer, offset in offsets.items()), default=0) + ALIGNMENT

    def source(self) -> str:
        """It follows vectors.h."""
        numbers = [number(value) + "," for value in self.values or [0]]
        lines = ("  " + " ".join(numbers[i : i + 6]) for i in range(0, len(numbers), 6))
        constants = "\n".join(["static const float constants[] = {", *lines, "};"])
        kernels = (f"KERNEL {name}{text}" for text, name in self.kernels.items())
        return "\n\n".join([constants, *kernels, *self.definitions]) + "\n"

    def plan(self, steps: list[Step]) -> dict[Buffer, int]:
        """Place each buffer in the lowest gap of the workspace that is free for its whole life."""
        last_use = {view.buffer: index for index, step in enumerate(steps) for view in step.inner + step.outer}
        offsets: dict[Buffer, int] = {}
        alive: list[Buffer] = []
        for index, buffer in enumerate(step.target.buffer for step in steps):
            if buffer.name or buffer in offsets:
                continue
            alive = sorted((x for x in alive if last_use.get(x, index) >= index), key=offsets.__getitem__)
            offset = 0
            for other in alive:
                if offset + buffer.size <= offsets[other]:
                    break
                offset = offsets[other] + other.size + -other.size % ALIGNMENT
            offsets[buffer] = offset
            alive.append(buffer)
        return offsets

    def address(self, view: View, offsets: dict[Buffer, int], width: int) -> str:
        buffer = view.buffer
        if buffer.values is None:
            return f"{buffer.name or 'w'} + {width * (offsets.get(buffer, 0) + view.start)}"
        if (key := buffer.values.tobytes()) not in self.constants:
            self.constants[key] = len(self.values)
            self.values += buffer.values.tolist()
        return f"constants + {self.constants[key] + view.start}"
