"""A slot in Python: whiten the channel into the slot graph, run it, and report W and the rates."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from risbeam.bundles.manifest import Manifest
from risbeam.control.budget import Budget
from risbeam.control.calls import Slot, SlotCall, slot_of
from risbeam.control.clock import Clock, no_clock
from risbeam.control.precoding import with_antenna_options
from risbeam.control.sessions import Sessions
from risbeam.radio.floor import best_user_precoding
from risbeam.radio.physics import user_rates
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import (
    LEAST_IMPORTANCE,
    band_energy,
    design_scales,
    in_float32_range,
    row_energy,
)
from risbeam.support.arrays import Array
from risbeam.support.checks import Weights

BITS_PER_NAT = np.array(1 / math.log(2))


class PythonSlots:
    side = "Python"

    def __init__(self, sessions: Sessions, manifest: Manifest, max_streams: int | None) -> None:
        self.sessions = sessions
        self.manifest = manifest
        self.max_streams = max_streams

    def solve(self, call: SlotCall, clock: Clock = no_clock) -> Slot:
        if call.terminals.is_single and not call.per_antenna:
            return self._solve_rows(call, clock)

        whitened = call.whitened()
        precode_rows = partial(self._precode_rows, call.terminals, row_energy(whitened), clock)
        slot = self.manifest.slot
        precode = with_antenna_options(precode_rows, slot, call.terminals, call.per_antenna, self.max_streams)
        return call.scored(precode(whitened, call.weights.values))

    def warm_up(self, sizes: Sizes, terminals: Terminals) -> None:
        self.sessions("slot", sizes.users, sizes.antennas, 1, sizes.subbands).run()

    def _solve_rows(self, call: SlotCall, clock: Clock) -> Slot:
        """With each row as a user, under the total power."""
        subbands, users, antennas = call.combined.shape
        session = self.sessions("slot", users, antennas, 1, subbands)
        has_true_snrs = self._has_true_snrs(call)
        if has_true_snrs:
            gains = call.budget.whitening
            weights = in_float32_range(call.weights.values, call.weights.total)
        else:
            gains, weights = design_scales(call.budget.gains, row_energy(call.combined), call.weights.values)
            gains = gains[..., np.newaxis]
        np.multiply(call.combined, gains, session.arrays["combined"])
        session.arrays["weights"][...] = weights
        clock("checks")
        session.run()
        clock("graph")
        if has_true_snrs:
            slot = as_reported(session.arrays, call.budget, call.weights)
            if math.isfinite(slot.wsr):
                return slot
        return _mended(call, session.arrays["precoder"].astype(complex), self.manifest.floor)

    def _precode_rows(self, terminals: Terminals, snrs: Array, clock: Clock, rows: Array, weights: Array) -> Array:
        """W [F, M, K] of unit power, for one round of an antenna option. That option has a floor of its own.

        `rows` [F, K, M] are this round's, and `snrs` [F, K] the call's. So all rounds are rescaled alike.
        """
        clock("precoding")
        subbands, users, antennas = rows.shape
        session = self.sessions("slot", users, antennas, 1, subbands)
        gains, design_weights = design_scales(np.ones(1), snrs, weights)
        gains = np.minimum.reduceat(gains, terminals.first_rows, 1)[:, terminals.owner]  # or a user's modes would turn
        np.multiply(rows, gains[..., np.newaxis], session.arrays["combined"])
        session.arrays["weights"][...] = design_weights
        clock("checks")
        session.run()
        clock("graph")
        precoder = session.arrays["precoder"].astype(complex)
        precoder[~weights.any(1) | np.isnan(precoder).any((1, 2))] = 0
        return precoder

    def _has_true_snrs(self, call: SlotCall) -> bool:
        """Whether every subband can go into the graph as it is: none is idle, and none has an extreme SNR."""
        weights = call.weights
        users = call.terminals.users
        trusted_snr = self.manifest.trusted_snr
        if len(call.combined) == 1:
            return weights.total > 0 and call.budget.has_true_snrs(users, call.energy, trusted_snr)
        if weights.values.sum(1).min() <= LEAST_IMPORTANCE * weights.total:
            return False
        energies = band_energy(call.combined)
        extremes = float(energies.min()), float(energies.max())
        return all(call.budget.has_true_snrs(users, energy, trusted_snr) for energy in extremes)


def as_reported(outputs: dict[str, Array], budget: Budget, weights: Weights) -> Slot:
    """The W of a graph that saw the true SNRs, with the rates of the SINRs that it reports."""
    rates = np.log1p(outputs["sinr"].astype(float)) * BITS_PER_NAT
    return slot_of(budget.in_root_watts(outputs["precoder"]), rates, weights)


def _mended(call: SlotCall, precoder: Array, has_floor: bool) -> Slot:
    """W [F, M, K] of unit power, scored on the true channel.

    The best user alone replaces a W that is not a number or is under the floor, and gives an idle subband its zeros.
    """
    whitened = call.whitened()
    weights = call.weights.values
    rates = user_rates(whitened, precoder)
    scores = (weights * rates).sum(1)

    alone, alone_rates = best_user_precoding(whitened, weights)
    least = (weights * alone_rates).sum(1) if has_floor else 0
    is_replaced = np.isnan(scores) | (scores <= least)
    precoder[is_replaced] = alone[is_replaced]
    rates[is_replaced] = alone_rates[is_replaced]
    return slot_of(call.budget.in_root_watts(precoder), rates, call.weights)
