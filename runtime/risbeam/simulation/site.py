"""A researcher's own site: planar arrays at places in space, and a path loss and a Rician factor for each link.

A line of sight has the phases of the exact distances between elements, on each subband's own frequency. So the near
field and the squint of a wide band need no option. A link's loss follows from the distance between the arrays' centres.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from risbeam.radio.physics import amplitude, random_phases
from risbeam.radio.terminals import UserAntennas
from risbeam.simulation.cell import SPEED_OF_LIGHT, Cell
from risbeam.simulation.drops import Drops, Link
from risbeam.support.arrays import Array

UP = np.array([0.0, 0, 1])
EAST = np.array([1.0, 0, 0])


@dataclass(frozen=True)
class PlanarArray:
    position: Array  # [3] of its centre, in metres. z is up
    facing: Array  # [3]
    shape: tuple[int, int]  # rows and columns
    spacing: float  # in wavelengths

    def places(self, wavelength: float) -> Array:
        """[elements, 3], row by row. Seen from the front, rows run from left to right, and the first is the top one."""
        across = _across(self.facing)
        down = np.cross(across, self.facing / np.linalg.norm(self.facing))
        rows, columns = ((np.arange(side) - (side - 1) / 2) * self.spacing * wavelength for side in self.shape)
        places: Array = self.position + (rows[:, None, None] * down + columns[:, None] * across).reshape(-1, 3)
        return places


@dataclass(frozen=True)
class PathModel:
    loss_db: float  # at 1 m
    exponent: float
    rician: float  # line-of-sight over scattered power

    def gain(self, metres: Array) -> Array:
        """The RMS amplitude."""
        gain: Array = amplitude(-self.loss_db - 10 * self.exponent * np.log10(metres))
        return gain


@dataclass(frozen=True)
class Site(Cell):
    carrier_hz: float
    power_dbm: float
    noise_dbm: float
    ap: PlanarArray
    surface: PlanarArray
    centres: Array  # [U, 3], of the level disc in which each user is placed
    radius: float  # of those discs. It is 0 for users at given positions
    user_antennas: UserAntennas
    speed: float | None
    direct: PathModel | None  # None where it is blocked
    ap_ris: PathModel
    ris_user: PathModel
    subbands: int
    spacing: float
    delay_spread: float
    users: int
    antennas: int
    elements: int

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_hz

    @property
    def surface_shape(self) -> tuple[int, int]:
        return self.surface.shape

    def place_users(self, rng: np.random.Generator, count: int) -> Array:
        """[S, U, 3]."""
        offsets = self.radius * np.sqrt(rng.random((count, self.users))) * random_phases(rng, count, self.users)
        places: Array = self.centres + np.stack([offsets.real, offsets.imag, 0 * offsets.real], -1)
        return places

    def drop(self, rng: np.random.Generator, count: int) -> Drops:
        """All users have one weight. A user's antennas are a level line array that faces the surface."""
        terminals = self.terminals
        centres = self.place_users(rng, count)[:, terminals.owner]
        along = np.concatenate([np.arange(antennas) - (antennas - 1) / 2 for antennas in terminals.counts])
        of_users = centres + self.wavelength / 2 * along[:, None] * _across(self.surface.position - centres)
        of_surface = np.broadcast_to(self.surface.places(self.wavelength), (count, self.elements, 3))

        def link(model: PathModel | None, source: PlanarArray, targets: Array, target_centres: Array) -> Link:
            """To elements [S, rows, 3] of arrays with these centres."""
            metres = np.linalg.norm(target_centres - source.position, axis=-1)[..., np.newaxis]
            exact = np.linalg.norm(targets[:, :, np.newaxis] - source.places(self.wavelength), axis=-1)
            rays = np.exp(-2j * np.pi * exact / self.wavelength)[..., np.newaxis]
            rays = np.moveaxis(rays * self.delayed((exact - metres) / SPEED_OF_LIGHT), -1, 1)
            delay = np.moveaxis(self.delayed(metres / SPEED_OF_LIGHT), -1, 1)
            gain = model.gain(metres[:, np.newaxis]) if model else np.zeros(1)
            return self.rician_link(rng, gain, model.rician if model else 0, rays, delay)

        return Drops(
            link(self.direct, self.ap, of_users, centres),
            link(self.ap_ris, self.ap, of_surface, self.surface.position[np.newaxis, np.newaxis]),
            link(self.ris_user, self.surface, of_users, centres),
            np.full((count, self.subbands, self.users), 1 / self.users),
        )


def _across(facing: Array) -> Array:
    """The level unit vector [..., 3] at right angles to `facing`. For an array that faces up or down, it is x."""
    across = np.cross(UP, facing)
    length = np.linalg.norm(across, axis=-1, keepdims=True)
    is_level = length > 1e-9 * np.linalg.norm(facing, axis=-1, keepdims=True)
    return np.where(is_level, across / np.where(is_level, length, 1), EAST)
