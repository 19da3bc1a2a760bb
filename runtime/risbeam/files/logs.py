"""A rig's log: the patterns that it applied, and the power that it read under each."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risbeam.files.cells import number
from risbeam.files.formats import format_of, open_variables
from risbeam.files.listing import listing
from risbeam.files.rows import SAMPLED_ROWS, Row
from risbeam.files.tables import Table, read_table
from risbeam.files.variables import FORMATS, Variable
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, reading
from risbeam.support.text import shell_word

READING = re.compile(r"pow|pwr|rs[sr]|db|reading|level|signal|s21|sn[ri]|sinr|loss|watt|\b[munpμ]?w\b(?!/)")
NOT_RECEIVED = re.compile(r"\btx|transmit|noise")
PATTERN = re.compile(r"pattern|state|config|code|bits|mask")
COUNTER = re.compile(r"time|date|index|step|freq|temp|trial|iter|\b(id|no|n|row|run|sample)\b|^#$")
STATE = re.compile(r"true|false|-1|\d{1,2}([.,]0*(e.0[01])?)?", re.IGNORECASE)
WATTS = re.compile(r"(milli|micro|[munpμ\ufffd])?(watts?|w)\b(?!/)")
PREFIX_DB = {None: 30, "m": 0, "milli": 0, "n": -60, "p": -90}  # against 1 mW. Any other prefix is micro


class Log(NamedTuple):
    patterns: Array  # [T, N]
    readings_db: Array  # [T]
    place: Callable[[int], str]  # where a row is in the file, as the start of a message


def read_log(file: Path, patterns: str | None = None, reading: str | None = None) -> Log:
    """`patterns` and `reading` name a variable or a column, where the log leaves a doubt."""
    if format_of(file) == "text":
        table = read_table(file)
        return _of_table(table, patterns, reading, lambda row: f"{file}, line {table.rows[row].line}: ")
    with ExitStack() as stack:
        return _of_variables(file, open_variables(file, stack), patterns, reading)


def _of_table(table: Table, patterns: str | None, reading: str | None, place: Callable[[int], str]) -> Log:
    named = {_column_named(table, "--reading", reading)} if reading else set()
    if patterns:
        strings, elements = [_column_named(table, "--patterns", patterns)], []
    else:
        strings = [column for column in range(len(table.labels)) if _pattern_length(table, column)]
        strings = [column for column in strings if PATTERN.search(_words(table.labels[column]))] or strings
        elements = _element_columns(table, {*strings, *named})
    # A few flags beside a string are no pattern, and nor is a short number beside many columns.
    if len(elements) > max((_pattern_length(table, column) for column in strings), default=1):
        used, states = elements, np.column_stack([table.reals(column) for column in elements])
    elif len(strings) == 1:
        used, states = strings, _digits(table.column(strings[0]), place)
    else:
        raise InputError(
            f"{table.file} must give each pattern as a column for each element, or as one string of digits. "
            f"Name that column with --patterns.\n{_columns(table)}"
        )
    column = named.pop() if named else _reading_column(table, set(used))
    return Log(states, _in_db(table.reals(column), table.units(column), place), place)


def _words(label: str) -> str:
    return label.lower().replace("_", " ")


def _pattern_length(table: Table, column: int) -> int:
    """How many states most cells hold, or 0 if they are no patterns, as a clock's digits are not."""
    cells, label = table.column(column), _words(table.labels[column])
    if COUNTER.search(label) or (READING.search(label) and not PATTERN.search(label)):
        return 0
    lengths = Counter(len(states) for cell in cells[:SAMPLED_ROWS] if (states := _states_in(cell)))
    if 2 * lengths.total() <= len(cells[:SAMPLED_ROWS]):
        return 0
    length = lengths.most_common(1)[0][0]
    if PATTERN.search(label):
        return length * (length > 1)
    return length * (length > 3 and not (len(cells) > 3 and cells == sorted(cells)))


def _states_in(cell: str) -> list[str]:
    """The states of "0110", "0 1 1 0" or "[0, 1, 1, 0]", or none."""
    text = cell.strip("'\"[]() ").removeprefix("0b")
    if text.isascii() and text.isdecimal():
        return list(text)
    words = [
        word.removesuffix(".") for word in re.split(r",? +|," if " " in text or text.count(",") > 1 else " ", text)
    ]
    return words if len(words) > 1 and all(re.fullmatch("[0-9]{1,5}", word) for word in words) else []


def _digits(cells: list[str], place: Callable[[int], str]) -> Array:
    patterns = [_states_in(cell) for cell in cells]
    elements = Counter(map(len, filter(None, patterns))).most_common(1)
    for row, (cell, states) in enumerate(zip(cells, patterns, strict=True)):
        if not states or len(states) != elements[0][0]:
            fault = f"has {len(states)} states, and most have {elements[0][0]}" if states else "is not all digits"
            raise InputError(
                f"{place(row)}the pattern {cell[:40]!r} {fault}. "
                "A spreadsheet drops leading zeros and rounds long numbers, unless their column is text"
            )
    return np.array(patterns, np.float32)


def _element_columns(table: Table, taken: set[int]) -> list[int]:
    """Columns whose labels differ only in their numbers, in the order of those. Or else all that hold states."""
    names = [_words(label.partition("\n")[0]) for label in table.labels]
    of_states = _state_columns(table, taken)
    families = defaultdict(list)
    for column, name in enumerate(names):
        if re.search(r"\d", name) and (column in of_states or not table.is_numeric(column)):
            families[re.sub(r"\d+", "0", name)].append(column)
    numbered = [family for family in families.values() if len(set(family) & set(of_states)) > 1]
    if not numbered:
        return [
            column for column in of_states if not COUNTER.search(names[column]) and not READING.search(names[column])
        ]
    return [column for family in numbered for column in _in_order(table, family, names)]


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


def _reading_column(table: Table, of_patterns: set[int]) -> int:
    """The one that is labelled as a received power and varies, or else the only one that both rises and falls."""
    labels = {c: _words(label) for c, label in enumerate(table.labels) if c not in of_patterns}
    steps = {
        column: np.diff([x.value.real for x in map(number, table.column(column)) if x])
        for column in labels
        if table.is_numeric(column) and not NOT_RECEIVED.search(labels[column])
    }
    labelled = [column for column in steps if READING.search(labels[column])]
    others = [column for column in steps if not COUNTER.search(labels[column])]
    found = [c for c in labelled if steps[c].any()] or [c for c in others if (steps[c] < 0).any()] or labelled or others
    if len(found) != 1:
        raise InputError(f"{table.file}: say which column holds the readings, with --reading.\n{_columns(table)}")
    return found[0]


def _column_named(table: Table, option: str, name: str) -> int:
    found = [c for c, label in enumerate(table.labels) if name.strip().casefold() in label.casefold().split("\n")]
    found = found or [c for c in range(len(table.labels)) if str(c + 1) == name]
    if len(found) != 1:
        raise InputError(f"{option} {shell_word(name)} is not one column of {table.file}.\n{_columns(table)}")
    return found[0]


def _columns(table: Table) -> str:
    names = [shell_word(label.partition("\n")[0] or column) for column, label in enumerate(table.labels, 1)]
    return f"Its columns are {', '.join(names if len(names) < 13 else [*names[:6], '...', *names[-6:]])}"


def _in_db(readings: Array, label: str, place: Callable[[int], str]) -> Array:
    """Readings are in dB unless their label says otherwise. A loss is turned into a gain."""
    label = _words(label).replace("power", " ")
    watts = next((found for word in re.findall(r"[\w/\ufffd]+", label) if (found := WATTS.fullmatch(word))), None)
    if "db" in label or not (watts or re.search(r"\blin", label)):
        if "db" not in label and 0 < readings.min() <= readings.max() < 0.1:
            raise InputError(f"{place(0)}the readings look linear. Convert them to dB, or put mW or W in their label")
        return -abs(readings) if re.search("loss|atten", label) else readings
    if (readings <= 0).any():
        raise InputError(f"{place(int((readings <= 0).argmax()))}a linear power must be above 0")
    in_db: Array = 10 * np.log10(readings) + (PREFIX_DB.get(watts[1], -30) if watts else 0)
    return in_db


def _of_variables(file: Path, variables: list[Variable], patterns: str | None, reading: str | None) -> Log:
    def place(row: int) -> str:
        return f"{file}, row {row} (counting from 0): "

    def one(option: str, name: str | None, fitting: list[Variable], usual: re.Pattern[str]) -> Variable:
        found = [x for x in fitting if x.name == name or not name]
        found = [x for x in found if usual.search(_words(x.name))] or found
        if len(found) != 1:
            what = "a matrix or strings of states" if usual is PATTERN else "a vector with one for each pattern"
            raise InputError(f"{file}: name the variable for {option}, which is {what}.\n{listing(variables)}")
        return found[0]

    real = [x for x in variables if x.dtype.kind != "c" and not x.problem and not x.is_hidden]
    vectors = [x for x in real if len(x.long_axes) == 1 and (reading or not NOT_RECEIVED.search(_words(x.name)))]
    of_patterns = one(
        "--patterns", patterns, [x for x in variables if x.texts or (x in real and x.long_axes[1:])], PATTERN
    )
    states = _patterns_of(of_patterns, place)
    if not vectors and states.ndim == 2:  # one matrix holds both
        rows = [Row(line, [f"{x:.10g}" for x in row]) for line, row in enumerate(states.tolist())]
        return _of_table(Table(file, [""] * states.shape[1], rows), None, reading, place)

    ends = [-1, 0] if of_patterns.matlab and states.ndim > 2 else [0, -1]
    of_readings = one(
        "--reading", reading, [x for x in vectors if x.long_axes[0] in np.take(states.shape, ends)], READING
    )
    readings = of_readings.read().ravel()
    states = np.moveaxis(states, next(axis for axis in ends if states.shape[axis] == len(readings)), 0)
    return Log(states.reshape(len(readings), -1), _in_db(readings.astype(float), of_readings.name, place), place)


def _patterns_of(variable: Variable, place: Callable[[int], str]) -> Array:
    with reading(variable.file, FORMATS):
        return _digits(variable.texts(), place) if variable.texts else variable.read()
