"""What the paper's cell and a site share: a band, fading with echoes, and users with antennas."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from risbeam.radio.physics import amplitude
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals, UserAntennas, count_rows, terminals_of
from risbeam.simulation.drops import Batch, Drops, Link, rayleigh
from risbeam.support.arrays import Array

TAPS = 16
SPEED_OF_LIGHT = 299_792_458


class Cell(ABC):
    users: int
    antennas: int
    elements: int
    subbands: int
    user_antennas: UserAntennas
    power_dbm: float  # this and the noise are both of one subband, or both of the band
    noise_dbm: float
    carrier_hz: float
    spacing: float  # Hz, from one subband's centre to the next
    delay_spread: float  # s, RMS, of each link's scattered part
    speed: float | None  # m/s, of the users. None if the cell says nothing of motion

    @abstractmethod
    def drop(self, rng: np.random.Generator, count: int) -> Drops:
        """Place the users `count` times. The weights sum to 1 on a subband."""

    @property
    @abstractmethod
    def surface_shape(self) -> tuple[int, int]:
        """Its rows and columns."""

    @property
    def terminals(self) -> Terminals:
        return terminals_of(self.user_antennas, self.sizes().users)

    def sizes(self) -> Sizes:
        """Of its channels, which have a row for each antenna of each user."""
        return Sizes(count_rows(self.user_antennas, self.users), self.antennas, self.elements, self.subbands)

    @property
    def whitening(self) -> float:
        return float(amplitude(self.power_dbm - self.noise_dbm))

    def delayed(self, seconds: Array) -> Array:
        """The response [..., F] of paths with these delays [...], from the band's centre."""
        offsets = self.spacing * (np.arange(self.subbands) - (self.subbands - 1) / 2)
        response: Array = np.exp(-2j * np.pi * np.multiply.outer(seconds, offsets))
        return response

    def fading(self, rng: np.random.Generator, count: int, rows: int, columns: int) -> Array:
        """Rayleigh gains [S, F, rows, columns] of unit variance, from taps of equal power.

        The taps lie at an exponential profile's quantiles, which are uneven, so the response never repeats.
        """
        taps = TAPS if self.subbands > 1 else 1  # on one subband, their sum is as good as one
        quantiles = -np.log1p(-(np.arange(TAPS) + 0.5) / TAPS)
        response = self.delayed(self.delay_spread / quantiles.std() * quantiles[:taps]) / taps**0.5
        gains: Array = response.T @ rayleigh(rng, count, taps, rows * columns)
        return gains.reshape(count, self.subbands, rows, columns)

    def rician_link(
        self, rng: np.random.Generator, gain: Array, factor: float, rays: Array, delay: Array | float = 1.0
    ) -> Link:
        """Of this RMS amplitude, with `factor` times the scattered power in its direct `rays` [S, ·, rows, columns].

        `delay` is the response of the time that both parts take.
        """
        spread = gain / (1 + factor) ** 0.5
        sight = gain if np.isinf(factor) else spread * factor**0.5
        return Link(delay * sight * rays, spread, delay * self.fading(rng, len(rays), *rays.shape[2:]))

    def sample(self, seed: int, sample: int) -> Drops:
        """One drop of the set that this seed stands for."""
        return self.drop(np.random.default_rng(sample_stream(seed, sample)), 1)

    def draw(self, rng: np.random.Generator, count: int) -> Batch:
        """The true channels of `count` new drops."""
        return self.drop(rng, count).draw(rng)


def sample_stream(seed: int, sample: int) -> tuple[int, ...]:
    """What seeds one sample of a set, so that the first samples are the same whatever their number."""
    return seed, 3, sample  # training and export take the streams below 3
