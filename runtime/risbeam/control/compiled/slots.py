"""A slot in C."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from risbeam.control.antenna_limit import precode_limited
from risbeam.control.budget import Budget
from risbeam.control.calls import Slot, SlotCall, Terms
from risbeam.control.compiled.library import DOUBLE, REAL, SINGLE, Buffers, CController, antenna_counts
from risbeam.control.compiled.rescaling import Rescaling, link_fits, rescaled_weights, weights_fit
from risbeam.control.sessions import SESSIONS
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals, UserAntennas, terminals_of
from risbeam.radio.whitening import row_energy
from risbeam.support.arrays import Array


class CompiledSlots:
    side = "C"

    def __init__(self, c: CController, budget: Budget) -> None:
        self.c, self.budget = c, budget
        self.buffers = lru_cache(maxsize=SESSIONS)(self._buffers)
        self.plain_buffers = lru_cache(maxsize=SESSIONS)(self._plain_buffers)

    def update(self, combined: ArrayLike, weights: ArrayLike | None, terms: Terms) -> Slot:
        slot = None
        if terms.power_dbm is None and terms.noise_dbm is None and terms.error is None:
            slot = self._as_given(combined, weights, terms.user_antennas, terms.per_antenna)
        return slot or self._converted(SlotCall.checked(self.budget, combined, weights, terms))

    def solve(self, call: SlotCall) -> Slot:
        """For a band."""
        slot = None
        if call.budget is self.budget:
            slot = self._as_given(call.combined, call.weights, call.terminals.counts, call.per_antenna)
        return slot or self._converted(call)

    def warm_up(self, sizes: Sizes) -> None:
        subbands = min(sizes.subbands, self.c.capacity.subbands)
        self.buffers(subbands, terminals_of(1, sizes.users), sizes.antennas, False)

    def _as_given(
        self, combined: ArrayLike, weights: ArrayLike | None, user_antennas: UserAntennas, per_antenna: bool
    ) -> Slot | None:
        """The usual call, which the C checks itself. None where the arrays need converting, or are at fault."""
        if type(combined) is not np.ndarray or combined.dtype not in (SINGLE, DOUBLE):
            return None
        buffers = self.plain_buffers(combined.shape, user_antennas, per_antenna)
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

    def _converted(self, call: SlotCall) -> Slot:
        """Any call. The antennas' limit ties a band together, so on one that goes in pieces its loop is Python's."""
        if not call.per_antenna or len(call.combined) <= self.c.capacity.subbands:
            return self._rescaled(call)
        unit_budget = Budget(30, 30, self.budget.trusted_snr)

        def precode(whitened: Array, weights: Array) -> Array:
            return self._rescaled(SlotCall.of_band(whitened, unit_budget, call.terminals, weights)).precoder

        rounds = self.c.backend.manifest.rounds.prices
        return call.scored(precode_limited(precode, call.terminals, rounds, call.whitened(), call.weights))

    def _rescaled(self, call: SlotCall) -> Slot:
        """A band that is longer than the compiled one goes in pieces."""
        subbands, rows, antennas = call.combined.shape
        length = min(subbands, self.c.capacity.subbands)
        buffers = self.buffers(length, call.terminals, antennas, call.per_antenna)
        rescaling = Rescaling(call.budget, self.c.budget, call.terminals, row_energy(call.combined), call.weights)
        weights = rescaled_weights(call.weights)
        precoder = np.empty((subbands, antennas, rows), SINGLE)
        rates = np.empty(call.weights.shape)
        for start in range(0, subbands, length):
            end = min(start + length, subbands)
            piece = slice(end - length, end)  # the last one steps back to fit
            np.multiply(call.combined[piece], rescaling.gains[piece, :, None], buffers.links[0])
            buffers.weights[...] = weights[piece]
            self.c.check(buffers.run())
            self.c.warn_of_units()
            precoder[piece], rates[piece] = buffers.outputs
        precoder = rescaling.precoder(precoder)
        return call.result(precoder, rates) if rescaling.is_true else call.scored(call.budget.of_unit_power(precoder))

    def _buffers(self, subbands: int, terminals: Terminals, antennas: int, per_antenna: bool) -> Buffers:
        self.c.backend.check_sizes(Sizes(terminals.rows, antennas, self.c.capacity.elements, subbands))
        shapes: list[tuple[int, ...]] = [(terminals.rows, antennas)]
        if not self.c.backend.manifest.slot_starts:  # it may be an older release's library
            return self.c.buffers("update_slot", subbands, terminals, shapes, [])
        counts = antenna_counts(terminals)
        return self.c.buffers("update_slot_for", subbands, terminals, shapes, [], counts, int(per_antenna))

    def _plain_buffers(self, shape: tuple[int, ...], user_antennas: UserAntennas, per_antenna: bool) -> Buffers | None:
        """Shaped like the caller's arrays, for a channel that the C serves in one call and under its own powers."""
        if len(shape) not in (2, 3) or self.c.budget is not self.budget:
            return None
        subbands, rows, antennas = (1, *shape)[-3:]
        most = self.c.capacity
        if antennas != most.antennas or not 0 < rows <= most.users or not 0 < subbands <= most.subbands:
            return None
        terminals = terminals_of(user_antennas, rows)
        if self.budget.users not in (None, terminals.users):
            return None
        buffers = self.buffers(subbands, terminals, antennas, per_antenna)
        if len(shape) == 3:
            return buffers
        return Buffers(buffers.run, [buffers.links[0][0]], buffers.weights[0], [x[0] for x in buffers.outputs])


def _are_plain(weights: ArrayLike, shape: tuple[int, ...]) -> bool:
    """Whether they can be copied as they are into weights [K] or [F, K]."""
    if type(weights) is not np.ndarray or weights.dtype.kind != "f":
        return False
    return weights.shape in (shape[-1:], shape) and weights_fit(weights)
