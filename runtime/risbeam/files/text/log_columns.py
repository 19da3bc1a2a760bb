"""Which columns of a log hold the patterns, and which one the readings."""

from __future__ import annotations

import re
from collections import Counter, defaultdict

import numpy as np

from risbeam.files.text.cells import number
from risbeam.files.text.labels import meanings_of
from risbeam.files.text.patterns import states_in
from risbeam.files.text.rows import SAMPLED_ROWS
from risbeam.files.text.tables import Table
from risbeam.support.errors import InputError
from risbeam.support.text import shell_word

STATE = re.compile(r"true|false|-1|\d{1,2}([.,]0*(e.0[01])?)?", re.IGNORECASE)
OF_A_READING = {"power", "loss", "amplitude", "decibels", "watts"}
OF_NO_READING = {"other", "phase", "degrees", "radians", "scan", "remark"}
OF_A_RECORD = {"counter", "frequency", "setting"}  # unless the label also names a reading


def pattern_columns(table: Table, name: str | None, taken: set[int]) -> list[int]:
    """One of strings, or one for each element. `name` is that one's, or FIRST..LAST."""
    if name and ".." in name and name not in table.labels:
        first, last = (column_named(table, "--patterns", end) for end in name.split("..", 1))
        return list(range(first, last + 1) if first <= last else range(first, last - 1, -1))
    if name:
        return [column_named(table, "--patterns", name)]
    lengths = {column: _pattern_length(table, column) for column in range(len(table.labels)) if column not in taken}
    strings = [column for column, length in lengths.items() if length]
    strings = [column for column in strings if "pattern" in meanings_of(table.labels[column])] or strings
    elements = _element_columns(table, {*strings, *taken})
    # A few flags beside a string are no pattern, and nor is a short number beside many columns.
    if len(elements) > max((lengths[column] for column in strings), default=1):
        return elements
    if len(strings) != 1:
        raise _ask(table, "which column holds the patterns, with --patterns NAME, or which ones, with FIRST..LAST")
    return strings


def reading_column(table: Table, of_patterns: list[int]) -> int:
    """The one whose label names a reading, or else the only one that may be any. It must both rise and fall."""
    possible = []
    labelled = []
    for column, label in enumerate(table.labels):
        meanings = meanings_of(label)
        if column in of_patterns or meanings & OF_NO_READING or not table.is_numeric(column):
            continue
        steps = np.diff([found.value.real for found in map(number, table.column(column)) if found])
        rises_and_falls = (steps < 0).any() and (steps > 0).any()
        if meanings & OF_A_READING and steps.any():
            labelled.append((column, rises_and_falls))
        elif rises_and_falls and not meanings & OF_A_RECORD:
            possible.append(column)
    # A log that is sorted by its readings has no other column that could be them.
    found = [column for column, is_lively in labelled if is_lively or not possible] if labelled else possible
    if len(found) != 1:
        raise _ask(table, "which column holds the readings, with --reading")
    return found[0]


def column_named(table: Table, option: str, name: str) -> int:
    """By its label, or by its number from 1."""
    found = [c for c, label in enumerate(table.labels) if name.strip().casefold() in label.casefold().split("\n")]
    found = found or [c for c in range(len(table.labels)) if str(c + 1) == name]
    if len(found) != 1:
        raise InputError(f"{option} {shell_word(name)} is not one column of {table.file}.\n{_listed(table)}")
    return found[0]


def name_of(table: Table, column: int) -> str:
    return shell_word(table.labels[column].partition("\n")[0] or column + 1)


def _ask(table: Table, question: str) -> InputError:
    return InputError(f"{table.file}: say {question}.\n{_listed(table)}")


def _listed(table: Table) -> str:
    names = [name_of(table, column) for column in range(len(table.labels))]
    return f"Its columns are {', '.join(names if len(names) < 13 else [*names[:6], '...', *names[-6:]])}"


def _pattern_length(table: Table, column: int) -> int:
    """How many states most cells hold, or 0 if they are no patterns, as a clock's digits are not."""
    cells = table.column(column)[:SAMPLED_ROWS]
    meanings = meanings_of(table.labels[column])
    lengths = Counter(len(states) for cell in cells if (states := states_in(cell)))
    if meanings - {"pattern"} or 2 * lengths.total() <= len(cells):
        return 0
    ((length, _),) = lengths.most_common(1)
    if "pattern" in meanings or cells[0].lower().startswith("0x"):
        return length if length > 1 else 0
    only_rises = len(cells) > 3 and cells == sorted(cells)
    return length if length > 3 and not only_rises else 0


def _element_columns(table: Table, taken: set[int]) -> list[int]:
    """Those whose labels differ only in their numbers, in the order of those. With no labels, all that hold states."""
    names = [label.partition("\n")[0].lower() for label in table.labels]
    of_states = _state_columns(table, taken)
    families = defaultdict(list)
    for column, name in enumerate(names):
        if re.search(r"\d", name) and (column in of_states or not table.is_numeric(column)):
            families[re.sub(r"\d+", "0", name)].append(column)
    numbered = [family for family in families.values() if len(set(family) & set(of_states)) > 1]
    if len({len(family) for family in numbered}) == 1:  # several boards are of one size
        return [column for family in numbered for column in _in_order(table, family, names)]
    unnamed = [column for column in of_states if len(names[column]) < 2 or not meanings_of(names[column])]
    return unnamed if all(len(names[column]) < 2 for column in unnamed) else []


def _state_columns(table: Table, taken: set[int]) -> list[int]:
    """Those that hold small whole numbers, which recur and are no larger than those of the other columns."""
    values = {}
    for column in set(range(len(table.labels))) - taken:
        cells = table.column(column)[:SAMPLED_ROWS]
        small = [found.value.real for cell in cells if STATE.fullmatch(cell) and (found := number(cell))]
        if 2 * len(small) > len(cells) and (len(set(cells)) < len(cells) or len(cells) < 3):
            values[column] = small
    highest = np.median([max(small) for small in values.values()] or 0)
    return sorted(column for column, small in values.items() if np.median(small) <= max(highest, 1) + 2)


def _in_order(table: Table, family: list[int], names: list[str]) -> list[int]:
    numbers = {column: [int(x) for x in re.findall(r"\d{1,9}", names[column])] for column in family}
    ordered = sorted(family, key=numbers.__getitem__)
    last = [numbers[column][-1] for column in ordered]
    is_grid = len({x // 10 for x in last}) * len({x % 10 for x in last}) == len(set(last)) and last[0] > 10  # e11, e12
    for before, after, column in zip(last, last[1:], ordered, strict=False):
        if after not in (before + 1, last[0]) and not is_grid:
            raise InputError(f"{table.file}: the column after {table.labels[column]!r} is missing or repeated")
    return ordered
