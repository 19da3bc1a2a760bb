"""The simulated cell with users who move, so that its channel ages."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from risbeam.simulation.scenario import SPEED_OF_LIGHT, Drops, Scenario
from risbeam.support.arrays import Array

CARRIER_HZ = 2.4e9  # the one at which the cell's path losses hold
RAYS = 8  # of each user's scattered part, each with a Doppler shift of its own


class Walk:
    """One placement of the users, who all move at this speed in m/s, each its own way.

    They move too little to change their path losses. Over the placements, a scattered part has Clarke's correlation
    J₀(2π · speed · time / wavelength). The access point and the surface stand still.
    """

    def __init__(self, scenario: Scenario, speed: float, rng: np.random.Generator) -> None:
        self.start, users = scenario.drop(rng, 1), scenario.users
        self.rays = [scenario.fading(rng, RAYS, users, size) for size in (scenario.antennas, scenario.elements)]
        most = speed * CARRIER_HZ / SPEED_OF_LIGHT
        self.dopplers = most * np.cos(rng.uniform(0, 2 * np.pi, (2, RAYS, 1, users, 1)))  # Hz
        self.sight_doppler = most * np.cos(rng.uniform(0, 2 * np.pi, (users, 1)))

    def at(self, seconds: float) -> Drops:
        def turned(gains: Array, doppler: Array) -> Array:
            shifted: Array = gains * np.exp(2j * np.pi * doppler * seconds)
            return shifted

        pairs = zip(self.rays, self.dopplers, strict=True)
        direct, ris_user = (turned(rays, dopplers).sum(0, keepdims=True) / RAYS**0.5 for rays, dopplers in pairs)
        sight = turned(self.start.ris_user.line_of_sight, self.sight_doppler)
        return replace(
            self.start,
            direct=replace(self.start.direct, scattered=direct),
            ris_user=replace(self.start.ris_user, line_of_sight=sight, scattered=ris_user),
        )
