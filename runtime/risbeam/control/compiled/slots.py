"""A slot in C. The band may be longer than the library was compiled for."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from risbeam.control.calls import Slot, SlotCall
from risbeam.control.clock import Clock, no_clock
from risbeam.control.compiled.library import CController, Update
from risbeam.control.compiled.rescaling import has_float32_terms, rescaled_weights, whitening_gains
from risbeam.control.compiled.structs import DOUBLE, REAL, CallTerms, SlotArrays
from risbeam.control.sessions import SESSIONS
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import fits_float32, row_energy


class Prepared(NamedTuple):
    """The C's slot at one size."""

    terms: CallTerms
    arrays: SlotArrays
    update: Update


class CompiledSlots:
    side = "C"

    def __init__(self, c: CController, per_antenna: bool) -> None:
        self.c = c
        self.per_antenna = per_antenna
        self.prepared = lru_cache(maxsize=SESSIONS)(self._prepare)

    def solve(self, call: SlotCall, clock: Clock = no_clock) -> Slot:
        if fits_float32(call.energy) and has_float32_terms(call):
            return self.serve(call, clock)
        whitened = whitening_gains(call, row_energy(call.combined))[..., None] * call.combined
        rescaled = SlotCall.of_whitened(whitened, call.terminals, rescaled_weights(call), call.per_antenna)
        return call.scored(self.serve(rescaled, clock).precoder)

    def serve(self, call: SlotCall, clock: Clock) -> Slot:
        """A call that float32 holds."""
        terms, arrays, update = self.prepared(call.combined.shape, call.terminals, call.per_antenna)
        terms.take(call.budget)
        arrays.combined[...] = call.combined
        arrays.weights[...] = call.weights.values
        clock("checks")
        self.c.check(update())
        clock("graph")
        self.c.warn_of_units()
        return Slot(arrays.precoder.astype(DOUBLE), arrays.rates.astype(REAL), self.c.report.wsr)

    def warm_up(self, sizes: Sizes, terminals: Terminals) -> None:
        self.prepared((sizes.subbands, sizes.users, sizes.antennas), terminals, self.per_antenna)

    def _prepare(self, shape: tuple[int, ...], terminals: Terminals, per_antenna: bool) -> Prepared:
        subbands, rows, antennas = shape
        backend = self.c.backend
        Sizes(rows, antennas, 1, subbands).check()
        backend.check_sizes(Sizes(rows, antennas, backend.sizes.elements))
        terms = CallTerms(terminals, per_antenna)
        arrays = SlotArrays(subbands, terminals, antennas, per_antenna)
        return Prepared(terms, arrays, self.c.slot_update(terms, arrays))
