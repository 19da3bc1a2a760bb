"""The link budget: from powers in dBm to the gains that whiten a channel.

A call may bring its own noise, so a budget is made on a slot's critical path. For a few users, Python's floats are
quicker than NumPy's arrays.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.physics import amplitude
from risbeam.radio.whitening import HEADROOM, LOWEST_SNR, ROUNDED_ENTRIES, band_energy
from risbeam.support.arrays import Array
from risbeam.support.checks import MAX_DBM, dbm, numbers
from risbeam.support.errors import InputError

MODERATE_GAIN = 1e10  # under amplitude gains within this factor of 1, what float32 loses of a channel does not count


class Budget:
    def __init__(self, power_dbm: float, noise_dbm: list[float]) -> None:
        """The noise has one entry for each user, or one for all."""
        self.power_dbm = power_dbm
        self.noise_dbm = noise_dbm
        self.root_watts: float = HEADROOM * amplitude(power_dbm - 30)
        gains = [amplitude(power_dbm - noise) for noise in noise_dbm]
        self.gains = np.array(gains)  # √(power / noise), [U] or [1]
        self.least_gain: float = min(gains)
        self.most_gain: float = max(gains)
        self.is_moderate = 1 / MODERATE_GAIN < self.least_gain <= self.most_gain < MODERATE_GAIN

    @classmethod
    def checked(cls, power_dbm: ArrayLike, noise_dbm: ArrayLike) -> Budget:
        return cls(_checked_power(power_dbm), _checked_noise(noise_dbm))

    @cached_property
    def whitening(self) -> Array:
        """The gains of a moderate budget as [U, 1], or as the one complex64 that NumPy multiplies by quickest."""
        if self.least_gain == self.most_gain:
            return np.array(self.most_gain, np.complex64)
        return self.gains[:, np.newaxis]

    def has_true_snrs(self, users: int, energy: float, trusted_snr: float) -> bool:
        """Whether a subband of this squared norm surely needs no rescaling for a graph, whichever user has it."""
        best_snr = self.least_gain**2 * energy / users  # the best user has at least its share of the total
        return self.is_moderate and best_snr >= LOWEST_SNR and self.most_gain**2 * energy <= trusted_snr

    def in_root_watts(self, precoder: Array) -> Array:
        """A graph's W [F, M, K] of unit power, as a new array within the power limit."""
        scaled: Array = np.multiply(precoder, self.root_watts, dtype=complex, order="C")
        if scaled.size > ROUNDED_ENTRIES * len(scaled):
            loads = band_energy(scaled) / self.root_watts**2
            is_over = loads * HEADROOM > 1  # the headroom covers the others
            scaled[is_over] /= np.sqrt(loads[is_over])[:, np.newaxis, np.newaxis]
        return scaled

    def changed(self, power_dbm: float | None, noise_dbm: ArrayLike | None) -> Budget:
        """This budget, with what one call gives of its own."""
        power = self.power_dbm if power_dbm is None else _checked_power(power_dbm)
        noise = self.noise_dbm if noise_dbm is None else _checked_noise(noise_dbm)
        return Budget(power, noise)

    def check_users(self, users: int) -> None:
        if len(self.noise_dbm) not in (1, users):
            raise InputError(f"noise_dbm has {len(self.noise_dbm)} values, and the channel has {users} users")

    def with_error(self, users: int, error: ArrayLike) -> Budget:
        """This budget, for a channel whose entries have this mean squared error: one number, or one for each user.

        Whatever is sent reaches a user through the error too, where it acts as noise of power × error (Hassibi and
        Hochwald, "How much training is needed in multiple-antenna wireless links?", 2003).
        """
        error = numbers("error", error, "iuf")
        if error.shape not in ((), (users,)):
            raise InputError(f"error must be one number, or one for each of {users} users, not {list(error.shape)}")
        if not all(0 <= x < math.inf for x in error.ravel().tolist()):
            raise InputError(f"error must be finite and not negative, not {error.tolist()}")
        noise_over_power = (self.gains**-2.0 + error).tolist()
        return Budget(self.power_dbm, [min(self.power_dbm + 10 * math.log10(x), MAX_DBM) for x in noise_over_power])


UNIT_BUDGET = Budget(30, [30])  # for a channel that is whitened already


def _checked_power(power_dbm: ArrayLike) -> float:
    power = dbm("power_dbm", power_dbm)
    if power.size != 1:
        raise InputError(f"power_dbm must be one number, not an array of shape {list(power.shape)}")
    return float(power.item())


def _checked_noise(noise_dbm: ArrayLike) -> list[float]:
    noise = dbm("noise_dbm", noise_dbm)
    if noise.ndim > 1 or not noise.size:
        raise InputError(f"noise_dbm must be one number or one for each user, not of shape {list(noise.shape)}")
    levels: list[float] = noise.ravel().tolist()
    return levels
