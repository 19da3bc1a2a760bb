"""Channels of simulated cells: placements of the users with their fading, and noisy draws of those."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from risbeam.radio.channel import Channel
from risbeam.radio.physics import cascade
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array

NOISY_HISTORY = 11  # the estimates behind one θ in the paper's two-timescale protocol


class Batch(NamedTuple):
    """S independent channels with their users' weights."""

    direct: Array  # [S, F, K, M]
    cascaded: Array  # [S, F, K, N, M]
    weights: Array  # [S, F, U], one for each user, where K counts their antennas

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
        return replace(self, scattered=with_error(self.scattered, 1.0, rng, error)).true()

    def true(self) -> Array:
        gains: Array = self.line_of_sight + self.spread * self.scattered
        return gains


@dataclass(frozen=True)
class Drops:
    """S placements of the users, each with its own fading."""

    direct: Link
    ap_ris: Link
    ris_user: Link
    weights: Array  # [S, F, U], one for each user, where K counts their antennas

    def links(self, rng: np.random.Generator, error: float = 0.0) -> tuple[Array, Array, Array]:
        """The three links, with a fresh error of relative power `error` (the paper's ϱ) in what is scattered."""
        return self.direct.draw(rng, error), self.ap_ris.draw(rng, error), self.ris_user.draw(rng, error)

    def draw(self, rng: np.random.Generator, error: float = 0.0) -> Batch:
        """As `links`, with the surface's two cascaded."""
        direct, ap_ris, ris_user = self.links(rng, error)
        return Batch(direct, cascade(ap_ris, ris_user), self.weights)

    def channel(self) -> Channel:
        """The first drop's true channel, which is wideband if it has several subbands."""
        direct, ap_ris, ris_user = (link.true()[0] for link in (self.direct, self.ap_ris, self.ris_user))
        if len(direct) > 1:
            return Channel.from_links(direct, ap_ris, ris_user, wideband=True)
        return Channel.from_links(direct[0], ap_ris[0], ris_user[0])

    def scaled(self, gain: float) -> Drops:
        direct, ris_user = (
            Link(gain * x.line_of_sight, gain * x.spread, x.scattered) for x in (self.direct, self.ris_user)
        )
        return replace(self, direct=direct, ris_user=ris_user)

    def line_of_sight_only(self) -> Drops:
        """The same drops with nothing scattered in the surface's two links."""
        ap_ris, ris_user = (replace(x, spread=0 * x.spread) for x in (self.ap_ris, self.ris_user))
        return replace(self, ap_ris=ap_ris, ris_user=ris_user)


def with_error(gains: Array, spread: Array | float, rng: np.random.Generator, error: float) -> Array:
    """Gains of RMS amplitude `spread`, mixed with noise so that their power stays as it is."""
    return (gains + spread * error**0.5 * rayleigh(rng, *gains.shape)) / (1 + error) ** 0.5 if error else gains


def rayleigh(rng: np.random.Generator, *shape: int) -> Array:
    """Circular Gaussian gains of unit variance."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]
