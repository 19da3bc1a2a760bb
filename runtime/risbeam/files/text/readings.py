"""A log's readings as dB, where more is better."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from risbeam.files.text.labels import WATTS_DB, meanings_of, words_of
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

# For each unit, the dB of a factor of ten, or None for one that is in dB already, and what makes that dBm.
UNITS: dict[str, tuple[int | None, int]] = {"db": (None, 0), "dbm": (None, 0), "dbw": (None, 30)}
UNITS |= {"dbfs": (None, 0), "decibel": (None, 0), "decibels": (None, 0), "power": (10, 0), "amplitude": (20, 0)}
UNITS |= {name: (10, offset) for name, offset in WATTS_DB.items()}
UNIT_OPTIONS = {
    "dB": "db",
    "W": "w",
    "mW": "mw",
    "uW": "uw",
    "nW": "nw",
    "pW": "pW",
    "power": "power",
    "amplitude": "amplitude",
}
LEAST_PATH_LOSS_DB = 20  # a loss that is always below minus this is a gain, written with its sign


class Readings(NamedTuple):
    levels_db: Array  # [T]
    account: str  # how they were taken


def in_db(
    values: Array, cell_units: list[str], label: str, unit: str | None, sense: str | None, place: Callable[[int], str]
) -> Readings:
    """A cell's own unit comes first, then the option `unit`, and then the label's."""
    units = ["pW" if x == "pw" else x for x in cell_units]
    own_units = set(filter(None, units))
    if foreign := own_units - set(UNITS):
        raise InputError(f"{place(units.index(min(foreign)))}{min(foreign)} is no unit of a power")
    if not all(units):
        usual = UNIT_OPTIONS[unit] if unit else _unit_of(label, values, own_units, place(units.index("")))
        units = [x or usual for x in units]

    decades, offsets = np.array([(UNITS[x][0] or 0, UNITS[x][1]) for x in units]).T
    is_linear = decades > 0
    if (is_linear & (values <= 0)).any():
        raise InputError(f"{place(int((is_linear & (values <= 0)).argmax()))}a linear power must be above 0")
    levels_db = np.where(is_linear, decades * np.log10(np.where(is_linear, values, 1)), values) + offsets
    is_loss = (sense or _sense_of(label, levels_db, place(0))) == "loss"
    names = {word: name for name, word in UNIT_OPTIONS.items()} | {"dbm": "dBm", "dbw": "dBW"}
    names |= {"power": "linear power", "amplitude": "linear amplitude"}
    spelled = " and ".join(sorted({names.get(x, x) for x in units}))
    return Readings(
        -levels_db if is_loss else levels_db, f"in {spelled}, and {'less' if is_loss else 'more'} is better"
    )


def _unit_of(label: str, values: Array, of_other_cells: set[str], where: str) -> str:
    meanings = meanings_of(label)
    stated = {word for word in words_of(label) if word in UNITS and word not in ("power", "amplitude")}
    is_amplitude = "amplitude" in meanings and not meanings & {"squared", "power"} and "gain" not in words_of(label)
    if len({UNITS[word] for word in stated}) == 1:
        return min(stated)
    if stated:
        doubt = f"the label names both {' and '.join(sorted(stated))}"
    elif any(UNITS[word] != UNITS["db"] for word in of_other_cells):
        doubt = "this reading has no unit, and others have"
    elif "linear" in meanings and (is_amplitude or meanings & {"power", "squared"}):
        return "amplitude" if is_amplitude else "power"
    elif "linear" in meanings:
        doubt = "a linear reading may be a power or an amplitude"
    elif not of_other_cells and values.min() > 0 and (values.max() < 0.1 or "amplitude" in meanings):
        doubt = "the readings look linear"
    else:
        return "db"
    raise InputError(f"{where}{doubt}. Give the unit with --unit, which takes {', '.join(UNIT_OPTIONS)}")


def _sense_of(label: str, levels_db: Array, where: str) -> str:
    words = words_of(label)
    meanings = meanings_of(label)
    if "loss" not in meanings or levels_db.max() < -LEAST_PATH_LOSS_DB:
        return "gain"
    is_also_a_power = "power" in meanings and not {"power loss", "signal loss"} & set(map(" ".join, pairwise(words)))
    if is_also_a_power or levels_db.max() < 0:
        raise InputError(f"{where}is more or less of {label!r} better? Give --sense gain or --sense loss")
    return "loss"
