"""What an update is given, once it is checked, and what it returns. Both are the same in Python and for C."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam.control.budget import Budget
from risbeam.radio.channel import Channel
from risbeam.radio.sizes import MAX_USERS
from risbeam.radio.terminals import Terminals, UserAntennas, terminals_of
from risbeam.support.arrays import Array
from risbeam.support.checks import as_complex, finite_energy, numbers, shaped, user_weights, weights_fault, whole_number
from risbeam.support.errors import InputError


@dataclass(slots=True, eq=False)
class Slot:
    """On a band, the arrays have a first axis of F subbands."""

    precoder: Array  # W, complex [M, K] in √watt, with a column for each row of the channel
    rates: Array  # in bit/s/Hz, one for each user
    wsr: float  # weights @ rates, and on a band its mean over the subbands


@dataclass(slots=True, eq=False)
class Frame:
    theta: Array  # the reflection coefficients, complex [N]
    states: Array | None  # integer [N] with theta == controller.levels[states]; None for continuous phases
    precoder: Array  # this and the rest are as in a Slot, for this theta and the channel that was passed
    rates: Array
    wsr: float


class Terms(NamedTuple):
    """What a controller is given once, and a call may give again for itself alone."""

    power_dbm: float | None = None
    noise_dbm: ArrayLike | None = None
    user_antennas: UserAntennas = 1
    per_antenna: bool = False
    error: ArrayLike | None = None  # of a slot's channel


@dataclass(slots=True)
class SlotCall:
    combined: Array  # H [F, K, M]
    energy: float  # its squared norm
    budget: Budget
    terminals: Terminals
    weights: Array  # [F, U]
    total: float  # of the weights
    wideband: bool  # whether the result has the axis F
    per_antenna: bool

    @classmethod
    def checked(cls, budget: Budget, combined: ArrayLike, weights: ArrayLike | None, terms: Terms) -> SlotCall:
        combined = numbers("combined", combined)
        wideband = combined.ndim > 2
        combined = as_complex(shaped("combined", combined, "FKM" if wideband else "KM"))
        energy = finite_energy("combined", combined)
        if not wideband:
            combined = combined[None]
        subbands, rows, _ = combined.shape
        terminals = terminals_of(terms.user_antennas, whole_number("users", rows, 1, MAX_USERS))
        budget = budget.for_call(terminals.users, terms.power_dbm, terms.noise_dbm)
        if terms.error is not None:
            budget = budget.with_error(terminals.users, terms.error)
        weights, total = user_weights(weights, subbands, terminals.users, wideband)
        return cls(combined, energy, budget, terminals, weights, total, wideband, terms.per_antenna)

    @classmethod
    def of_band(
        cls, combined: Array, budget: Budget, terminals: Terminals, weights: Array, per_antenna: bool = False
    ) -> SlotCall:
        """From H [F, K, M] and weights [F, U] that need no check."""
        energy = float(np.vdot(combined, combined).real)
        return cls(combined, energy, budget, terminals, weights, float(weights.sum()), True, per_antenna)

    def whitened(self) -> Array:
        whitened: Array = self.terminals.of_rows(self.budget.gains)[:, np.newaxis] * self.combined
        return whitened

    def result(self, precoder: Array, rates: Array) -> Slot:
        """From W [F, M, K] and the rates [F, U]."""
        wsr = mean_wsr(self.weights, rates)
        return Slot(precoder, rates, wsr) if self.wideband else Slot(precoder[0], rates[0], wsr)

    def scored(self, precoder: Array) -> Slot:
        """From W [F, M, K] of unit power."""
        return self.result(self.budget.in_root_watts(precoder), self.terminals.rates(self.whitened(), precoder))


class FrameCall(NamedTuple):
    channel: Channel
    budget: Budget
    terminals: Terminals
    weights: Array  # [F, U]
    total: float  # of the weights
    per_antenna: bool

    @classmethod
    def checked(cls, budget: Budget, channel: Channel, weights: ArrayLike | None, terms: Terms) -> FrameCall:
        if not isinstance(channel, Channel):
            raise InputError(f"channel must be a risbeam.Channel, not {type(channel).__name__}")
        sizes = channel._sizes
        terminals = terminals_of(terms.user_antennas, sizes.users)
        budget = budget.for_call(terminals.users, terms.power_dbm, terms.noise_dbm)
        weights, total = user_weights(weights, sizes.subbands, terminals.users, channel._wideband)
        if not total:
            raise InputError(weights_fault(weights))
        return cls(channel, budget, terminals, weights, total, terms.per_antenna)

    def row_gains(self) -> Array:
        """The gains [K] that whiten the channel."""
        return np.resize(self.terminals.of_rows(self.budget.gains), self.terminals.rows)

    def slot(self, combined: Array) -> SlotCall:
        """The slot on H [F, K, M] under this frame's terms."""
        return SlotCall.of_band(combined, self.budget, self.terminals, self.weights, self.per_antenna)

    def result(self, theta: Array, states: Array | None, precoder: Array, rates: Array) -> Frame:
        """From W [F, M, K] and the rates [F, U]."""
        wsr = mean_wsr(self.weights, rates)
        if self.channel._wideband:
            return Frame(theta, states, precoder, rates, wsr)
        return Frame(theta, states, precoder[0], rates[0], wsr)


def mean_wsr(weights: Array, rates: Array) -> float:
    """The weighted sum of rates [F, U] over the users, and its mean over the subbands."""
    return float(np.vdot(weights, rates)) / len(rates)
