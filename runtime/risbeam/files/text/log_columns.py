"""Which columns of a log hold the patterns, and which one the readings. Where two could, the user is asked."""

from __future__ import annotations

import math
import re
from collections import defaultdict

from risbeam.files.text.labels import meanings_of
from risbeam.files.text.patterns import states_in
from risbeam.files.text.tables import Table, counts
from risbeam.support.errors import InputError
from risbeam.support.text import shell_word

STATE = re.compile(r"true|false|\d+([.,]0*(e\+0\d)?)?", re.IGNORECASE)
OF_A_READING = {"power", "loss", "amplitude", "decibels", "watts"}
OF_NO_READING = {"time", "other", "phase", "degrees", "radians", "scan", "remark"}
SURE_STRING = re.compile(r"[01]{4,}|.?0x\w+", re.IGNORECASE)
SHORTEST_STRING = 4  # of states, in a column whose label does not say that it holds them
FOR_PATTERNS = "with --patterns NAME, or which ones, with FIRST..LAST. They are states, not numbers in a codebook"


def pattern_columns(table: Table, name: str | None, taken: set[int]) -> list[int]:
    """One of strings, or one for each element. `name` is that one's, or FIRST..LAST."""
    if name and ".." in name and name not in table.labels:
        first, last = (column_named(table, "--patterns", end) for end in name.split("..", 1))
        return list(range(first, last + 1) if first <= last else range(first, last - 1, -1))
    if name:
        return [column_named(table, "--patterns", name)]
    free = {column: label for column, label in enumerate(table.labels) if column not in taken}
    families = defaultdict(list)  # of labels that differ only in their numbers
    for column, label in free.items():
        if label:
            families[re.sub(r"\d+", "0", label.lower())].append(column)
    found = [x for x in families.values() if _may_be_patterns([meanings_of(free[column]) for column in x])]
    unknown = [column for column, label in free.items() if not meanings_of(label)]
    if not found:
        found = [[column] for column in unknown if _is_string(table.rows[0].cells[column])]
    elif "pattern" not in meanings_of(free[found[0][0]]):  # numbered columns may also be something else
        found += [[column] for column in unknown if all(map(SURE_STRING.fullmatch, table.column(column)))]
    if not found and not any(table.labels):
        of_states = [column for column in free if all(map(STATE.fullmatch, table.column(column)))]
        if len(of_states) == len(table.labels) - 1 and not any(counts(table.reals(x)) for x in of_states):
            found = [of_states]
    if len(found) != 1:
        raise _ask(table, f"which column holds the patterns, {FOR_PATTERNS}")
    return _in_order(table, found[0]) if any(table.labels) else found[0]


def _may_be_patterns(meanings: list[set[str]]) -> bool:
    """From those of the labels of one family. An element may be called s11, as long as the others are no readings."""
    if all(x & (OF_A_READING | {"time", "other"}) for x in meanings):
        return False
    return len(meanings) > 1 or meanings[0] == {"pattern"}


def _is_string(cell: str) -> bool:
    return len(states_in(cell)) >= SHORTEST_STRING or "0x" in cell.lower()


def reading_column(table: Table, of_patterns: list[int]) -> int:
    """The one whose label names a power or a loss, or else the only one that could hold any reading."""
    meanings = {column: meanings_of(label) for column, label in enumerate(table.labels) if column not in of_patterns}
    found = [column for column, x in meanings.items() if x & OF_A_READING and not x & OF_NO_READING]
    if not any(meanings[column] & {"power", "loss"} for column in found):
        unknown = (column for column, x in meanings.items() if x <= {"linear"} and table.is_numeric(column))
        found += [column for column in unknown if not counts(table.numbers(column))]
    if len(found) != 1 or (table.rows[1:] and len(set(table.column(found[0]))) == 1):  # a constant is a setting
        raise _ask(table, "which column holds the readings, with --reading")
    return found[0]


def column_named(table: Table, option: str, name: str) -> int:
    """By its label, or by its number from 1."""
    found = [c for c, label in enumerate(table.labels) if name.strip().casefold() in label.casefold().split("\n")]
    found = found or [c for c in range(len(table.labels)) if str(c + 1) == name]
    if len(found) != 1:
        raise _ask(table, f"one column with {option}, which {shell_word(name)} is not")
    return found[0]


def name_of(table: Table, column: int) -> str:
    return shell_word(table.labels[column].partition("\n")[0] or column + 1)


def _ask(table: Table, question: str) -> InputError:
    names = [name_of(table, column) for column in range(len(table.labels))]
    listed = ", ".join(names if len(names) < 13 else [*names[:6], "...", *names[-6:]])
    return InputError(f"{table.file}: say {question}.\nIts columns are {listed}")


def _in_order(table: Table, family: list[int]) -> list[int]:
    """By the numbers in their labels, which must fill a line or a grid."""
    numbers = {column: tuple(int(x[:9]) for x in re.findall(r"\d+", table.labels[column])) for column in family}
    places = math.prod(max(axis) - min(axis) + 1 for axis in zip(*numbers.values(), strict=True))
    if not places == len(set(numbers.values())) == len(family):
        first = name_of(table, family[0])
        raise _ask(table, f"--patterns FIRST..LAST if none is missing: those like {first} skip or repeat a number")
    return sorted(family, key=numbers.__getitem__)
