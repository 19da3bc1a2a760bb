"""A graph's inputs and outputs by their named axes. Buffers, padding, tracing and the C all derive from these.

The axes are E (estimates), F (subbands), K (users), M (antennas), N (elements) and C (the real and imaginary part).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from risbeam.support.arrays import Array

UPDATES = ("frame", "slot")
Size = TypeVar("Size", int, int | str)

# Every axis that each array may have. A graph leaves out an E or an F along which it takes only one.
INPUTS = {
    "frame": {"direct": "EFKMC", "cascaded": "EFKNMC", "weights": "FK"},
    "slot": {"combined": "FKMC", "weights": "FK"},
}
OUTPUTS = {"theta": "NC", "precoder": "FMKC", "sinr": "FK"}
FULL_AXES = INPUTS["frame"] | INPUTS["slot"] | OUTPUTS


@dataclass(frozen=True)
class Signature:
    """The axes of each float32 array by its name, in the order of the graph's arguments."""

    inputs: dict[str, str]
    outputs: dict[str, str]

    @property
    def axes(self) -> dict[str, str]:
        return self.inputs | self.outputs

    @property
    def sends_own_precoder(self) -> bool:
        """Of a frame: whether its W is sent where that suits θ, as the paper's algorithms end. Else a slot gives W."""
        return "precoder" in self.outputs and not self.has("F")

    def has(self, axis: str) -> bool:
        return any(axis in axes for axes in self.axes.values())

    def with_every_axis(self) -> Signature:
        return Signature(*({name: FULL_AXES[name] for name in side} for side in (self.inputs, self.outputs)))

    def is_valid(self, update: str) -> bool:
        """Whether the runtime can fill these inputs and use these outputs."""
        absent = {axis for axis in "EF" if not self.has(axis)}
        outputs = [["theta"], list(OUTPUTS)] if update == "frame" else [["precoder", "sinr"]]
        return (
            list(self.inputs) == list(INPUTS[update])
            and list(self.outputs) in outputs
            and all(axes == "".join(x for x in FULL_AXES[name] if x not in absent) for name, axes in self.axes.items())
        )

    def shapes(self, lengths: Mapping[str, Size]) -> dict[str, list[Size]]:
        """Each array's shape, from each axis's length. A name stands for a length that is left free."""
        return {name: [2 if x == "C" else lengths[x] for x in axes] for name, axes in self.axes.items()}

    def buffers(self, lengths: Mapping[str, int]) -> dict[str, Array]:
        """Zeroed inputs and outputs, as the graph takes them."""
        return {name: np.zeros(shape, np.float32) for name, shape in self.shapes(lengths).items()}

    def views(self, buffers: Mapping[str, Array], lengths: Mapping[str, int]) -> dict[str, Array]:
        """The buffers as callers see them: complex, cut to these lengths, and with size 1 for an E or F left out."""
        views = {}
        for name, axes in self.axes.items():
            view = buffers[name].view(np.complex64)[..., 0] if "C" in axes else buffers[name]
            cuts = (slice(lengths[x]) if x in axes else np.newaxis for x in FULL_AXES[name].removesuffix("C"))
            views[name] = view[tuple(cuts)]
        return views
