"""The choice among a frame's finalists, by a slot update under each."""

from __future__ import annotations

import numpy as np

from risbeam.control.calls import FrameCall, Slot, SlotCall, Slots
from risbeam.support.arrays import Array


def choose(slots: Slots, call: FrameCall, thetas: Array, lead: float) -> tuple[int, Slot]:
    """The index of the best of θ [C, N], and the slot under it. The last one's rate counts 1 + `lead` times."""
    if len(thetas) == 1:
        return 0, slots.solve(call.slot_under(thetas[0]))
    margins = np.ones(len(thetas))
    margins[-1] += lead
    if call.channel._sizes.subbands == 1 and not call.per_antenna:
        return _choose_together(slots, call, thetas, margins)
    tried = enumerate(slots.solve(call.slot_under(theta)) for theta in thetas)
    return max(tried, key=lambda found: margins[found[0]] * found[1].wsr)


def _choose_together(slots: Slots, call: FrameCall, thetas: Array, margins: Array) -> tuple[int, Slot]:
    """The finalists of one tone go through one slot, as the subbands of a band would."""
    channels = call.channel._direct + call.channel._paths.reflected(thetas)[0].swapaxes(0, 1)
    weights = call.weights.repeated(len(thetas))
    together = slots.solve(SlotCall.of_band(channels, call.budget, call.terminals, weights))
    scores = together.rates @ call.weights.values[0]
    best = int((margins * scores).argmax())
    chosen = slice(best, best + 1)
    return best, Slot(together.precoder[chosen], together.rates[chosen], float(scores[best]))
