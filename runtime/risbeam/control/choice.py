"""The choice among a frame's finalists, by a slot update under each."""

from __future__ import annotations

import numpy as np

from risbeam.control.calls import FrameCall, Slot, SlotCall
from risbeam.control.compiled.slots import CompiledSlots
from risbeam.control.slots import PythonSlots
from risbeam.support.arrays import Array

Slots = PythonSlots | CompiledSlots


def choose(slots: Slots, call: FrameCall, thetas: Array, hold: float) -> tuple[int, Array, Slot]:
    """The best of θ [C, N], with its H [F, K, M] and its slot. Under `hold`, the last has that much of a lead."""
    margins = np.ones(len(thetas))
    margins[-1] += hold
    if len(call.weights) > 1 or call.per_antenna or len(thetas) == 1:
        combineds = (call.channel._combined(theta) for theta in thetas)
        tried = ((index, combined, slots.solve(call.slot(combined))) for index, combined in enumerate(combineds))
        return max(tried, key=lambda found: margins[found[0]] * found[2].wsr)

    # Those of one subband go through the slot together, as the subbands of a band would.
    channels = call.channel._direct + call.channel._paths.reflected(thetas)[0].swapaxes(0, 1)
    weights = call.weights.repeat(len(thetas), 0)
    together = slots.solve(SlotCall.of_band(channels, call.budget, call.terminals, weights))
    scores = together.rates @ call.weights[0]
    best = int((margins * scores).argmax())
    chosen = slice(best, best + 1)
    return best, channels[chosen], Slot(together.precoder[chosen], together.rates[chosen], scores[best])
