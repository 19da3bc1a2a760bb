"""The C controllers that releases 2 and 3 compiled, behind the calls of today's.

They keep their powers from call to call, and take no band that is longer than they were compiled for. Release 2's also
takes no pooled estimate, and has neither antenna option.
"""

from __future__ import annotations

import ctypes

import numpy as np

from risbeam.backends.native import pointer
from risbeam.control.antenna_limit import precode_limited
from risbeam.control.budget import Budget
from risbeam.control.calls import Slot, SlotCall
from risbeam.control.clock import Clock
from risbeam.control.compiled.library import CController, Update
from risbeam.control.compiled.slots import CompiledSlots
from risbeam.control.compiled.structs import CallTerms, Estimate, FrameOutputs, SlotArrays
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals
from risbeam.support.arrays import Array


class Release2Controller(CController):
    takes_history = False
    budget: Budget | None = None  # that the library has

    def slot_update(self, terms: CallTerms, arrays: SlotArrays) -> Update:
        return self._under(terms, self.bound("update_slot", terms.users, arrays.subbands, *_band(arrays)))

    def frame_update(self, terms: CallTerms, present: Estimate, pooled: Estimate, outputs: FrameOutputs) -> Update:
        def update() -> int:
            """An estimate's links are other arrays in each call, so they cannot be bound in advance."""
            if present.pairs:
                name = "update_frame_from_links"
                paths = [present.ap_ris, present.ris_user]
            else:
                name = "update_frame"
                paths = [present.cascaded]
            arrays = map(pointer, (present.direct, *paths, present.weights, *outputs.arrays))
            return self.bound(name, terms.users, present.subbands, *arrays)()

        return self._under(terms, update)

    def _under(self, terms: CallTerms, update: Update) -> Update:
        """The update, after the library has been given the call's powers."""

        def with_powers() -> int:
            if terms.budget and terms.budget is not self.budget:
                noise = np.resize(terms.budget.noise_dbm, self.backend.sizes.users).astype(np.float32)
                power = ctypes.c_float(terms.budget.power_dbm - 1e-7 * abs(terms.budget.power_dbm))  # never rounded up
                self.check(self.bound("set_powers", power, ctypes.c_float(0), pointer(noise))())
                self.budget = terms.budget
            return update()

        return with_powers


class Release3Controller(Release2Controller):
    takes_history = True

    def slot_update(self, terms: CallTerms, arrays: SlotArrays) -> Update:
        options = pointer(terms.counts), terms.per_antenna
        return self._under(terms, self.bound("update_slot_for", terms.users, arrays.subbands, *_band(arrays), *options))

    def frame_update(self, terms: CallTerms, present: Estimate, pooled: Estimate, outputs: FrameOutputs) -> Update:
        users = terms.users, pointer(terms.counts)
        estimates = ctypes.byref(present), ctypes.byref(pooled)
        results = [pointer(array) for array in outputs.arrays]
        return self._under(terms, self.bound("update_frame_for", *users, *estimates, *results))


class SlotsInPieces(CompiledSlots):
    """A long band goes through the library in pieces. Under `per_antenna`, Python sets the prices that they share."""

    def serve(self, call: SlotCall, clock: Clock) -> Slot:
        capacity = self.c.backend.sizes.subbands
        serve_piece = super().serve
        if len(call.combined) <= capacity:
            return serve_piece(call, clock)

        def precode(whitened: Array, weights: Array) -> Array:
            pieces = (slice(first, first + capacity) for first in range(0, len(whitened), capacity))
            calls = (SlotCall.of_whitened(whitened[piece], call.terminals, weights[piece]) for piece in pieces)
            return np.concatenate([self.solve(piece, clock).precoder for piece in calls])

        band = call.whitened(), call.weights.values
        if call.per_antenna:
            rounds = self.c.backend.manifest.slot.price_rounds
            return call.scored(precode_limited(precode, call.terminals, rounds, *band))
        return call.scored(precode(*band))

    def warm_up(self, sizes: Sizes, terminals: Terminals) -> None:
        super().warm_up(sizes._replace(subbands=min(sizes.subbands, self.c.backend.sizes.subbands)), terminals)


def _band(arrays: SlotArrays) -> list[object]:
    return [pointer(array) for array in (arrays.combined, arrays.weights, arrays.precoder, arrays.rates)]
