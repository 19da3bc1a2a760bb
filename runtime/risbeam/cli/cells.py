"""From a command's options to the simulated cell that they describe."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from risbeam.bundles.manifest import Build
from risbeam.cli.options import sizes_or_usual
from risbeam.files.sites import read_site
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import UserAntennas
from risbeam.simulation.cell import Cell
from risbeam.simulation.scenario import Scenario
from risbeam.support.checks import dbm
from risbeam.support.errors import InputError
from risbeam.support.text import flag

OF_THE_PAPERS_CELL = (*Sizes._fields, "user_antennas", "blocked")


def chosen_cell(given: dict[str, Any], build: Build | None = None, changes: dict[str, float] | None = None) -> Cell:
    """From the options site, power_dbm and those `OF_THE_PAPERS_CELL`. `changes` are to a site's numbers."""
    site: Path | None = given["site"]
    power = {} if given["power_dbm"] is None else {"power_dbm": float(dbm("power_dbm", given["power_dbm"]))}
    if site is not None:
        refuse_given(given, "is for the paper's cell: a site has its own")
        return read_site(site, power | (changes or {}))
    user_antennas = given["user_antennas"] or 1
    sizes = sizes_or_usual(given, build) | {"users": counted_users(given["users"], user_antennas, build)}
    cell = Scenario(*Sizes(**sizes).check(), direct_gain=float(not given["blocked"]), user_antennas=user_antennas)
    cell.sizes().check()
    return replace(cell, power_dbm=power.get("power_dbm", cell.power_dbm))


def counted_users(users: Any, user_antennas: UserAntennas, build: Build | None) -> Any:
    """If they were not given: as many as `user_antennas` lists, or fill the compiled rows, or else the paper's."""
    if users is not None:
        return users
    if isinstance(user_antennas, tuple):
        return len(user_antennas)
    return max(build.users // user_antennas, 1) if build else Scenario.users


def refuse_given(given: dict[str, Any], reason: str, names: tuple[str, ...] = OF_THE_PAPERS_CELL) -> None:
    for name in names:
        if given.get(name) is not None and given[name] is not False:
            raise InputError(f"{flag(name)} {reason}")
