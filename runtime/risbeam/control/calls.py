"""What an update is given, once it is checked, and what it returns. Both are the same in Python and for C."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam.control.budget import Budget
from risbeam.radio.channel import Channel
from risbeam.support.arrays import Array
from risbeam.support.checks import as_complex, finite_energy, numbers, shaped, user_weights, weights_fault
from risbeam.support.errors import InputError


@dataclass(slots=True, eq=False)
class Slot:
    """On a band, the arrays have a first axis of F subbands."""

    precoder: Array  # W, complex [M, K] in √watt
    rates: Array  # [K] in bit/s/Hz
    wsr: float  # weights @ rates, and on a band its mean over the subbands


@dataclass(slots=True, eq=False)
class Frame:
    theta: Array  # the reflection coefficients, complex [N]
    states: Array | None  # integer [N] with theta == controller.levels[states]; None for continuous phases
    precoder: Array  # this and the rest are as in a Slot, for this theta and the channel that was passed
    rates: Array
    wsr: float


@dataclass(slots=True)
class SlotCall:
    combined: Array  # H [F, K, M]
    energy: float  # its squared norm
    budget: Budget
    weights: Array  # [F, K]
    total: float  # of the weights
    wideband: bool  # whether the result has the axis F

    @classmethod
    def checked(
        cls,
        budget: Budget,
        combined: ArrayLike,
        weights: ArrayLike | None,
        power_dbm: float | None,
        noise_dbm: ArrayLike | None,
    ) -> SlotCall:
        combined = numbers("combined", combined)
        wideband = combined.ndim > 2
        combined = as_complex(shaped("combined", combined, "FKM" if wideband else "KM"))
        energy = finite_energy("combined", combined)
        if not wideband:
            combined = combined[None]
        subbands, users, _ = combined.shape
        budget = budget.for_call(users, power_dbm, noise_dbm)
        weights, total = user_weights(weights, subbands, users, wideband)
        return cls(combined, energy, budget, weights, total, wideband)

    @classmethod
    def of_band(cls, combined: Array, budget: Budget, weights: Array) -> SlotCall:
        """From H [F, K, M] and weights [F, K] that need no check."""
        energy = float(np.vdot(combined, combined).real)
        return cls(combined, energy, budget, weights, float(weights.sum()), True)

    def result(self, precoder: Array, rates: Array) -> Slot:
        """From W [F, M, K] and the rates [F, K]."""
        wsr = mean_wsr(self.weights, rates)
        return Slot(precoder, rates, wsr) if self.wideband else Slot(precoder[0], rates[0], wsr)


class FrameCall(NamedTuple):
    channel: Channel
    budget: Budget
    weights: Array  # [F, K]
    total: float  # of the weights

    @classmethod
    def checked(
        cls,
        budget: Budget,
        channel: Channel,
        weights: ArrayLike | None,
        power_dbm: float | None,
        noise_dbm: ArrayLike | None,
    ) -> FrameCall:
        if not isinstance(channel, Channel):
            raise InputError(f"channel must be a risbeam.Channel, not {type(channel).__name__}")
        sizes = channel._sizes
        budget = budget.for_call(sizes.users, power_dbm, noise_dbm)
        weights, total = user_weights(weights, sizes.subbands, sizes.users, channel._wideband)
        if not total:
            raise InputError(weights_fault(weights))
        return cls(channel, budget, weights, total)

    def result(self, theta: Array, states: Array | None, precoder: Array, rates: Array) -> Frame:
        """From W [F, M, K] and the rates [F, K]."""
        wsr = mean_wsr(self.weights, rates)
        if self.channel._wideband:
            return Frame(theta, states, precoder, rates, wsr)
        return Frame(theta, states, precoder[0], rates[0], wsr)


def mean_wsr(weights: Array, rates: Array) -> float:
    """The weighted sum of rates [F, K] over the users, and its mean over the subbands."""
    return float(np.vdot(weights, rates)) / len(rates)
