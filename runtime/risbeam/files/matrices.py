"""A matrix as text."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from risbeam.files.tables import Table, read_table
from risbeam.files.variables import Variable, in_memory
from risbeam.support.errors import InputError

ROW_NUMBER = re.compile(r"|#|no\.?|nr|id|idx|index|row|element|user|antenna|sample|[kmn]", re.IGNORECASE)


def text_matrix(file: Path) -> Variable:
    """[rows, columns], named by the file's stem."""
    table = read_table(file)
    columns = range(_has_row_labels(table), len(table.labels))
    if len(columns) > 1 and re.fullmatch(r"[^\d#]+", "".join(table.column(-1))) and not table.is_numeric(-1):
        columns = columns[:-1]  # remarks
    if len(columns) == 2 and len(table.rows) > 1 and not any(table.labels) and table.separator == ",":
        lines = [",".join(row.cells) for row in table.rows]
        if all(re.fullmatch(r"-?\d+,\d+([eE][+-]?\d+)?", line) for line in lines):
            raise InputError(
                f"{file}, line {table.rows[0].line}: {lines[0]!r} may be two numbers, or one with a decimal comma. "
                "Use decimal points, or semicolons between the columns"
            )
    for column in columns:
        if unit := re.search(r"\b(db|deg|degrees|rad|radians)\b|°", table.units(column)):
            raise InputError(f"{table.place(0, column)}: it is in {unit[0]}, and a matrix holds linear numbers")
    return in_memory(file.stem, file, np.column_stack([table.numbers(column) for column in columns]))


def _has_row_labels(table: Table) -> bool:
    """Whether the first column names or numbers the rows."""
    if len(table.labels) < 2:
        return False
    cells, label = table.column(0), table.labels[0]
    if not table.is_numeric(0):
        return len(set(cells)) == len(cells) and (len(cells) > 1 or any(table.labels))
    return any(table.labels) and bool(ROW_NUMBER.fullmatch(label)) and all(map(str.isdecimal, cells))
