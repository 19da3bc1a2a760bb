"""The simulated cell of Jin et al.: an access point, a surface 200 m away and users beside it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from risbeam.radio.physics import amplitude, random_phases
from risbeam.radio.terminals import UserAntennas
from risbeam.simulation.cell import SPEED_OF_LIGHT, Cell
from risbeam.simulation.drops import Drops, Link
from risbeam.support.arrays import Array

SUBBAND_HZ = 180e3  # one resource block at a spacing of 15 kHz
NOISE_DBM = -170 + 10 * float(np.log10(SUBBAND_HZ))
SURFACE = 200 + 0j  # metres from the access point, as x + jy
USERS_CENTRE = 200 + 30j
USERS_RADIUS = 10


@dataclass(frozen=True)
class Scenario(Cell):
    """The defaults are the paper's. The power is that of one subband."""

    users: int = 4
    antennas: int = 8
    elements: int = 100
    subbands: int = 1
    power_dbm: float = 10.0
    rician: float = 10.0  # line-of-sight over scattered power, in the surface's two links
    max_angle: float = 1.0  # rad
    direct_gain: float = 1.0  # amplitude; 0 blocks the direct link
    delay_spread: float = 300e-9
    spacing: float = SUBBAND_HZ
    user_antennas: UserAntennas = 1
    noise_dbm: float = NOISE_DBM
    carrier_hz: float = 2.4e9  # the one at which the path losses hold
    speed: float | None = None

    @property
    def surface_shape(self) -> tuple[int, int]:
        return 1, self.elements

    def drop(self, rng: np.random.Generator, count: int) -> Drops:
        """The weights are inverse to the direct path gain."""
        terminals = self.terminals
        radius = USERS_RADIUS * np.sqrt(rng.random((count, 1, self.users, 1)))
        place = (USERS_CENTRE + radius * random_phases(rng, count, 1, self.users, 1))[:, :, terminals.owner]
        direct_gain = amplitude(-32.6 - 36.7 * np.log10(abs(place)))
        detour = abs(SURFACE) + abs(place - SURFACE) - abs(place)
        later = self.delayed(detour[:, 0] / SPEED_OF_LIGHT).transpose(0, 3, 1, 2)

        def response(size: int, rays: int) -> Array:
            return line_array(np.sin(rng.uniform(0, self.max_angle, (count, 1, rays))), size)

        def rician(metres: Array, rays: Array, delay: Array | float = 1.0) -> Link:
            return self.rician_link(rng, amplitude(-35.6 - 22 * np.log10(metres)), self.rician, rays, delay)

        arrival = response(self.elements, 1)
        departure = response(self.antennas, 1)
        direct = Link(
            np.zeros(1), self.direct_gain * direct_gain, self.fading(rng, count, terminals.rows, self.antennas)
        )
        ap_ris = rician(np.array(abs(SURFACE)), arrival.swapaxes(2, 3) * departure.conj())
        to_users = response(self.elements, self.users).conj()[:, :, terminals.owner]
        if not terminals.is_single:  # a user's antennas are a line array that faces any way
            arrays = line_array(rng.uniform(-1, 1, (count, 1, self.users)), max(terminals.counts))
            to_users = to_users * terminals.as_rows(arrays[..., np.newaxis])
        ris_user = rician(abs(place - SURFACE), to_users, later)
        weights = direct_gain[:, :, terminals.first_rows, 0] ** -2
        return Drops(direct, ap_ris, ris_user, (weights / weights.sum(2, keepdims=True)).repeat(self.subbands, 1))


def line_array(sine: Array, size: int) -> Array:
    """The response [..., size] of a half-wavelength line array to rays with the given sines [...]."""
    response: Array = np.exp(1j * np.pi * np.multiply.outer(sine, np.arange(size)))
    return response
