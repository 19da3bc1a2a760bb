"""A surface's table of states, as its data sheet gives it."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from risbeam.files.formats import format_of, read_vector
from risbeam.files.text.labels import meanings_of, words_of
from risbeam.files.text.tables import Table, read_table
from risbeam.radio.physics import amplitude
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

# The first of these meanings that a label has says what its column holds. So a unit decides only where no word does.
ROLES = {"remark": "remark", "scan": "angle of incidence", "real": "real part", "imaginary": "imaginary part"}
ROLES |= {"pattern": "state", "phase": "phase"} | dict.fromkeys(("loss", "amplitude", "squared", "power"), "amplitude")
ROLES |= {"frequency": "frequency", "setting": "remark", "counter": "row", "degrees": "phase", "radians": "phase"}
ROLES |= {"decibels": "amplitude", "linear": "amplitude"}
OF_AN_AMPLITUDE = {"loss", "amplitude", "squared", "power", "decibels", "linear", "real", "imaginary"}
MOST_GAIN_DB = 0.5  # of a passive surface, from its calibration
HEADER = "state, amplitude (dB), phase (deg)"


def read_levels(file: Path, name: str) -> Array:
    """The complex reflection [L] in each state."""
    if format_of(file) != "text":
        return read_vector("levels", file, name)
    table = read_table(file)
    if not any(table.labels) and 1 in (len(table.labels), len(table.rows)):
        return _listed(table)
    columns = _columns(table)
    levels = _reflections(table, columns)
    if not (is_finite := np.isfinite(levels)).all():
        raise InputError(f"{file}, line {table.rows[is_finite.argmin()].line}: the reflection is not finite")
    return levels[_order(table, columns)]


def _listed(table: Table) -> Array:
    """From one row or one column of reflections."""
    first, *others = table.column(0)
    if first == "0" and not all(map(str.isdecimal, others)):
        raise InputError(f"{table.place(0, 0)}: 0 may be the header that pandas writes. Delete it, or write 0.0")
    return np.concatenate([table.bare_numbers(column) for column in range(len(table.labels))])


def _reflections(table: Table, columns: dict[str, int]) -> Array:
    if "reflection" in columns and not {"amplitude", "phase"} <= columns.keys():
        return table.bare_numbers(columns["reflection"])
    if "real part" in columns and "imaginary part" in columns:
        parts: Array = table.bare_numbers(columns["real part"]) + 1j * table.bare_numbers(columns["imaginary part"])
        return parts
    if "phase" not in columns:
        raise _ask(table, "which columns hold the amplitude and the phase, and in which units")
    turns: Array = np.exp(1j * _radians(table, columns["phase"]))
    if "amplitude" in columns:
        turns *= _amplitudes(table, columns["amplitude"])
        return turns
    if "unknown" in columns:
        raise _ask(table, f"does {table.labels[columns['unknown']]!r} number the states, or is it the amplitude")
    for column, label in enumerate(table.labels):
        if column != columns["phase"] and meanings_of(table.described(column)) & OF_AN_AMPLITUDE:
            raise _ask(table, f"is {label!r} the amplitude")
    return turns


def _order(table: Table, columns: dict[str, int]) -> Array:
    """Of the rows, by their states' numbers. Names leave the rows as they are."""
    as_they_are = np.arange(len(table.rows))
    numbering = columns.get("state", columns.get("row"))
    if numbering is None and "unknown" in columns:
        raise _ask(table, f"does {table.labels[columns['unknown']]!r} number the states")
    if numbering is None or not table.is_numeric(numbering):
        return as_they_are
    numbers = table.reals(numbering)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{table.file}: a state stands in several rows. Keep those of one frequency")
    order = np.argsort(numbers)
    if "state" not in columns and (order != as_they_are).any():
        raise _ask(table, f"does column {numbering + 1} number the states")
    return order


def _columns(table: Table) -> dict[str, int]:
    """By what they hold."""
    columns: dict[str, int] = {}
    for column, label in enumerate(table.labels):
        role = _role(table, column)
        if role in ("frequency", "angle of incidence") and len(set(table.column(column))) > 1:
            repair = f"Keep those of one {role}, or label the column as what it is, such as phase"
            raise InputError(f"{table.file}: {label!r} varies, so the rows are not states. {repair}")
        if role in columns and role not in ("remark", "frequency", "angle of incidence", "row", "unknown"):
            other = table.labels[columns[role]]
            raise InputError(f"{table.file}: both {other!r} and {label!r} may be the {role}. Keep one of them")
        columns.setdefault(role, column)
    return columns


def _role(table: Table, column: int) -> str:
    meanings = meanings_of(table.described(column))
    if meanings & {"degrees", "radians", "decibels", "linear"}:
        meanings.discard("pattern")  # as in "phase in this state (deg)"
    if role := next((role for meaning, role in ROLES.items() if meaning in meanings), None):
        is_complex = role == "amplitude" and table.numbers(column).dtype.kind == "c"
        return "reflection" if is_complex else role
    if not table.is_numeric(column):
        return "remark"
    if table.numbers(column).dtype.kind == "c":
        return "reflection"
    return "row" if column == 0 and not table.labels[0] and any(table.labels) else "unknown"  # pandas' index has none


def _ask(table: Table, doubt: str) -> InputError:
    return InputError(f"{table.file}: {doubt}? Say so in a header, such as: {HEADER}")


def _radians(table: Table, column: int) -> Array:
    label = table.labels[column]
    values = table.reals(column)
    units = [meanings_of(unit or label) for unit in table.cell_units(column)]
    if any(("degrees" in x) == ("radians" in x) for x in units) or {"π", "pi"} & set(words_of(label)):
        raise _ask(table, f"is {label!r} in degrees or in radians")
    return np.where(["degrees" in x for x in units], np.radians(values), values)


def _amplitudes(table: Table, column: int) -> Array:
    label = table.labels[column]
    values = table.reals(column)
    meanings = meanings_of(table.described(column))
    if all("decibels" in meanings_of(f"{label} {unit}") for unit in table.cell_units(column)):
        gains_db = -values if "loss" in meanings else values
        if gains_db.max() > (0 if "loss" in meanings else MOST_GAIN_DB) and "gain" not in words_of(label):
            raise _ask(table, f"is {label!r} a loss, or a gain")
        gains: Array = amplitude(gains_db)
        return gains
    # A passive surface has no gain, so values from 0 to 1 are not in dB.
    is_linear = "linear" in meanings or (values.min() >= 0 and 0 < values.max() <= 1)
    if not is_linear or meanings & {"loss", "power", "squared", "decibels"}:
        raise _ask(table, f"is {label!r} a linear amplitude, or in dB")
    return values
