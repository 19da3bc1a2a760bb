"""The ONNX files of a bundle."""

from __future__ import annotations

from typing import NamedTuple


class GraphFile(NamedTuple):
    update: str
    users: int | None = None  # None for a greedy slot, which takes any number
    steps: int = 0  # the most streams of a greedy slot
    for_a_band: bool = False  # a frame that has another graph for one subband

    @property
    def name(self) -> str:
        if self.steps:
            return f"slot-{self.steps}-streams.onnx"
        suffix = "-band" if self.for_a_band else ""
        return f"{self.update}-{self.users}{suffix}.onnx"
