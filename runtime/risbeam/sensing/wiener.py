"""One user's channel over time, as a Wiener filter on each of its delay-and-beam bins.

Each bin has a power of its own, and shares a Doppler spectrum with its class. This is the separable estimator of Li,
Cimini and Sollenberger, "Robust channel estimation for OFDM systems with rapid dispersive fading channels", 1998, with
statistics that are learned from the soundings.
"""

from __future__ import annotations

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.sensing.doppler import SHIFTS, Statistics, atoms, learned, turns_after
from risbeam.sensing.front_end import TINY
from risbeam.support.arrays import Array

LEAST_NOISE = 1e-6  # of the channel's power, which single precision needs
FAINTEST_MODE = 0.3  # against the noise, in the strongest bin
SAME_AGE = 0.01  # in periods


class Modes:
    """The eigenvectors of each class's covariance over the soundings' times. In them, the filter is diagonal."""

    def __init__(self, statistics: Statistics, ages: Array) -> None:
        """The ages [T] are in periods."""
        self.ages = ages
        turns = atoms(ages)
        spectra = statistics.spectra
        powers = statistics.powers[:, np.newaxis]
        noise = np.float32(max(statistics.noise, LEAST_NOISE * statistics.power, TINY))
        shaped = turns * spectra[:, np.newaxis]
        values, vectors = np.linalg.eigh(shaped @ adjoint(turns))
        shows = (values * powers.max(2, initial=0) > FAINTEST_MODE * noise).any(0)
        unpredictable = np.maximum(1 - spectra.sum(1, keepdims=True), np.float32(LEAST_NOISE))
        values = np.maximum(values[:, shows], 0) + unpredictable
        weights = powers / (values[..., np.newaxis] * powers + noise)

        self.analysis = np.ascontiguousarray(adjoint(vectors[..., shows]))  # [J, E, T], from the soundings to the modes
        self.weights = weights.repeat(2, 2)  # [J, E, 2B], for the real and the imaginary part of each bin
        of_shifts = (self.analysis @ shaped).conj()
        self.synthesis = of_shifts.reshape(-1, len(SHIFTS))  # [J·E, A], from the shifts to each mode's correlation
        self.explained = (weights * powers).sum(2).ravel() / statistics.bins.count  # [J·E], at a correlation of 1

    def suit(self, ages: Array) -> bool:
        """Evenly spaced soundings keep their modes, which saves most of the work."""
        return len(ages) == len(self.ages) and bool(abs(ages - self.ages).max() < SAME_AGE)


class Filter:
    """The linear least-squares estimate of the channel at any time, and its mean squared error."""

    def __init__(self, soundings: Array, ages: Array) -> None:
        """Learned from soundings [T, F, R, M] at these times [T] against the last one's, in seconds."""
        self.statistics, self.history = learned(soundings, ages)
        self.modes = Modes(self.statistics, ages / self.statistics.period)
        self._weigh()

    def add(self, bins: Array, ages: Array) -> None:
        """One more sounding's bins, under the same statistics. The ages [T] are of the soundings to keep."""
        latest = bins.take(self.statistics.filled[:, np.newaxis])
        self.history = np.concatenate([self.history[:, 1 - len(ages) :], latest], 1)
        periods = ages / self.statistics.period
        if not self.modes.suit(periods):
            self.modes = Modes(self.statistics, periods)
        self._weigh()

    def channel(self, seconds: float) -> Array:
        """[F, R, M], so long after the last sounding."""
        classes, modes, _ = self.gains.shape
        bins = np.zeros(self.statistics.bins.count, np.complex64)
        bins[self.statistics.filled] = (self._correlations(seconds).reshape(classes, 1, modes) @ self.gains)[:, 0]
        return self.statistics.bins.back(bins)

    def error(self, seconds: float) -> float:
        """In one entry of that. By the orthogonality principle, it is the power that the estimate lacks."""
        explained = abs(self._correlations(seconds)) ** 2 @ self.modes.explained
        return max(self.statistics.power - float(explained), 0)

    def _weigh(self) -> None:
        self.gains = self.modes.analysis @ self.history  # [J, E, B]
        parts = self.gains.view(np.float32)
        parts *= self.modes.weights

    def _correlations(self, seconds: float) -> Array:
        """[J·E], of each mode with the channel then."""
        correlations: Array = self.modes.synthesis @ turns_after(seconds / self.statistics.period)
        return correlations
