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

LIKE_A_NUMBER = re.compile(r"[(\[]?[+-]?[ij]?[\d.]")  # as 0.5+j0.2 is, which is a fault and no name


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
    matrix = np.column_stack([table.bare_numbers(column) for column in columns])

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
    if _are_whole(matrix) and matrix.real.min() >= 0:  # such as a surface's groups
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
        return not _names_rows(table, column) and not meanings & {"remark", "time", "counter", "axis"}
    if re.match(r"[(+-]*\d*[.,]\d", label):
        cause = "the row above it is damaged, or is a header whose labels begin with numbers"
        raise InputError(f"{table.place(0, column)}: {cause}")
    if meanings & {"decibels", "phase", "degrees", "radians"}:
        raise InputError(f"{table.place(0, column)}: it is in dB or is an angle, and a matrix holds linear numbers")
    return not _numbers_rows(table, column, meanings)


def _names_rows(table: Table, column: int) -> bool:
    cells = table.column(column)
    are_names = len(set(cells)) == len(cells) and not any(map(LIKE_A_NUMBER.match, cells))
    return column == 0 and are_names and (len(cells) > 1 or any(table.labels))


def _numbers_rows(table: Table, column: int, meanings: set[str]) -> bool:
    """Whether it is an index, a time or a frequency."""
    label = table.labels[column]
    is_from_pandas = label.startswith("Unnamed: ") or (column == 0 and not label and any(table.labels))
    is_axis = bool(meanings & {"time", "frequency"})
    is_labelled = (is_axis or meanings & {"counter", "axis"}) and not re.search(r"\d", label)  # unlike user1
    if not is_from_pandas and not is_labelled:
        return False
    values = table.numbers(column)
    if not _are_whole(values):
        if not is_axis or values.dtype.kind == "c":
            return False
        if table.separator == " ":
            doubt = "the words above it may be a header or a title. Use commas between the columns, or delete a title"
            raise InputError(f"{table.place(0, column)}: {doubt}")
    if (np.diff(values.real) <= 0).any():
        raise InputError(f"{table.place(0, column)}: it numbers the rows, and must rise. Give each matrix row one line")
    return True


def _are_whole(values: Array) -> bool:
    return bool((values == values.real.round()).all())
