"""A site's TOML file."""

from __future__ import annotations

import math
import os
from itertools import combinations
from pathlib import Path

import numpy as np

from risbeam.files.channel_set import MAX_SAMPLES
from risbeam.files.toml_tables import TomlTable, read_toml, set_number
from risbeam.radio.sizes import MAX_ELEMENTS, MAX_SUBBANDS, MAX_USERS
from risbeam.radio.terminals import MAX_USER_ANTENNAS, UserAntennas
from risbeam.simulation.drawn import DrawnChannels
from risbeam.simulation.scenario import Scenario
from risbeam.simulation.site import PathModel, PlanarArray, Site
from risbeam.support.arrays import Array
from risbeam.support.checks import MAX_DBM, whole_number
from risbeam.support.errors import InputError

MAX_METRES = 1e8
ARRAY_KEYS = "position facing shape spacing"


def draw_channels(site: str | os.PathLike[str] | None = None, samples: int = 100, seed: int = 0) -> DrawnChannels:
    """Channels of a site's TOML file, or of the paper's cell for None. They are those that `risbeam channels` saves."""
    if not isinstance(site, str | os.PathLike | None):
        raise InputError(f"site must be the path of a TOML file, or None for the paper's cell, not {site!r}")
    cell = Scenario() if site is None else read_site(Path(site))
    return DrawnChannels(cell, whole_number("samples", samples, 1, MAX_SAMPLES), whole_number("seed", seed, 0, 2**64))


def read_site(file: Path, changes: dict[str, float] | None = None) -> Site:
    """`changes` replace some of its numbers, which are named as in users.positions.1.0."""
    document = read_toml(file, "a site's TOML file in UTF-8")
    for path, value in (changes or {}).items():
        set_number(document, file, path, value)
    top = TomlTable(file, "", document, "carrier_ghz power_dbm noise_dbm ap surface users band links")
    users = top.table("users", "positions count centre radius antennas speed")
    band = top.table("band", "subbands spacing_khz delay_spread_ns", {})
    links = top.table("links", "direct ap_ris ris_user")

    surface = _array(top.table("surface", ARRAY_KEYS), towards=None)
    ap = _array(top.table("ap", ARRAY_KEYS), towards=surface.position)
    centres, radius = _user_discs(users)
    site = Site(
        carrier_hz=1e9 * top.number("carrier_ghz", 0.001, 10_000),
        power_dbm=top.number("power_dbm", -MAX_DBM, MAX_DBM),
        noise_dbm=top.number("noise_dbm", -MAX_DBM, MAX_DBM),
        ap=ap,
        surface=surface,
        centres=centres,
        radius=radius,
        user_antennas=_user_antennas(users, len(centres)),
        speed=users.number("speed", 0, 1000) if "speed" in users else None,
        direct=_path_model(links, "direct") if "direct" in links else None,
        ap_ris=_path_model(links, "ap_ris"),
        ris_user=_path_model(links, "ris_user"),
        subbands=band.counts("subbands", (), MAX_SUBBANDS, 1),
        spacing=1e3 * band.number("spacing_khz", 0.001, 1e8, Scenario.spacing / 1e3),
        delay_spread=1e-9 * band.number("delay_spread_ns", 0, 1e6, Scenario.delay_spread * 1e9),
        users=len(centres),
        antennas=math.prod(ap.shape),
        elements=math.prod(surface.shape),
    )
    try:
        site.sizes().check()
        _check_places(site)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if site.subbands * site.spacing >= 2 * site.carrier_hz:
        raise band.fault("spacing_khz", "makes a band that reaches down to 0 Hz")
    return site


def _point(table: TomlTable, key: str, default: list[float] | None = None) -> Array:
    return table.numbers(key, (3,), -MAX_METRES, MAX_METRES, default)


def _array(table: TomlTable, towards: Array | None) -> PlanarArray:
    position = _point(table, "position")
    facing = _point(table, "facing") if towards is None or "facing" in table else towards - position
    if "facing" in table and not facing.any():
        raise table.fault("facing", "is a direction, and cannot be all zero")
    facing = np.ldexp(facing, -np.frexp(abs(facing).max())[1])  # to about 1, or its squares might vanish
    rows, columns = table.counts("shape", (2,), MAX_ELEMENTS)
    return PlanarArray(position, facing, (rows, columns), table.number("spacing", 0.001, 1000, 0.5))


def _user_discs(users: TomlTable) -> tuple[Array, float]:
    if "positions" not in users and "count" not in users:
        raise users.fault("positions", "is missing. Give those, or count, centre and radius")
    if "positions" not in users:
        centres = np.tile(_point(users, "centre"), (users.counts("count", (), MAX_USERS), 1))
        return centres, users.number("radius", 0, MAX_METRES)
    for key in ("count", "centre", "radius"):
        if key in users:
            raise users.fault(key, "is for users who are placed at random, and these have positions")
    return users.numbers("positions", (-1, 3), -MAX_METRES, MAX_METRES), 0.0


def _user_antennas(users: TomlTable, count: int) -> UserAntennas:
    if isinstance(users.values.get("antennas"), list):
        return tuple(users.counts("antennas", (count,), MAX_USER_ANTENNAS))
    return int(users.counts("antennas", (), MAX_USER_ANTENNAS, 1))


def _path_model(links: TomlTable, name: str) -> PathModel:
    link = links.table(name, "loss_db exponent rician")
    return PathModel(
        link.number("loss_db", -100, 300), link.number("exponent", 0, 10), link.number("rician", 0, math.inf)
    )


def _check_places(site: Site) -> None:
    """Within a wavelength, no path loss holds."""
    names = [f"user {user}" if not site.radius else "the users' disc" for user in range(site.users)]
    if np.linalg.norm(site.ap.position - site.surface.position) < site.wavelength:
        raise InputError("the access point and the surface are in one place, to within a wavelength")
    for thing, position in (("the access point", site.ap.position), ("the surface", site.surface.position)):
        apart = site.centres - position
        nearest = np.hypot(np.maximum(np.linalg.norm(apart[:, :2], axis=1) - site.radius, 0), apart[:, 2])
        if nearest.min() < site.wavelength:
            raise InputError(f"{names[nearest.argmin()]} and {thing} are in one place, to within a wavelength")
    for first, second in combinations(range(site.users), 2):
        if not site.radius and (site.centres[first] == site.centres[second]).all():
            raise InputError(f"users {first} and {second} are in one place")

    normal = site.surface.facing / np.linalg.norm(site.surface.facing)
    depths = (site.centres - site.surface.position) @ normal - site.radius * np.linalg.norm(normal[:2])
    depths = np.append(depths, (site.ap.position - site.surface.position) @ normal)
    if depths.min() < -1e-9:
        name = [*names, "the access point"][depths.argmin()]
        facing = site.surface.facing.tolist()
        raise InputError(f"{name} {'reaches' if 'disc' in name else 'is'} behind the surface, which faces {facing}")
