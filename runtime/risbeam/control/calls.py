"""What an update is given, once it is checked, and what it returns. Both are the same in Python and for C."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from risbeam.control.budget import UNIT_BUDGET, Budget
from risbeam.control.clock import Clock, no_clock
from risbeam.radio.channel import Channel
from risbeam.radio.sizes import MAX_USERS, Sizes
from risbeam.radio.terminals import Terminals, UserAntennas, terminals_of
from risbeam.support.arrays import Array
from risbeam.support.checks import Weights, as_complex, finite_energy, shaped, user_weights, weights_fault
from risbeam.support.errors import InputError


@dataclass(slots=True, eq=False)
class Slot:
    """What a slot update gives. On a band, the arrays have a first axis of F subbands.

    Attributes:
        precoder: W, complex [M, K] in √watt, with a column for each row of the channel.
        rates: In bit/s/Hz, one for each user.
        wsr: The weighted sum rate, weights @ rates. On a band it is the mean over the subbands.
    """

    precoder: Array
    rates: Array
    wsr: float


@dataclass(slots=True, eq=False)
class Frame:
    """What a frame update gives.

    Attributes:
        theta: The reflection coefficients, complex [N].
        states: Integers [N] with theta == controller.levels[states], or None for continuous phases.
        precoder, rates, wsr: As in a `Slot`, for this θ and the channel that was passed.
    """

    theta: Array
    states: Array | None
    precoder: Array
    rates: Array
    wsr: float


class Terms(NamedTuple):
    """What a controller is given once. A call may give the first two again, for itself alone."""

    budget: Budget
    user_antennas: UserAntennas
    per_antenna: bool


@dataclass(slots=True)
class SlotCall:
    combined: Array  # H [F, K, M]
    energy: float  # its squared norm
    budget: Budget
    terminals: Terminals
    weights: Weights
    per_antenna: bool

    @classmethod
    def checked(cls, combined: Array, weights: ArrayLike | None, terms: Terms, error: ArrayLike | None) -> SlotCall:
        """From H [K, M] or [F, K, M]."""
        wideband = combined.ndim > 2
        combined = as_complex(shaped("combined", combined, "FKM" if wideband else "KM"))
        energy = finite_energy("combined", combined)
        if not wideband:
            combined = combined[np.newaxis]
        subbands, rows, _ = combined.shape
        if rows > MAX_USERS:
            raise InputError(
                f"combined has {rows:,} rows, and the users' antennas have a limit of {MAX_USERS} together"
            )
        budget, user_antennas, per_antenna = terms
        terminals = terminals_of(user_antennas, rows)
        budget.check_users(terminals.users)
        if error is not None:
            budget = budget.with_error(terminals.users, error)
        checked_weights = user_weights(weights, subbands, terminals.users, wideband)
        return cls(combined, energy, budget, terminals, checked_weights, per_antenna)

    @classmethod
    def of_band(
        cls, combined: Array, budget: Budget, terminals: Terminals, weights: Weights, per_antenna: bool = False
    ) -> SlotCall:
        """From H [F, K, M] that needs no check."""
        energy = float(np.vdot(combined, combined).real)
        return cls(combined, energy, budget, terminals, weights, per_antenna)

    @classmethod
    def of_whitened(cls, whitened: Array, terminals: Terminals, weights: Array, per_antenna: bool = False) -> SlotCall:
        """Likewise from a whitened H and weights [F, U]. Its W has unit power."""
        return cls.of_band(whitened, UNIT_BUDGET, terminals, Weights.of(weights), per_antenna)

    def whitened(self) -> Array:
        whitened: Array = self.terminals.of_rows(self.budget.gains)[:, np.newaxis] * self.combined
        return whitened

    def scored(self, precoder: Array) -> Slot:
        """From W [F, M, K] of unit power."""
        rates = self.terminals.rates(self.whitened(), precoder)
        return slot_of(self.budget.in_root_watts(precoder), rates, self.weights)


@dataclass(slots=True)
class FrameCall:
    channel: Channel
    budget: Budget
    terminals: Terminals
    weights: Weights
    per_antenna: bool

    @classmethod
    def checked(cls, channel: Channel, weights: ArrayLike | None, terms: Terms) -> FrameCall:
        if not isinstance(channel, Channel):
            raise InputError(f"channel must be a risbeam.Channel, not {type(channel).__name__}")
        budget, user_antennas, per_antenna = terms
        terminals = terminals_of(user_antennas, channel._sizes.users)
        budget.check_users(terminals.users)
        checked_weights = user_weights(weights, channel._sizes.subbands, terminals.users, channel._wideband)
        if checked_weights.total == 0:
            raise InputError(weights_fault(checked_weights.values))
        return cls(channel, budget, terminals, checked_weights, per_antenna)

    def row_gains(self) -> Array:
        """The gains [K] that whiten the channel."""
        return np.resize(self.terminals.of_rows(self.budget.gains), self.terminals.rows)

    def slot_under(self, theta: Array) -> SlotCall:
        """The slot on this frame's channel under θ [N], and on its terms."""
        combined = self.channel._combined(theta)
        return SlotCall.of_band(combined, self.budget, self.terminals, self.weights, self.per_antenna)

    def result(self, theta: Array, states: Array | None, slot: Slot) -> Frame:
        """From a slot with an axis of subbands, which the frame has only if its channel does."""
        if self.channel._wideband:
            return Frame(theta, states, slot.precoder, slot.rates, slot.wsr)
        return Frame(theta, states, slot.precoder[0], slot.rates[0], slot.wsr)


class Slots(Protocol):
    """What serves slots. Its results always have an axis of subbands."""

    side: str

    def solve(self, call: SlotCall, clock: Clock = no_clock) -> Slot: ...

    def warm_up(self, sizes: Sizes, terminals: Terminals) -> None: ...


def slot_of(precoder: Array, rates: Array, weights: Weights) -> Slot:
    """From W [F, M, K] in √watt and its rates [F, U]."""
    return Slot(precoder, rates, float(np.vdot(weights.values, rates)) / len(rates))
