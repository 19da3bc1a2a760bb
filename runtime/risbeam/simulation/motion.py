"""A simulated cell with users who move, so that its channel ages."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from risbeam.simulation.cell import SPEED_OF_LIGHT, Cell
from risbeam.simulation.drops import Drops, Link
from risbeam.support.arrays import Array

RAYS = 8  # of each user's scattered part, each with a Doppler shift of its own


class Walk:
    """One placement of the users, who all move at this speed in m/s, each its own way.

    They move too little to change their path losses. Over the placements, a scattered part has Clarke's correlation
    J₀(2π · speed · time / wavelength). The access point and the surface stand still.
    """

    def __init__(self, cell: Cell, speed: float, rng: np.random.Generator) -> None:
        self.start = cell.drop(rng, 1)
        owner = cell.terminals.owner
        self.rays = [cell.fading(rng, RAYS, len(owner), size) for size in (cell.antennas, cell.elements)]
        most = speed * cell.carrier_hz / SPEED_OF_LIGHT
        self.dopplers = most * np.cos(rng.uniform(0, 2 * np.pi, (2, RAYS, 1, cell.users, 1)))[..., owner, :]  # Hz
        self.sight_dopplers = most * np.cos(rng.uniform(0, 2 * np.pi, (2, cell.users, 1)))[:, owner]

    def at(self, seconds: float) -> Drops:
        def turned(gains: Array, doppler: Array) -> Array:
            shifted: Array = gains * np.exp(2j * np.pi * doppler * seconds)
            return shifted

        direct, ris_user = (
            Link(turned(link.line_of_sight, of_sight), link.spread, turned(rays, of_rays).sum(0)[None] / RAYS**0.5)
            for link, of_sight, rays, of_rays in zip(
                (self.start.direct, self.start.ris_user), self.sight_dopplers, self.rays, self.dopplers, strict=True
            )
        )
        return replace(self.start, direct=direct, ris_user=ris_user)
