"""The link budget: from powers in dBm to the gains that whiten a channel."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.physics import amplitude
from risbeam.radio.whitening import HEADROOM, LOWEST_SNR, ROUNDED_ENTRIES, row_energy
from risbeam.support.arrays import Array
from risbeam.support.checks import MAX_DBM, dbm, numbers
from risbeam.support.errors import InputError

FLOAT32_GAIN = 1e30


class Whitening(NamedTuple):
    """Amplitude gains, shaped to multiply each kind of link."""

    rows: Array  # [F, K, M]
    paths: Array  # [F, K, N, M]

    @classmethod
    def of(cls, gains: Array) -> Whitening:
        """From gains that broadcast to [F, K]."""
        return cls(gains[..., None], gains[..., None, None])


def in_float32_range(weights: Array, total: float) -> Array:
    """Weights that sum to `total`, scaled only where they have to be. A graph normalises them itself."""
    return weights if 1e-6 < total < 1e6 else weights / total


class Budget:
    def __init__(self, power_dbm: ArrayLike, noise_dbm: ArrayLike, trusted_snr: float) -> None:
        self.power_dbm, self.noise_dbm = dbm("power_dbm", power_dbm), dbm("noise_dbm", noise_dbm)
        if self.power_dbm.size != 1:
            raise InputError(f"power_dbm must be one number, not an array of shape {list(self.power_dbm.shape)}")
        if self.noise_dbm.ndim > 1 or not self.noise_dbm.size:
            shape = list(self.noise_dbm.shape)
            raise InputError(f"noise_dbm must be one number or one for each user, not of shape {shape}")
        power, self.trusted_snr = self.power_dbm.item(), trusted_snr
        self.root_watts = np.array(HEADROOM * amplitude(power - 30), complex)
        self.gains: Array = amplitude(power - self.noise_dbm.ravel())  # one for each user, or [1] for all
        self.users = len(self.gains) if len(self.gains) > 1 else None

        least, most = float(self.gains.min()), float(self.gains.max())
        in_range = 1 / FLOAT32_GAIN < least <= most < FLOAT32_GAIN
        self.least_energy = LOWEST_SNR / least**2 if in_range else math.inf
        self.most_energy = trusted_snr / most**2 if in_range else 0.0
        self.whitening = Whitening.of(self.gains)
        if in_range and least == most:
            self.whitening = Whitening(*[np.array(most, np.complex64)] * 2)  # NumPy multiplies by this quickest

    def is_ordinary(self, energy: float) -> bool:
        """Whether a subband of this squared norm can go into a graph with no more than `whitening`."""
        return self.least_energy <= energy <= self.most_energy

    def in_root_watts(self, precoder: Array) -> Array:
        """A graph's W [F, M, K] of unit power, as a new array within the power limit."""
        scaled = precoder.astype(complex)
        if scaled.size > ROUNDED_ENTRIES * len(scaled):
            scaled /= np.sqrt(np.maximum(row_energy(scaled.reshape(len(scaled), -1)), 1))[:, None, None]
        scaled *= self.root_watts
        return scaled

    def of_unit_power(self, precoder: Array) -> Array:
        """Undo `in_root_watts`."""
        unit: Array = precoder * (HEADROOM / self.root_watts)
        return unit

    def for_call(self, users: int, power_dbm: float | None, noise_dbm: ArrayLike | None) -> Budget:
        """This budget, with what one call changes of it."""
        budget = self
        if power_dbm is not None or noise_dbm is not None:
            power = self.power_dbm if power_dbm is None else power_dbm
            budget = Budget(power, self.noise_dbm if noise_dbm is None else noise_dbm, self.trusted_snr)
        if budget.users and budget.users != users:
            raise InputError(f"noise_dbm has {budget.users} values, and the channel has {users} users")
        return budget

    def with_error(self, users: int, error: ArrayLike) -> Budget:
        """This budget, for a channel whose entries have this mean squared error: one number, or one for each user.

        Whatever is sent reaches a user through the error too, where it acts as noise of power × error (Hassibi and
        Hochwald, "How much training is needed in multiple-antenna wireless links?", 2003).
        """
        error = numbers("error", error, "iuf")
        if error.shape not in ((), (users,)):
            raise InputError(f"error must be one number, or one for each of {users} users, not {list(error.shape)}")
        if not (np.isfinite(error) & (error >= 0)).all():
            raise InputError(f"error must be finite and not negative, not {error.tolist()}")
        noise_over_power = self.gains**-2.0 + error
        noise_dbm = self.power_dbm.item() + 10 * np.log10(noise_over_power)
        return Budget(self.power_dbm, np.clip(noise_dbm, -MAX_DBM, MAX_DBM), self.trusted_snr)
