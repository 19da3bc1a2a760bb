"""The simulated cell of Jin et al.: an access point, a surface 200 m away and users beside it.

A band of F subbands adds a tapped delay line to each link's scattered part.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from risbeam.radio.physics import amplitude, cascade, random_phases
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array

SUBBAND_HZ = 180e3  # one resource block at a spacing of 15 kHz
NOISE_DBM = -170 + 10 * float(np.log10(SUBBAND_HZ))
SURFACE = 200 + 0j  # metres from the access point, as x + jy
USERS_CENTRE, USERS_RADIUS = 200 + 30j, 10
NOISY_HISTORY = 11  # the estimates behind one θ in the paper's two-timescale protocol
TAPS = 16
SPEED_OF_LIGHT = 299_792_458


class Batch(NamedTuple):
    """S independent channels with their users' weights."""

    direct: Array  # [S, F, K, M]
    cascaded: Array  # [S, F, K, N, M]
    weights: Array  # [S, F, K]

    def sizes(self) -> Sizes:
        subbands, users, elements, antennas = self.cascaded.shape[-4:]
        return Sizes(users, antennas, elements, subbands)

    def scaled(self, gain: Array | float) -> Batch:
        """The channels times an amplitude gain that broadcasts to [S, F, K]."""
        per_user = np.asarray(gain)[..., None]
        return Batch(per_user * self.direct, per_user[..., None] * self.cascaded, self.weights)

    def draw(self, rng: np.random.Generator, error: float = 0.0) -> Batch:
        """As `Drops.draw`. With no line of sight known, the error is relative to each user's whole link."""

        def noisy(link: Array) -> Array:
            spread = np.mean(abs(link) ** 2, (1, *range(3, link.ndim)), keepdims=True) ** 0.5
            return with_error(link, spread, rng, error)

        return Batch(noisy(self.direct), noisy(self.cascaded), self.weights) if error else self


@dataclass(frozen=True)
class Link:
    """A Rician link [S, F, ·, ·]. Its line of sight is always known, and its scattered part has to be estimated."""

    line_of_sight: Array
    spread: Array  # RMS amplitude of the scattered part
    scattered: Array  # unit variance

    def draw(self, rng: np.random.Generator, error: float) -> Array:
        gains: Array = self.line_of_sight + self.spread * with_error(self.scattered, 1.0, rng, error)
        return gains


@dataclass(frozen=True)
class Drops:
    """S placements of the users, each with its own fading."""

    direct: Link
    ap_ris: Link
    ris_user: Link
    weights: Array  # [S, F, K]

    def links(self, rng: np.random.Generator, error: float = 0.0) -> tuple[Array, Array, Array]:
        """The three links, with a fresh error of relative power `error` (the paper's ϱ) in what is scattered."""
        return self.direct.draw(rng, error), self.ap_ris.draw(rng, error), self.ris_user.draw(rng, error)

    def draw(self, rng: np.random.Generator, error: float = 0.0) -> Batch:
        """As `links`, with the surface's two cascaded."""
        direct, ap_ris, ris_user = self.links(rng, error)
        return Batch(direct, cascade(ap_ris, ris_user), self.weights)

    def scaled(self, gain: float) -> Drops:
        direct, ris_user = (
            Link(gain * x.line_of_sight, gain * x.spread, x.scattered) for x in (self.direct, self.ris_user)
        )
        return replace(self, direct=direct, ris_user=ris_user)

    def line_of_sight_only(self) -> Drops:
        """The same drops with nothing scattered in the surface's two links."""
        ap_ris, ris_user = (replace(x, spread=0 * x.spread) for x in (self.ap_ris, self.ris_user))
        return replace(self, ap_ris=ap_ris, ris_user=ris_user)


@dataclass(frozen=True)
class Scenario:
    """The defaults are the paper's. The power is that of one subband."""

    users: int = 4
    antennas: int = 8
    elements: int = 100
    subbands: int = 1
    power_dbm: float = 10.0
    rician: float = 10.0  # line-of-sight over scattered power, in the surface's two links
    max_angle: float = 1.0  # rad
    direct_gain: float = 1.0  # amplitude; 0 blocks the direct link
    delay_spread: float = 300e-9  # s, RMS, of each link's scattered part
    spacing: float = SUBBAND_HZ  # from one subband's centre to the next

    @property
    def whitening(self) -> float:
        return float(amplitude(self.power_dbm - NOISE_DBM))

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

    def drop(self, rng: np.random.Generator, count: int) -> Drops:
        """Place the users `count` times. Weights are inverse to the direct path gain, and sum to 1 on a subband."""
        radius = USERS_RADIUS * np.sqrt(rng.random((count, 1, self.users, 1)))
        place = USERS_CENTRE + radius * random_phases(rng, count, 1, self.users, 1)
        direct_gain = amplitude(-32.6 - 36.7 * np.log10(abs(place)))
        detour = abs(SURFACE) + abs(place - SURFACE) - abs(place)
        later = self.delayed(detour[:, 0] / SPEED_OF_LIGHT).transpose(0, 3, 1, 2)

        def response(size: int, rays: int) -> Array:
            return line_array(np.sin(rng.uniform(0, self.max_angle, (count, 1, rays))), size)

        def rician(metres: Array, rays: Array, delay: Array | float = 1.0) -> Link:
            spread = amplitude(-35.6 - 22 * np.log10(metres)) / (1 + self.rician) ** 0.5
            scattered = self.fading(rng, count, *rays.shape[2:])
            return Link(delay * spread * self.rician**0.5 * rays, spread, delay * scattered)

        arrival, departure = response(self.elements, 1), response(self.antennas, 1)
        weights = direct_gain[..., 0] ** -2
        return Drops(
            Link(np.zeros(1), self.direct_gain * direct_gain, self.fading(rng, count, self.users, self.antennas)),
            rician(np.array(abs(SURFACE)), arrival.swapaxes(2, 3) * departure.conj()),
            rician(abs(place - SURFACE), response(self.elements, self.users).conj(), later),
            (weights / weights.sum(2, keepdims=True)).repeat(self.subbands, 1),
        )

    def draw(self, rng: np.random.Generator, count: int) -> Batch:
        """The true channels of `count` new drops."""
        return self.drop(rng, count).draw(rng)


def with_error(gains: Array, spread: Array | float, rng: np.random.Generator, error: float) -> Array:
    """Gains of RMS amplitude `spread`, mixed with noise so that their power stays as it is."""
    return (gains + spread * error**0.5 * rayleigh(rng, *gains.shape)) / (1 + error) ** 0.5 if error else gains


def rayleigh(rng: np.random.Generator, *shape: int) -> Array:
    """Circular Gaussian gains of unit variance."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


def line_array(sine: Array, size: int) -> Array:
    """The response [..., size] of a half-wavelength line array to rays with the given sines [...]."""
    response: Array = np.exp(1j * np.pi * np.multiply.outer(sine, np.arange(size)))
    return response
