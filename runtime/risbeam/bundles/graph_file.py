"""The ONNX files of a bundle, and how one of them is run."""

from __future__ import annotations

from typing import NamedTuple

from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array


class GraphFile(NamedTuple):
    update: str
    users: int | None = None  # None for a greedy slot, which takes any number
    steps: int = 0  # the most streams of a greedy slot
    for_a_band: bool = False  # a frame that has another graph for one subband

    @property
    def name(self) -> str:
        if self.steps:
            return f"slot-{self.steps}-streams.onnx"
        if self.for_a_band:
            return f"{self.update}-{self.users}-band.onnx"
        return f"{self.update}-{self.users}.onnx"


class Plan(NamedTuple):
    """How an update of some sizes is run."""

    graph: GraphFile
    padded: Sizes
    limits: dict[str, Array]  # the graph's inputs beyond its signature, which stay as they are from call to call


def next_rung(ladder: list[int], needed: int) -> int:
    """The smallest of the sizes that have a graph, from `needed` up."""
    return min(rung for rung in ladder if rung >= needed)
