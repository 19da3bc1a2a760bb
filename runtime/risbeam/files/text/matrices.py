"""A matrix as text."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from risbeam.files.text.labels import meanings_of
from risbeam.files.text.tables import Table, counts, read_table
from risbeam.files.variables import Variable, in_memory, unusable
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError


def text_matrix(file: Path) -> list[Variable]:
    """[rows, columns], named by the file's stem. Where a row or a column may only count, that is left open."""
    table = read_table(file)
    lines = (table.separator.join(row.cells) for row in table.rows)
    if table.rows[1:] and not any(table.labels) and all(re.fullmatch(r"-?\d+,\d+([eE][+-]?\d+)?", x) for x in lines):
        raise InputError(
            f"{table.place(0, 0)}: the row may be two numbers, or one with a decimal comma. "
            "Use decimal points, or semicolons between the columns"
        )
    columns = [column for column in range(len(table.labels)) if _holds_values(table, column)] or [0]
    matrix = np.column_stack([table.numbers(column) for column in columns])

    name = file.stem
    counter = _possible_counter(matrix, columns, has_header=any(table.labels))
    if not counter:
        return [in_memory(name, file, matrix)]
    what, index = counter
    doubt = f"{what} may only count. Name {name}.whole to keep that, or {name}.whole[{index}] for a part"
    return [unusable(name, file, doubt), in_memory(f"{name}.whole", file, matrix)]


def _possible_counter(matrix: Array, columns: list[int], has_header: bool) -> tuple[str, str] | None:
    """The first row or column that may only count, in words, and an index that leaves it out.

    `columns` are the matrix's places in the file.
    """
    if _are_whole(matrix):
        return None
    rows = len(matrix)
    is_line_of_sizes = matrix[0].tolist() in ([rows - 1], [rows - 1, 2])
    if is_line_of_sizes or (not has_header and rows > 1 and counts(matrix[0])):
        return "its first row", "1:"
    for column, values in enumerate(matrix.T):
        if rows > 1 and counts(values):
            return f"its column {columns[column] + 1}", f":,:{column}" if column else ":,1:"
    return None


def _holds_values(table: Table, column: int) -> bool:
    """The others name or number the rows, or hold remarks."""
    label = table.labels[column]
    meanings = meanings_of(table.described(column))
    if not table.is_numeric(column):
        cells = table.column(column)
        names_rows = column == 0 and len(set(cells)) == len(cells) and (len(cells) > 1 or any(table.labels))
        return not names_rows and not meanings & {"remark", "time", "counter", "axis"}
    if re.match(r"[(+-]*\d*[.,]\d", label):
        raise InputError(f"{table.place(0, column)}: the row above it is damaged, or is no header")
    if meanings & {"decibels", "phase", "degrees", "radians"}:
        raise InputError(f"{table.place(0, column)}: it is in dB or is an angle, and a matrix holds linear numbers")
    if re.search(r"\d", label):  # as user1 has
        return True
    is_unnamed_first = column == 0 and not label and any(table.labels)  # as pandas writes its index
    if not is_unnamed_first and not meanings & {"counter", "axis", "time", "frequency"}:
        return True
    values = table.numbers(column)
    if not meanings & {"time", "frequency"} and not _are_whole(values):
        return True
    if (np.diff(values.real) <= 0).any():
        raise InputError(f"{table.place(0, column)}: it numbers the rows, and must rise. Give each matrix row one line")
    return False


def _are_whole(values: Array) -> bool:
    return bool((values == values.real.round()).all())
