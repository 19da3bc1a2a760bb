"""A surface's table of states, as its data sheet gives it."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from risbeam.files.formats import format_of, read_vector
from risbeam.files.tables import Table, read_table
from risbeam.radio.physics import amplitude
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

# The first that fits a column's label says what it holds.
ROLES = {
    "remark": r"error|toleran|deviation|\bstd|ideal|target|note|comment|remark",
    "state": r"\bstate\W*(no|number|index)?\W*$",
    "phase": r"phase|\bang|\barg|\bdeg|\brad|°|∠|φ|ϕ",
    "real": r"\bre(al)?\b",
    "imaginary": r"\bim(ag\w*)?\b",
    "amplitude": r"amp|mag|abs|modul|gain|loss|atten|refl|\||s11|gamma|γ|\bd ?b\b|\blin",
    "setting": r"volt|bias|freq|hz|\bv\b|\bbit ?\d",
    "code": r"code|bit",
    "index": r"index|^(no?|#|id|)\.?$",
}
NUMBERING = ("state", "code", "index")
LOSS = re.compile(r"loss|atten|\b[ir]l\b")
MOST_GAIN_DB = 0.5  # of a passive surface, from its calibration
HEADER = "state, amplitude (dB), phase (deg)"


def read_levels(file: Path, name: str) -> Array:
    """The complex reflection [L] in each state."""
    if format_of(file) != "text":
        return read_vector(file, name)
    table = read_table(file)
    roles = _roles(table)
    if "phase" in roles:
        sizes = _amplitudes(table, roles["amplitude"]) if "amplitude" in roles else _ones(table, roles)
        levels = sizes * np.exp(1j * _radians(table, roles["phase"]))
    elif {"real", "imaginary"} <= roles.keys():
        levels = table.reals(roles["real"]) + 1j * table.reals(roles["imaginary"])
    else:
        levels = _written_whole(table, roles)
    if not (is_finite := np.isfinite(levels)).all() and len(levels) == len(table.rows):
        raise InputError(f"{file}, line {table.rows[is_finite.argmin()].line}: the reflection is not finite")
    numbering = [roles[role] for role in NUMBERING if role in roles]
    return levels[_order(table, numbering[0])] if numbering and len(levels) == len(table.rows) else levels


def _role(table: Table, column: int) -> str:
    label = table.units(column).replace("_", " ").strip()
    fitting = (role for role, pattern in ROLES.items() if re.search(pattern, label))
    return next(fitting, "unknown") if label or any(table.labels) else "unknown"


def _roles(table: Table) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column in range(len(table.labels)):
        role = _role(table, column)
        if role in ("remark", "setting", "unknown") or (role in NUMBERING and role in roles):
            continue
        if role in roles:
            first, second = table.labels[roles[role]], table.labels[column]
            raise InputError(f"{table.file}: both {first!r} and {second!r} may be the {role}. Keep one of them")
        roles[role] = column
    return roles


def _ask(table: Table, doubt: str) -> InputError:
    return InputError(f"{table.file}: {doubt}? Say so in a header, such as: {HEADER}")


def _ones(table: Table, roles: dict[str, int]) -> Array:
    """With phases alone, every state reflects fully. A column that is not understood may say otherwise."""
    for column in set(range(len(table.labels))) - set(roles.values()):
        if table.is_numeric(column) and _role(table, column) not in ("setting", *NUMBERING):
            raise _ask(table, f"is {table.labels[column] or f'column {column + 1}'!r} the amplitude, and is it in dB")
    return np.ones(len(table.rows))


def _radians(table: Table, column: int) -> Array:
    units = table.units(column)
    # A degree sign from a file that is not in UTF-8 arrives as U+FFFD.
    in_degrees, in_radians = (
        bool(re.search(x, units)) for x in (r"deg|°|[(\[/]\s*[o\ufffd]\s*([)\]]|$)", r"(?<!g)rad")
    )
    if in_degrees == in_radians or re.search(r"π|\bpi\b", units):
        raise _ask(table, f"is {table.labels[column]!r} in degrees or in radians")
    return np.radians(table.reals(column)) if in_degrees else table.reals(column)


def _amplitudes(table: Table, column: int) -> Array:
    units, values = table.units(column), table.reals(column)
    is_loss = LOSS.search(units.replace("_", " "))
    if re.search(r"d ?b|decibel", units):
        if not is_loss and values.max() > MOST_GAIN_DB and not re.search("gain", units):
            raise _ask(table, f"is {table.labels[column]!r} a loss, or a gain")
        gains: Array = amplitude(-abs(values) if is_loss else values)
        return gains
    # A passive surface has no gain, so values from 0 to 1 are not in dB.
    is_linear = "lin" in units or (values.min() >= 0 and 0 < values.max() <= 1)
    if not is_linear or is_loss or re.search(r"power|reflectance|reflectivity|\beffici|%|\^2|\|2", units):
        raise _ask(table, f"is {table.labels[column]!r} a linear amplitude, or in dB")
    return values


def _written_whole(table: Table, roles: dict[str, int]) -> Array:
    """Complex numbers in one column, or bare numbers in one row or one column."""
    columns = [c for c in range(len(table.labels)) if table.is_numeric(c) and _role(table, c) not in NUMBERING]
    values = [table.numbers(column) for column in columns]
    if len(of_complex := [x for x in values if x.dtype.kind == "c"]) == 1 and len(table.rows) > 1:
        return of_complex[0]
    if not any(table.labels) and not roles and 1 in (len(columns), len(table.rows)):
        return read_vector(table.file, "")
    raise _ask(table, "which columns hold the amplitude and the phase, and in which units")


def _order(table: Table, column: int) -> Array:
    """By the states' numbers, in decimal or in binary. Names leave the rows as they are."""
    if not table.is_numeric(column):
        return np.arange(len(table.rows))
    numbers = table.reals(column)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{table.file}: a state stands in several rows. Keep those of one frequency")
    return np.argsort(numbers)
