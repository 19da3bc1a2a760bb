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

# What a column holds. The first meaning of its label in this list decides, and a unit only where no word does.
ROLES = ("remark", "scan", "real", "imaginary", "pattern", "phase", "loss", "amplitude", "squared", "power")
LESSER_ROLES = ("frequency", "setting", "counter", "degrees", "radians", "decibels", "linear")
SAME_ROLES = {"degrees": "phase", "radians": "phase"} | dict.fromkeys(
    ("loss", "squared", "power", "decibels", "linear"), "amplitude"
)
NUMBERING = ("pattern", "counter")
MOST_GAIN_DB = 0.5  # of a passive surface, from its calibration
HEADER = "state, amplitude (dB), phase (deg)"


def read_levels(file: Path, name: str) -> Array:
    """The complex reflection [L] in each state."""
    if format_of(file) != "text":
        return read_vector("levels", file, name)
    table = read_table(file)
    _refuse_sweeps(table)
    roles = _roles(table)
    if {"real", "imaginary"} <= roles.keys():
        levels: Array = table.reals(roles["real"]) + 1j * table.reals(roles["imaginary"])
    elif "phase" in roles:
        sizes = _amplitudes(table, roles["amplitude"]) if "amplitude" in roles else np.ones(len(table.rows))
        levels = sizes * np.exp(1j * _radians(table, roles["phase"]))
    else:
        levels = _written_whole(table, roles)
    if len(levels) != len(table.rows):  # they stand in one row
        return levels
    if not (is_finite := np.isfinite(levels)).all():
        raise InputError(f"{file}, line {table.rows[is_finite.argmin()].line}: the reflection is not finite")
    numbering = [roles[role] for role in NUMBERING if role in roles]
    if any(table.labels):
        _refuse_unknown_columns(table, roles, bool(numbering))
    return levels[_order(table, numbering[0])] if numbering else levels


def _role(table: Table, column: int) -> str:
    if not table.labels[column] and any(table.labels):
        return "counter"  # as pandas and R write it
    meanings = meanings_of(table.described(column))
    if "pattern" in meanings and meanings & {"degrees", "radians", "decibels", "linear"}:
        meanings.remove("pattern")  # as in "phase in this state (deg)"
    role = next((role for role in (*ROLES, *LESSER_ROLES) if role in meanings), "unknown")
    return SAME_ROLES.get(role, role)


def _roles(table: Table) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column in range(len(table.labels)):
        role = _role(table, column)
        if role in ("remark", "scan", "frequency", "setting", "unknown") or (role in NUMBERING and role in roles):
            continue
        if role in roles:
            first = table.labels[roles[role]]
            second = table.labels[column]
            raise InputError(f"{table.file}: both {first!r} and {second!r} may be the {role}. Keep one of them")
        roles[role] = column
    return roles


def _refuse_sweeps(table: Table) -> None:
    for column, label in enumerate(table.labels):
        role = _role(table, column)
        if role in ("frequency", "scan") and len(set(table.column(column))) > 1:
            swept = "frequency" if role == "frequency" else "angle of incidence"
            raise InputError(f"{table.file}: {label!r} varies, so the rows are not states. Keep those of one {swept}")


def _refuse_unknown_columns(table: Table, roles: dict[str, int], is_numbered: bool) -> None:
    """A column that is not understood may number the states in another order, or be the missing amplitude."""
    for column, label in enumerate(table.labels):
        if _role(table, column) != "unknown" or not table.is_numeric(column) or table.numbers(column).dtype.kind == "c":
            continue
        values = table.reals(column)
        if (
            not is_numbered
            and not (values % 1).any()
            and len(set(values)) == len(values)
            and (np.diff(values) < 0).any()
        ):
            raise _ask(table, f"does {label!r} number the states")
        if "phase" in roles and not roles.keys() & {"amplitude", "real"}:
            raise _ask(table, f"is {label!r} the amplitude, and is it in dB")


def _ask(table: Table, doubt: str) -> InputError:
    return InputError(f"{table.file}: {doubt}? Say so in a header, such as: {HEADER}")


def _radians(table: Table, column: int) -> Array:
    meanings = meanings_of(table.labels[column])
    values = table.reals(column)
    units = [meanings_of(unit) or meanings for unit in table.cell_units(column)]
    if any(("degrees" in x) == ("radians" in x) for x in units) or {"π", "pi"} & set(words_of(table.labels[column])):
        raise _ask(table, f"is {table.labels[column]!r} in degrees or in radians")
    return np.where(["degrees" in x for x in units], np.radians(values), values)


def _amplitudes(table: Table, column: int) -> Array:
    label = table.labels[column]
    meanings = meanings_of(table.described(column))
    values = table.reals(column)
    if len(set(table.cell_units(column))) > 1 and "decibels" not in meanings_of(label):
        raise _ask(table, f"in which unit are the cells of {label!r} that have none")
    if "decibels" in meanings:
        is_loss = "loss" in meanings
        has_both_signs = values.min() < 0 < values.max()
        if not is_loss and values.max() > MOST_GAIN_DB and "gain" not in words_of(label):
            raise _ask(table, f"is {label!r} a loss, or a gain")
        gains: Array = amplitude(values if not is_loss else -values if has_both_signs else -abs(values))
        return gains
    # A passive surface has no gain, so values from 0 to 1 are not in dB.
    is_linear = "linear" in meanings or (values.min() >= 0 and 0 < values.max() <= 1)
    if not is_linear or meanings & {"loss", "power", "squared"}:
        raise _ask(table, f"is {label!r} a linear amplitude, or in dB")
    return values


def _written_whole(table: Table, roles: dict[str, int]) -> Array:
    """Complex numbers in one column, or bare numbers in one row or one column."""
    columns = [c for c in range(len(table.labels)) if table.is_numeric(c) and _role(table, c) not in NUMBERING]
    values = [table.numbers(column) for column in columns]
    if len(of_complex := [x for x in values if x.dtype.kind == "c"]) == 1 and len(table.rows) > 1:
        return of_complex[0]
    if not any(table.labels) and not roles and 1 in (len(columns), len(table.rows)):
        return np.concatenate(values)
    raise _ask(table, "which columns hold the amplitude and the phase, and in which units")


def _order(table: Table, column: int) -> Array:
    """By the states' numbers, in decimal or in binary. Names leave the rows as they are."""
    if not table.is_numeric(column):
        return np.arange(len(table.rows))
    numbers = table.reals(column)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{table.file}: a state stands in several rows. Keep those of one frequency")
    return np.argsort(numbers)
