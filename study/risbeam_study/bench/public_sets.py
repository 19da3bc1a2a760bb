"""Public channel sets, whitened, from the files that their authors published. docs/models.md says where those are."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from risbeam import InputError, read_channels
from risbeam.radio.physics import amplitude, cascade
from risbeam.simulation.drops import Batch, Drops, Link
from risbeam.simulation.scenario import line_array
from risbeam.support.arrays import Array

FACTORY_HZ = 122.88e6
FACTORY_ANTENNAS = 8
FACTORY_SNR_DB = 30 - (-173.8 + 10 * np.log10(FACTORY_HZ))  # 30 dBm over thermal noise
PHASE = 0  # a ray's columns. This one is in degrees
DELAY = 1  # in seconds
GAIN = 2  # in dBm
ARRIVAL = slice(3, 5)  # in degrees
DEPARTURE = slice(5, 7)  # in degrees


def find(folder: Path, name: str) -> Path:
    if not (found := sorted(folder.rglob(name))):
        raise InputError(f"there is no {name} under {folder}")
    return found[0]


def guo(folder: Path) -> Iterator[Drops]:
    """Guo et al.'s 100 channels at 0 dBm, from the parts that they published."""
    m = loadmat(find(folder, "user_channel.mat"))
    seen = m["eb1"].item()
    scattered = m["eb2"].item()
    surface, array = (line_array(np.sin(m[name].item()), n) for name, n in (("IRS_angle", 100), ("AP_angle", 4)))
    to_users = line_array(np.sin(m["User_angle"][0]), 100).conj()
    weights = 1 / m["path_d"]
    for s in range(100):
        yield Drops(
            Link(np.zeros(1), m["pd"], m["Hd_w"][None, None, ..., s]),
            Link(seen * np.outer(surface, array.conj()), scattered, m["G_sig"][None, None, ..., s]),
            Link(m["ps"] * seen * to_users, m["ps"] * scattered, m["Hr_sig"][None, None, ..., s]),
            weights[None] / weights.sum(),
        )


def small_surface(folder: Path) -> Iterator[Batch]:
    """Channels with N = 16, at 30 dBm over noise of −80 dBm."""
    files = [find(folder, f"H_{link}_ALL.mat") for link in ("BU", "BI", "IU")]
    for channel in read_channels(*files, direct="H_BU_ALL:MKS'", ap_ris="H_BI_ALL:NMS", ris_user="H_IU_ALL:NKS'"):
        batch = Batch(channel.direct[None, None], channel.cascaded[None, None], np.ones((1, 1, len(channel.direct))))
        yield batch.scaled(amplitude(110))


def factory(folder: Path, side: int, shadow_db: float, subbands: int = 1) -> Iterator[Batch]:
    """A ray-traced 60 GHz factory, with a square surface and four users at a time. The direct link is shadowed."""
    offsets_hz = FACTORY_HZ * ((np.arange(subbands) + 0.5) / subbands - 0.5)

    def rays(link: str) -> list[Array]:
        """[rays, 7] for each receiver."""
        receivers = find(folder, f"Info_{link}.txt").read_text(encoding="ascii").split("<ue>")
        return [np.loadtxt(text.splitlines(), ndmin=2) for text in receivers if text.strip()]

    def gains(of_rays: Array) -> Array:
        """[F, rays]."""
        turns = of_rays[:, PHASE] / 360 - np.outer(offsets_hz, of_rays[:, DELAY])
        responses: Array = amplitude(of_rays[:, GAIN] - 30) * np.exp(2j * np.pi * turns)
        return responses

    def access_point(of_rays: Array) -> Array:
        return line_array(_direction(of_rays[:, DEPARTURE])[1], FACTORY_ANTENNAS)

    def surface(angles: Array) -> Array:
        along, _, up = _direction(angles)
        return np.array(list(map(np.kron, line_array(up, side), line_array(along, side))))

    (to_surface,) = rays("BR")
    to_users = rays("BM")
    from_surface = rays("RM")
    ap_ris = surface(to_surface[:, ARRIVAL]).T * gains(to_surface)[:, None] @ access_point(to_surface)
    for users in np.random.default_rng(0).permutation(len(to_users) // 4 * 4).reshape(-1, 4):
        direct = np.stack([gains(to_users[k]) @ access_point(to_users[k]) for k in users], 1)
        ris_user = np.stack([gains(from_surface[k]) @ surface(from_surface[k][:, DEPARTURE]) for k in users], 1)
        links = amplitude(-shadow_db) * direct[None], cascade(ap_ris, ris_user)[None]
        yield Batch(*links, np.ones((1, subbands, 4))).scaled(amplitude(FACTORY_SNR_DB))


def _direction(angles: Array) -> tuple[Array, Array, Array]:
    """The unit vector's x, y and z, from azimuths and elevations [rays, 2] in degrees."""
    azimuth, elevation = np.radians(angles).T
    return np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
