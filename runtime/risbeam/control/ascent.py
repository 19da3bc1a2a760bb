"""Steps on the true rate of the whole cell, from the phases that the network found for a part of it.

A slot update gives the best W for the present θ. With that W held, the rate's gradient in H is pulled back through the
surface, and each phase turns to face it. A step that fails is not taken, and the next is shorter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from risbeam.control.calls import FrameCall, Slot, SlotCall
from risbeam.radio.paths import Links
from risbeam.radio.surface import Surface
from risbeam.support.arrays import Array

ASCENT_MOMENTUM = 0.7
DAMPING_FALL = 0.85  # after a step that gains
DAMPING_RISE = 3  # after one that does not


class Point(NamedTuple):
    phases: Array  # [G], of modulus 1
    offsets: Array  # [G], what the surface makes of them. A group's reflection is centre + gain · offset
    combined: Array  # H [F, K, M]
    slot: Slot  # under the total power


@dataclass(frozen=True)
class Landscape:
    """A call's weighted sum rate on some links, as a function of the phases."""

    call: FrameCall
    links: Links
    surface: Surface
    solve: Callable[[SlotCall], Slot]
    is_rounded: bool = False  # whether each phase goes to its state

    def visit(self, phases: Array) -> Point:
        call = self.call
        table = self.surface.table
        offsets = table.offsets[table.states(phases)] if table and self.is_rounded else phases
        combined = self.links.direct + self.links.paths.reflected(self.surface.reflections(offsets))
        slot = self.solve(SlotCall.of_band(combined, call.budget, call.terminals, call.weights))
        return Point(phases, offsets, combined, slot)

    def gradient(self, point: Point) -> Array:
        """In the offsets, [G], up to a factor."""
        call = self.call
        gains = call.row_gains()[:, np.newaxis]
        shares = call.weights.values / call.weights.total
        precoder = call.budget.of_unit_power(point.slot.precoder)
        of_channel = gains * call.terminals.gradient(gains * point.combined, precoder, shares)
        return self.surface.of_groups(self.links.paths.pulled_back(of_channel))


def ascend(landscape: Landscape, phases: Array, steps: int, first_gain: float = 0.0) -> Array:
    """The best phases on the way from these. It ends after a first step that gains less than `first_gain`."""
    best = landscape.visit(phases)
    earlier = best.offsets
    gradient = None
    damping = 0.0
    for step in range(steps):
        if gradient is None:
            gradient = landscape.gradient(best)
        facing = _unit(gradient + damping * abs(gradient).mean() * best.offsets, best.phases)
        tried = landscape.visit(_unit(facing + ASCENT_MOMENTUM * (best.offsets - earlier), best.phases))
        is_smooth = step == 0 and first_gain > 0 and tried.slot.wsr < (1 + first_gain) * best.slot.wsr
        earlier = best.offsets
        if tried.slot.wsr > best.slot.wsr:
            best = tried
            gradient = None
            damping *= DAMPING_FALL
        else:
            damping = DAMPING_RISE * damping + 1
        if is_smooth:
            break
    return best.phases


def _unit(values: Array, otherwise: Array) -> Array:
    lengths = abs(values)
    unit: Array = np.divide(values, lengths, out=otherwise.copy(), where=lengths > 1e-300)
    return unit
