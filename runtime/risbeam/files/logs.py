"""A rig's log, in text or in arrays: the patterns that it applied, and the power that it read under each."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risbeam.files.catalogue import Catalogue
from risbeam.files.formats import format_of, open_variables
from risbeam.files.listing import listing
from risbeam.files.text import log_columns
from risbeam.files.text.labels import meanings_of
from risbeam.files.text.patterns import are_hexadecimal, read_patterns
from risbeam.files.text.readings import in_db
from risbeam.files.text.rows import Row
from risbeam.files.text.tables import Table, read_table
from risbeam.files.variables import FORMATS, Variable
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, reading
from risbeam.support.text import shell_word


class Choices(NamedTuple):
    """What a user says where the log leaves a doubt, or is taken wrongly."""

    patterns: str | None = None  # a variable or a column
    reading: str | None = None
    unit: str | None = None
    sense: str | None = None
    bits: int = 1  # of each element, in a hexadecimal pattern


class Log(NamedTuple):
    patterns: Array  # [T, N]
    readings_db: Array  # [T]
    place: Callable[[int], str]  # where a row is in the file, as the start of a message
    account: str  # of what was read
    is_hexadecimal: bool


def read_log(file: Path, choices: Choices = Choices()) -> Log:  # noqa: B008
    if format_of(file) == "text":
        table = read_table(file)
        return _of_table(table, choices, lambda row: f"{file}, line {table.rows[row].line}: ")
    with ExitStack() as stack:
        return _of_variables(file, open_variables(file, stack), choices)


def _of_table(table: Table, choices: Choices, place: Callable[[int], str]) -> Log:
    if not any(table.labels) and table.rows[0].cells == [str(column) for column in range(len(table.labels))]:
        raise InputError(f"{place(0)}it may be a header that counts the columns. Delete it, or give them names")
    named = {log_columns.column_named(table, "--reading", choices.reading)} if choices.reading else set()
    columns = log_columns.pattern_columns(table, choices.patterns, named)
    first, last = (log_columns.name_of(table, columns[end]) for end in (0, -1))
    if len(columns) == 1:
        cells = table.column(columns[0])
        patterns = read_patterns(cells, choices.bits, place)
        source = f"column {first}"
    else:
        cells = []
        patterns = np.column_stack([table.reals(column) for column in columns])
        source = f"columns {first}..{last}"
    column = named.pop() if named else log_columns.reading_column(table, columns)
    values = table.reals(column)
    units = table.cell_units(column)
    label = table.labels[column]
    levels_db, how = in_db(values, units, label, choices.unit, choices.sense, place)
    account = f"Patterns are from {source}. Readings are from column {log_columns.name_of(table, column)}"
    return Log(patterns, levels_db, place, f"{account}, {how}", are_hexadecimal(cells))


def _of_variables(file: Path, variables: list[Variable], choices: Choices) -> Log:
    def place(row: int) -> str:
        return f"{file}, row {row} (counting from 0): "

    def one(option: str, name: str | None, fitting: list[Variable], usual: set[str]) -> Variable:
        if name:
            return Catalogue(variables).variable(option, name)
        found = [x for x in fitting if meanings_of(x.name) & usual] or fitting
        if len(found) != 1:
            raise InputError(
                f"{file}: name the variable for --{option}. Patterns are a matrix or strings, and the readings "
                f"a vector with one for each, or a part of a matrix, as in trace[:,100].\n{listing(variables)}"
            )
        return found[0]

    real = [x for x in variables if x.dtype.kind != "c" and not x.problem and not x.is_hidden]
    matrices = [x for x in variables if x.texts or (x in real and x.long_axes[1:])]
    if choices.reading:
        matrices = [x for x in matrices if x.name != choices.reading.partition("[")[0]]
    if len(variables) == 1 and len(real) == 1 and len(real[0].shape) == 2:  # one matrix holds both
        rows = [Row(line, [f"{x:.10g}" for x in row]) for line, row in enumerate(real[0].read().tolist())]
        of_columns = choices._replace(patterns=None) if choices.patterns == real[0].name else choices
        return _of_table(Table(file, [""] * real[0].shape[1], rows), of_columns, place)
    of_patterns = one("patterns", choices.patterns, matrices, {"pattern"})
    with reading(file, FORMATS):
        texts = of_patterns.texts() if of_patterns.texts else []
    states = read_patterns(texts, choices.bits, place) if texts else of_patterns.usable().read()
    vectors = [x for x in real if len(x.long_axes) == 1 and not meanings_of(x.name) & log_columns.OF_NO_READING]

    ends = [-1, 0] if of_patterns.matlab and states.ndim > 2 else [0, -1]
    counts = np.take(states.shape, ends).tolist()
    of_readings = one(
        "reading", choices.reading, [x for x in vectors if x.long_axes[0] in counts], log_columns.OF_A_READING
    )
    if of_readings.usable().dtype.kind == "c" or of_readings.long_axes not in ([count] for count in counts):
        raise InputError(f"{file}: the readings must be real, with one for each pattern, and they are {of_readings}")
    values = of_readings.read().ravel().astype(float)
    patterns = np.moveaxis(states, ends[counts.index(len(values))], 0).reshape(len(values), -1)
    levels_db, how = in_db(values, [""] * len(values), of_readings.name, choices.unit, choices.sense, place)
    account = f"Patterns are from {shell_word(of_patterns.name)}. Readings are from {shell_word(of_readings.name)}"
    return Log(patterns, levels_db, place, f"{account}, {how}", are_hexadecimal(texts))
