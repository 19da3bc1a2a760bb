"""The choice among a frame's finalists, by a slot update under each."""

from __future__ import annotations

import numpy as np

from risbeam.control.calls import FrameCall, Slot, SlotCall, Slots
from risbeam.radio.whitening import row_energy
from risbeam.support.arrays import Array

FAINTEST = 1e-100  # keeps a reciprocal finite
ROUNDING = 1e-4  # bit/s/Hz, by which a slot's stated rate may pass the true one


def choose(slots: Slots, call: FrameCall, thetas: Array, lead: float) -> tuple[int, Slot]:
    """The index of the best of θ [C, N], and the slot under it. The last one's rate counts 1 + `lead` times."""
    if len(thetas) == 1:
        return 0, slots.solve(call.slot_under(thetas[0]))
    margins = np.ones(len(thetas))
    margins[-1] += lead
    if call.channel._sizes.subbands == 1 and not call.per_antenna:
        return _choose_together(slots, call, thetas, margins)
    return _choose_in_turn(slots, call, thetas, margins)


def _choose_in_turn(slots: Slots, call: FrameCall, thetas: Array, margins: Array) -> tuple[int, Slot]:
    """A band's slot is dear, so a finalist who could not win with any W gets none."""
    best = 0
    best_slot = slots.solve(call.slot_under(thetas[0]))
    for index in range(1, len(thetas)):
        under = call.slot_under(thetas[index])
        if margins[index] * _ceiling(under) < best_slot.wsr:
            continue
        slot = slots.solve(under)
        if margins[index] * slot.wsr > best_slot.wsr:
            best = index
            best_slot = slot
    return best, best_slot


def _ceiling(call: SlotCall) -> float:
    """A weighted sum rate that no W passes: that of water-filling over the band, if no stream disturbed another.

    Each of a user's streams is given the gain of all its antennas.
    """
    terminals = call.terminals
    gains = terminals.summed(row_energy(call.whitened()), 1)[:, terminals.owner].ravel() + FAINTEST
    weights = call.weights.values[:, terminals.owner].ravel() / call.weights.total + FAINTEST
    subbands = len(call.combined)
    order = np.argsort(-weights * gains)
    level = ((subbands + (1 / gains[order]).cumsum()) / weights[order].cumsum()).min()
    rates = np.log2(np.maximum(level * weights * gains, 1))
    return float(call.weights.total * (weights @ rates + ROUNDING)) / subbands


def _choose_together(slots: Slots, call: FrameCall, thetas: Array, margins: Array) -> tuple[int, Slot]:
    """The finalists of one tone go through one slot, as the subbands of a band would."""
    channels = call.channel._direct + call.channel._paths.reflected(thetas)[0]
    weights = call.weights.repeated(len(thetas))
    together = slots.solve(SlotCall.of_band(channels, call.budget, call.terminals, weights))
    scores = together.rates @ call.weights.values[0]
    best = int((margins * scores).argmax())
    chosen = slice(best, best + 1)
    return best, Slot(together.precoder[chosen], together.rates[chosen], float(scores[best]))
