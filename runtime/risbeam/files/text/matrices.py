"""A matrix as text."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from risbeam.files.text.labels import meanings_of
from risbeam.files.text.tables import Table, read_table
from risbeam.files.variables import Variable, in_memory, unusable
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

LEAST_COUNTED = 3  # a shorter first column that counts is as likely to be values


def text_matrix(file: Path) -> list[Variable]:
    """[rows, columns], named by the file's stem. Where its first row or column may only count, that is left open."""
    table = read_table(file)
    columns = range(_has_row_labels(table), len(table.labels))
    if len(columns) > 1 and re.fullmatch(r"[^\d#]+", "".join(table.column(-1))) and not table.is_numeric(-1):
        columns = columns[:-1]  # remarks
    _refuse_decimal_commas(table, len(columns))
    for column in columns:
        if re.match(r"[(+-]*\d*[.,]\d", table.labels[column]):
            raise InputError(f"{table.place(0, column)}: the row above it is damaged, or is no header")
        if meanings_of(table.described(column)) & {"decibels", "degrees", "radians"}:
            raise InputError(f"{table.place(0, column)}: it is in dB or is an angle, and a matrix holds linear numbers")
    matrix = np.column_stack([table.numbers(column) for column in columns])
    name = file.stem

    may_be_header = not any(table.labels) and _only_counts(matrix[0], matrix[1:], starts=(0,), least=2)
    may_be_index = not columns.start and _only_counts(matrix[:, 0], matrix[:, 1:], starts=(0, 1), least=LEAST_COUNTED)
    if not may_be_header and not may_be_index:
        return [in_memory(name, file, matrix)]
    what, rest = ("row", "1:") if may_be_header else ("column", ":,1:")
    doubt = f"its first {what} may only count. Name {name}.whole to keep that, or {name}.whole[{rest}] to leave it out"
    return [unusable(name, file, doubt), in_memory(f"{name}.whole", file, matrix)]


def _only_counts(first: Array, others: Array, starts: tuple[int, ...], least: int) -> bool:
    """Whether these go up by one from such a start, while the others are not all whole numbers."""
    return len(first) >= least and _counts(first, starts) and bool((others != others.real.round()).any())


def _counts(values: Array, starts: tuple[int, ...]) -> bool:
    return values[0] in starts and bool((np.diff(values) == 1).all())


def _has_row_labels(table: Table) -> bool:
    """Whether the first column names the rows, or numbers them under a label that says so."""
    if len(table.labels) < 2:
        return False
    cells = table.column(0)
    label = table.labels[0]
    if not table.is_numeric(0):
        return len(set(cells)) == len(cells) and (len(cells) > 1 or any(table.labels))
    says_so = not label or (bool(meanings_of(label) & {"counter", "axis"}) and not re.search(r"\d", label))
    numbers = table.numbers(0)
    return any(table.labels) and says_so and bool((numbers == numbers.real.round()).all())


def _refuse_decimal_commas(table: Table, width: int) -> None:
    if width == 2 and len(table.rows) > 1 and not any(table.labels) and table.separator == ",":
        lines = [",".join(row.cells) for row in table.rows]
        if all(re.fullmatch(r"-?\d+,\d+([eE][+-]?\d+)?", line) for line in lines):
            raise InputError(
                f"{table.file}, line {table.rows[0].line}: {lines[0]!r} may be two numbers, "
                "or one with a decimal comma. Use decimal points, or semicolons between the columns"
            )
