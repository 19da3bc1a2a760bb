"""A slot in C."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from risbeam.control.budget import Budget
from risbeam.control.calls import Slot, SlotCall
from risbeam.control.compiled.library import DOUBLE, REAL, SINGLE, Buffers, CController
from risbeam.control.compiled.rescaling import Rescaling, link_fits, rescaled_weights, weights_fit
from risbeam.control.sessions import SESSIONS
from risbeam.radio.sizes import Sizes
from risbeam.radio.whitening import row_energy


class CompiledSlots:
    side = "C"

    def __init__(self, c: CController, budget: Budget) -> None:
        self.c, self.budget = c, budget
        self.buffers = lru_cache(maxsize=SESSIONS)(self._buffers)
        self.plain_buffers = lru_cache(maxsize=SESSIONS)(self._plain_buffers)

    def update(
        self, combined: ArrayLike, weights: ArrayLike | None, power_dbm: float | None, noise_dbm: ArrayLike | None
    ) -> Slot:
        has_own_powers = power_dbm is not None or noise_dbm is not None
        slot = None if has_own_powers else self._as_given(combined, weights)
        return slot or self._rescaled(SlotCall.checked(self.budget, combined, weights, power_dbm, noise_dbm))

    def solve(self, call: SlotCall) -> Slot:
        """For a band."""
        slot = self._as_given(call.combined, call.weights) if call.budget is self.budget else None
        return slot or self._rescaled(call)

    def warm_up(self, sizes: Sizes) -> None:
        subbands = min(sizes.subbands, self.c.capacity.subbands)
        self.buffers(subbands, sizes.users, sizes.antennas)

    def _as_given(self, combined: ArrayLike, weights: ArrayLike | None) -> Slot | None:
        """The usual call, which the C checks itself. None where the arrays need converting, or are at fault."""
        if type(combined) is not np.ndarray or combined.dtype not in (SINGLE, DOUBLE):
            return None
        buffers = self.plain_buffers(combined.shape)
        if buffers is None or not link_fits(combined):
            return None
        if weights is None:
            buffers.weights[...] = 1
        elif _are_plain(weights, buffers.weights.shape):
            buffers.weights[...] = weights
        else:
            return None
        buffers.links[0][...] = combined
        if buffers.run():
            return None
        self.c.warn_of_units()
        precoder, rates = buffers.outputs
        return Slot(precoder.astype(DOUBLE), rates.astype(REAL), self.c.report.wsr)

    def _rescaled(self, call: SlotCall) -> Slot:
        """Any call. A band that is longer than the compiled one goes in pieces."""
        subbands, users, antennas = call.combined.shape
        length = min(subbands, self.c.capacity.subbands)
        buffers = self.buffers(length, users, antennas)
        rescaling = Rescaling(call.budget, self.c.budget, row_energy(call.combined), call.weights)
        weights = rescaled_weights(call.weights)
        precoder = np.empty((subbands, antennas, users), SINGLE)
        rates = np.empty((subbands, users))
        for start in range(0, subbands, length):
            end = min(start + length, subbands)
            piece = slice(end - length, end)  # the last one steps back to fit
            np.multiply(call.combined[piece], rescaling.gains[piece, :, None], buffers.links[0])
            buffers.weights[...] = weights[piece]
            self.c.check(buffers.run())
            self.c.warn_of_units()
            precoder[piece], rates[piece] = buffers.outputs
        precoder = rescaling.precoder(precoder)
        return call.result(precoder, rates if rescaling.is_true else rescaling.true_rates(call.combined, precoder))

    def _buffers(self, subbands: int, users: int, antennas: int) -> Buffers:
        sizes = Sizes(users, antennas, self.c.capacity.elements, subbands)
        self.c.backend.check_sizes(sizes)
        return self.c.buffers("update_slot", sizes, [(users, antennas)], [])

    def _plain_buffers(self, shape: tuple[int, ...]) -> Buffers | None:
        """Shaped like the caller's arrays, for a channel that the C serves in one call and under its own powers."""
        if len(shape) not in (2, 3) or self.c.budget is not self.budget:
            return None
        subbands, users, antennas = (1, *shape)[-3:]
        most = self.c.capacity
        if antennas != most.antennas or not 0 < users <= most.users or not 0 < subbands <= most.subbands:
            return None
        if self.budget.users not in (None, users):
            return None
        buffers = self.buffers(subbands, users, antennas)
        if len(shape) == 3:
            return buffers
        return Buffers(buffers.run, [buffers.links[0][0]], buffers.weights[0], [x[0] for x in buffers.outputs])


def _are_plain(weights: ArrayLike, shape: tuple[int, ...]) -> bool:
    """Whether they can be copied as they are into weights [K] or [F, K]."""
    if type(weights) is not np.ndarray or weights.dtype.kind != "f":
        return False
    return weights.shape in (shape[-1:], shape) and weights_fit(weights)
