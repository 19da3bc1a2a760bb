"""An ONNX graph under construction. Equal nodes and constants are made once, and unused ones are left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from risbeam.support.arrays import Array
from risbeam_export.tracing.recording import PROBES, Free, Size, Traced, TracingError

OPSET = 18  # old enough for the runtimes that devices carry
IR_VERSION = 8  # likewise


def integers(*values: int) -> Array:
    return np.array(values, np.int64)


class Graph:
    def __init__(self, inputs: Mapping[str, Traced]) -> None:
        self.inputs = inputs
        self.names: dict[str | int, str] = {name: name for name in inputs}  # by a traced tensor's key
        self.reshaped_from: dict[str | int, Traced] = {}
        self.nodes: dict[tuple[Any, ...], onnx.NodeProto] = {}
        self.constants: dict[tuple[Any, ...], onnx.TensorProto] = {}

    def name(self, value: Traced | Array | float | str) -> str:
        if isinstance(value, str):
            return value
        if isinstance(value, Traced):
            return self.names[value.key]
        if not isinstance(value, np.ndarray | int | float):
            raise TracingError("a number depends on the length of a free axis")
        array = value if isinstance(value, np.ndarray) else np.array(value, np.float32)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, f"c{len(self.constants)}")
        return str(self.constants[key].name)

    def node(self, operator: str, *inputs: Any, outputs: int = 1, **attributes: Any) -> list[str]:
        names = [self.name(x) for x in inputs]
        key = (operator, *names, repr(attributes))
        if key not in self.nodes:
            results = [f"t{len(self.nodes)}" + "_" * index for index in range(outputs)]
            # ONNX Runtime 1.18 names the nodes that it fuses after ours, and refuses them if ours have no name.
            self.nodes[key] = helper.make_node(operator, names, results, name=results[0], **attributes)
        return list(self.nodes[key].output)

    def sizes(self, sizes: Sequence[Size]) -> str:
        """A vector of these sizes. Free ones come from the inputs' shapes, which a session of one size folds away."""
        if not any(isinstance(size, Free) for size in sizes):
            return self.name(np.array(sizes, np.int64))
        return self.node("Concat", *map(self._size, sizes), axis=0)[0]

    def _size(self, size: Size) -> str:
        if not isinstance(size, Free):
            return self.name(integers(size))
        if not (factors := size.factors()):
            raise TracingError("a size depends on the free lengths, and is not a product of them")
        product = self.name(integers(factors[0]))
        for length in (Free(*PROBES[axis]) for axis in factors[1]):
            name, axis = next((name, x.shape.index(length)) for name, x in self.inputs.items() if length in x.shape)
            (product,) = self.node("Mul", product, *self.node("Shape", name, start=axis, end=axis + 1))
        return product

    def model(
        self,
        inputs: Mapping[str, Sequence[int | str]],
        outputs: Mapping[str, Sequence[int | str]],
        results: Mapping[str, Any],
    ) -> onnx.ModelProto:
        renamed: dict[str, str] = {}
        for output, shape in outputs.items():
            if results[output].shape != tuple(Free(*PROBES[n]) if isinstance(n, str) else n for n in shape):
                raise TracingError(f"the output {output} does not have the declared shape {list(shape)}")
            name = self.name(results[output])
            if name in inputs or name in renamed or not isinstance(results[output], Traced):
                (name,) = self.node("Identity", name, doc_string=output)
            renamed[name] = output

        needed = set(renamed)
        nodes = []
        for node in reversed(self.nodes.values()):
            if needed.intersection(node.output):
                needed.update(node.input)
                for names in (node.input, node.output):
                    names[:] = [renamed.get(name, name) for name in names]
                nodes.append(node)

        def declare(shapes: Mapping[str, Sequence[int | str]]) -> list[onnx.ValueInfoProto]:
            return [helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, s) for n, s in shapes.items()]

        constants = [constant for constant in self.constants.values() if constant.name in needed]
        graph = helper.make_graph(nodes[::-1], "risbeam", declare(inputs), declare(outputs), constants)
        opsets = [helper.make_opsetid("", OPSET)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="risbeam")
