"""Bands whose links are clusters of rays, in the manner of 3GPP TR 38.901. Their rate has many local optima in θ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from risbeam.radio.physics import amplitude, random_phases
from risbeam.simulation.scenario import line_array
from risbeam.support.arrays import Array

CLUSTERS = 10
RAYS = 16  # in each cluster
DELAY_SCALING = 2.5  # the standard's r_τ: the delays spread so many times wider than the power does
SHADOWING_DB = 3  # of each cluster

Shape = tuple[int, int]  # a planar array's rows and columns


@dataclass(frozen=True)
class Spread:
    """Of the rays at one end of a link, in degrees of azimuth. That of the elevation is a third of it."""

    between: float  # the clusters
    within: float  # one cluster


@dataclass(frozen=True)
class ClusteredCell:
    """The SNRs are those of one antenna and a typical user, with all of the power."""

    users: int = 8
    ap: Shape = (2, 8)
    surface: Shape = (16, 16)
    subbands: int = 68
    bandwidth_hz: float = 100e6
    surface_db: float = 5.0  # under a random setting
    direct_db: float = -6.0

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Whitened links: direct [F, K, M], ap_ris [F, N, M] and ris_user [F, K, N]."""
        gains = self._ray_gains(rng, spread_ns=45, rician_db=8)
        at_surface = _responses(rng, self.surface, Spread(30, 8))
        at_ap = _responses(rng, self.ap, Spread(17, 3))
        ap_ris = (gains[:, np.newaxis] * at_surface.T) @ at_ap / np.sqrt(at_surface.shape[1])

        direct = []
        ris_user = []
        for _ in range(self.users):
            gains = self._ray_gains(rng, spread_ns=110, rician_db=-np.inf)
            direct.append(amplitude(rng.normal(self.direct_db, 4)) * gains @ _responses(rng, self.ap, Spread(22, 9)))
            gains = self._ray_gains(rng, spread_ns=65, rician_db=rng.normal(9, 4))
            responses = _responses(rng, self.surface, Spread(28, 6))
            ris_user.append(amplitude(rng.normal(self.surface_db, 3)) * gains @ responses)
        return np.stack(direct, 1), ap_ris, np.stack(ris_user, 1)

    def _ray_gains(self, rng: np.random.Generator, spread_ns: float, rician_db: float) -> Array:
        """[F, 1 + clusters · rays], of unit power. The first ray is the line of sight."""
        delays = rng.exponential(DELAY_SCALING, CLUSTERS)  # in delay spreads
        delays -= delays.min()
        powers = np.exp(-delays * (1 - 1 / DELAY_SCALING)) * amplitude(rng.normal(0, SHADOWING_DB, CLUSTERS)) ** 2
        powers = np.append(amplitude(rician_db) ** 2, (powers / powers.sum() / RAYS).repeat(RAYS))
        seconds = 1e-9 * spread_ns * np.append(0, delays.repeat(RAYS))
        hertz = self.bandwidth_hz * np.linspace(-0.5, 0.5, self.subbands)
        at_the_carrier = np.sqrt(powers / powers.sum()) * random_phases(rng, len(powers))
        gains: Array = at_the_carrier * np.exp(-2j * np.pi * np.outer(hertz, seconds))
        return gains


def _responses(rng: np.random.Generator, shape: Shape, spread: Spread) -> Array:
    """A planar array's response [1 + clusters · rays, elements] to each ray."""

    def angles(widest: float, share: float) -> Array:
        of_clusters = rng.normal(0, spread.between, CLUSTERS).repeat(RAYS)
        of_rays = of_clusters + rng.normal(0, spread.within, CLUSTERS * RAYS)
        radians: Array = np.radians(rng.uniform(-widest, widest) + share * np.append(0, of_rays))
        return radians

    azimuths = angles(55, 1)
    elevations = angles(12, 1 / 3)
    down = line_array(np.sin(elevations), shape[0])
    across = line_array(np.sin(azimuths) * np.cos(elevations), shape[1])
    responses: Array = (down[:, :, np.newaxis] * across[:, np.newaxis]).reshape(len(down), -1)
    return responses
