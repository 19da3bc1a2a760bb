"""A slot in Python, in three steps: prepare the graph's inputs, run it, and realise W and the rates."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam.backends.session import Session
from risbeam.bundles.manifest import Manifest
from risbeam.control.antenna_limit import precode_limited
from risbeam.control.budget import Budget, in_float32_range
from risbeam.control.calls import Slot, SlotCall, Terms
from risbeam.control.sessions import Sessions
from risbeam.control.streams import precode_streams
from risbeam.radio.floor import best_user_precoding
from risbeam.radio.physics import user_rates
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import terminals_of
from risbeam.radio.whitening import LEAST_IMPORTANCE, design_scales, row_energy
from risbeam.support.arrays import Array

BITS_PER_NAT = np.array(1 / math.log(2))


class SlotTask(NamedTuple):
    call: SlotCall
    session: Session  # with its inputs filled
    is_true: bool  # whether the graph sees the true SNRs, and only ones at which it can be trusted


class PythonSlots:
    side = "Python"

    def __init__(self, sessions: Sessions, budget: Budget, manifest: Manifest, max_streams: int | None) -> None:
        self.sessions, self.budget = sessions, budget
        self.has_floor, self.rounds = manifest.floor, manifest.rounds
        self.max_streams = max_streams
        self.unit_budget = Budget(30, 30, budget.trusted_snr)

    def update(self, combined: ArrayLike, weights: ArrayLike | None, terms: Terms) -> Slot:
        return self.solve(SlotCall.checked(self.budget, combined, weights, terms))

    def solve(self, call: SlotCall) -> Slot:
        if call.terminals.is_single and not call.per_antenna:
            task = self.prepare(call)
            task.session.run()
            return self.realise(task)
        rounds = self.rounds.receivers
        precode = partial(precode_streams, self._precode_rows, call.terminals, rounds, max_streams=self.max_streams)
        if call.per_antenna:
            precode = partial(precode_limited, precode, call.terminals, self.rounds.prices)
        return call.scored(precode(call.whitened(), call.weights))

    def _precode_rows(self, whitened: Array, weights: Array) -> Array:
        """With each row as a user, under the total power."""
        terminals = terminals_of(1, whitened.shape[1])
        return self.solve(SlotCall.of_band(whitened, self.unit_budget, terminals, weights)).precoder

    def warm_up(self, sizes: Sizes) -> None:
        self.sessions("slot", sizes.users, sizes.antennas, 1, sizes.subbands).run()

    def prepare(self, call: SlotCall) -> SlotTask:
        """Whiten the channel into a session."""
        subbands, users, antennas = call.combined.shape
        session = self.sessions("slot", users, antennas, 1, subbands)
        is_true = _is_ordinary(call)
        if is_true:
            gains = call.budget.whitening.rows
            weights = in_float32_range(call.weights, call.total)
        else:
            gains, weights = design_scales(call.budget.gains, row_energy(call.combined), call.weights)
            gains = gains[..., None]
        np.multiply(call.combined, gains, session.arrays["combined"])
        session.arrays["weights"][...] = weights
        return SlotTask(call, session, is_true)

    def realise(self, task: SlotTask) -> Slot:
        """What the graph states, where that can be trusted. Otherwise its W is scored on the true channel."""
        call = task.call
        if task.is_true:
            stated = call.result(*as_stated(task.session, call.budget))
            if math.isfinite(stated.wsr):
                return stated
        whitened = call.whitened()
        precoder = task.session.arrays["precoder"].astype(complex)
        rates = user_rates(whitened, precoder)
        scores = (call.weights * rates).sum(1)

        # The best user alone replaces a W that is not a number, and gives an idle subband its zeros.
        alone, alone_rates = best_user_precoding(whitened, call.weights)
        least = (call.weights * alone_rates).sum(1) if self.has_floor else 0
        replaced = np.isnan(scores) | (scores <= least)
        precoder[replaced] = alone[replaced]
        rates[replaced] = alone_rates[replaced]
        return call.result(call.budget.in_root_watts(precoder), rates)


def as_stated(session: Session, budget: Budget) -> tuple[Array, Array]:
    """The W [F, M, K] of a graph that saw the true channel, and the rates [F, K] that it states."""
    rates = np.log1p(session.arrays["sinr"].astype(float)) * BITS_PER_NAT
    return budget.in_root_watts(session.arrays["precoder"]), rates


def _is_ordinary(call: SlotCall) -> bool:
    """Whether every subband can go into the graph as it is: none is idle, and none has an extreme SNR."""
    budget, subbands = call.budget, len(call.combined)
    if subbands == 1:
        return call.total > 0 and budget.is_ordinary(call.energy)
    energies = row_energy(call.combined.reshape(subbands, -1))
    all_count = call.weights.sum(1).min() > LEAST_IMPORTANCE * call.total
    return bool(all_count) and budget.is_ordinary(energies.min()) and budget.is_ordinary(energies.max())
