"""A log's readings as dB, where more is better."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from risbeam.files.text.labels import WATTS_DB, meanings_of, words_of
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

# For each unit, the dB of a factor of ten, or 0 for one that is in dB already, and what makes that dBm.
UNITS = dict.fromkeys(("db", "dbm", "dbfs", "decibel", "decibels"), (0, 0)) | {"dbw": (0, 30)}
UNITS |= {name: (10, offset) for name, offset in WATTS_DB.items()}
LINEAR = {"power": (10, 0), "amplitude": (20, 0)}
UNIT_OPTIONS = {"dB": "db", "W": "w", "mW": "mw", "uW": "uw", "nW": "nw", "pW": "pW"} | {name: name for name in LINEAR}
SPELLED = {word: name for name, word in UNIT_OPTIONS.items()} | {"dbm": "dBm", "dbw": "dBW"}
SPELLED |= {name: f"linear {name}" for name in LINEAR}


def in_db(
    values: Array, cell_units: list[str], label: str, unit: str | None, sense: str | None, place: Callable[[int], str]
) -> tuple[Array, str]:
    """The levels [T], and how they were taken. A cell's own unit comes first, then `unit`, and then the label's."""
    units = ["pW" if x == "pw" else x for x in cell_units]
    if foreign := set(units) - {"", *UNITS}:
        raise InputError(f"{place(units.index(min(foreign)))}{min(foreign)} is no unit of a power")
    if not all(units):
        usual = UNIT_OPTIONS[unit] if unit else _unit_of(label, set(units) - {""}, values, place(units.index("")))
        units = [x or usual for x in units]

    decades, offsets = np.array(list(map((UNITS | LINEAR).get, units))).T
    is_linear = decades > 0
    if (impossible := is_linear & (values <= 0)).any():
        raise InputError(f"{place(int(impossible.argmax()))}a linear power must be above 0")
    levels_db = np.where(is_linear, decades * np.log10(np.where(is_linear, values, 1)), values) + offsets

    meanings = meanings_of(label)
    is_loss = sense == "loss" if sense else "loss" in meanings
    if is_loss:
        is_doubtful = "power" in meanings or levels_db.min() < 0
    else:  # positive dB under an unknown word, such as Dämpfung, are as likely a loss
        is_doubtful = set(units) == {"db"} and levels_db.min() > 0 and meanings == {"decibels"} and not unit
    if not sense and (is_doubtful or re.search(r"[(\[ ]-dB", label)):
        raise InputError(f"{place(0)}is more or less of {label!r} better? Give --sense gain or --sense loss")
    account = f"in {' and '.join(sorted({SPELLED.get(x, x) for x in units}))}"
    return (-levels_db, f"{account}, and less is better") if is_loss else (levels_db, f"{account}, and more is better")


def _unit_of(label: str, of_other_cells: set[str], values: Array, where: str) -> str:
    meanings = meanings_of(label)
    stated = set(words_of(label)) & UNITS.keys()
    if len({UNITS[word] for word in stated}) == 1:
        return min(stated)
    if "linear" in meanings and not stated:
        if meanings & {"power", "squared"}:
            return "power"
        if "amplitude" in meanings and "gain" not in words_of(label):
            return "amplitude"
    elif not stated and np.median(values) < 0 and all(UNITS[word] == UNITS["db"] for word in of_other_cells):
        return "db"  # a linear power is negative only now and then, by a sensor's offset
    options = ", ".join(UNIT_OPTIONS)
    doubt = f"the label {label!r} does not settle the unit" if label else "the readings have no label of their own"
    raise InputError(f"{where}{doubt}. Give --unit, with one of {options}, and for a loss --sense loss")
