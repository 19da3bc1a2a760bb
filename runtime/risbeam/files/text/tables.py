"""Tables in text files, as programs, spreadsheets and people write them. Logs, state tables and matrices are such."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from risbeam.files.text.cells import number
from risbeam.files.text.rows import SAMPLED_ROWS, Row, read_rows
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?\b.*|end|eof", re.IGNORECASE)
SENTENCE = re.compile(r"[^\W\d]{2,}\W* .*[^\W\d]{2}.*")
NO_VALUE = re.compile(r"#[A-Z/0-9]+[!?]?|n/?a", re.IGNORECASE)
PATTERN = re.compile(r"['(\[]?\d(?:[\d\s,]|\.(?!\d))*[)\]]?|0x[\da-f]+|(?=.*\d)[\da-f]{4,}", re.IGNORECASE)
UNIT = re.compile(r"|-|[(\[].*[)\]]|(in )?(db[a-z]*|deg\w*|rad\w*|lin\w*|[°%s]|[munpμ]?[wv]|[kmg]?hz)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    file: Path
    labels: list[str]  # one for each column, and empty without a header. A row of units adds a second line
    rows: list[Row]  # with one cell for each column
    separator: str = ""

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def place(self, row: int, column: int) -> str:
        label = f" ({self.labels[column]!r})" if self.labels[column] else ""
        return f"{self.file}, line {self.rows[row].line}, column {column + 1}{label}"

    def is_numeric(self, column: int) -> bool:
        """Whether most of its cells are."""
        return 2 * sum(number(row.cells[column]) is not None for row in self.rows) > len(self.rows)

    def numbers(self, column: int) -> Array:
        """Complex if a cell is written so, and else real."""
        values = []
        for row, cell in enumerate(self.column(column)):
            if (found := number(cell)) is None:
                fault = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
                raise InputError(f"{self.place(row, column)}: {fault}")
            values.append(found.value)
        return np.array(values)

    def reals(self, column: int) -> Array:
        values = self.numbers(column)
        if values.dtype.kind == "c":
            raise InputError(f"{self.place(int(abs(values.imag).argmax()), column)}: it must be real, and is complex")
        return values

    def cell_units(self, column: int) -> list[str]:
        """Each cell's, in lower case."""
        return [found.unit if (found := number(cell)) else "" for cell in self.column(column)]

    def described(self, column: int) -> str:
        """Its label, and any unit that its cells carry."""
        return " ".join([self.labels[column], *sorted(set(self.cell_units(column)))])


def read_table(file: Path) -> Table:
    """Titles, comments, blank lines, blank columns, and totals or remarks at the end are left out. No other row is."""
    rows, separator = read_rows(file)
    start, numeric = _first_of_body(file, rows)
    repeated = {tuple(row.cells) for row in rows[:start]}  # a rig that appends to a log may write its header again
    body = [row for row in rows[start:] if not row.is_comment and tuple(row.cells) not in repeated]
    while len(body) > 1 and _is_footer(body[-1], separator):
        body.pop()
    for row in rows[:start]:
        if len(words := " ".join(row.cells).split()) == 2 and words[1] == "*" and number(words[0]):
            raise InputError(f"{file}, line {row.line}: this is MATLAB's display, which rounds. Use writematrix")

    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    header = _header(file, rows[:start], body, width, separator)
    width = max(width, len(header))
    for row in body:
        if len(row.cells) > width or len(row.cells) <= max(numeric):
            raise InputError(f"{file}, line {row.line}: it has {len(row.cells)} values, and the table {width} columns")
        row.cells.extend([""] * (width - len(row.cells)))
    header += [""] * (width - len(header))
    kept = [column for column in range(width) if header[column] or any(row.cells[column] for row in body)]
    if len(kept) < width:
        body = [Row(row.line, [row.cells[column] for column in kept]) for row in body]
    return Table(file, [header[column] for column in kept], body, separator)


def _is_footer(row: Row, separator: str) -> bool:
    is_remark = (len(row.cells) == 1 or separator == " ") and SENTENCE.fullmatch(" ".join(row.cells))
    return bool(is_remark or SUMMARY.fullmatch(next(filter(None, row.cells))))


def _first_of_body(file: Path, rows: list[Row]) -> tuple[int, list[int]]:
    """Where the values begin, and the columns that hold numbers."""
    sample = [row for row in rows if not row.is_comment and any(map(_is_value, row.cells))][-SAMPLED_ROWS:]
    counts = Counter(column for row in sample for column, cell in enumerate(row.cells) if _is_value(cell))
    numeric = sorted(column for column, count in counts.items() if 2 * count > len(sample))
    if not numeric:
        raise InputError(f"{file} holds text, and no table of numbers")

    def values_in(row: Row) -> int:
        return 0 if row.is_comment else sum(c < len(row.cells) and _is_value(row.cells[c]) for c in numeric)

    start = next((index for index, row in enumerate(rows) if values_in(row) == len(numeric)), rows.index(sample[0]))
    # A faulty first row is refused with the others, and must not pass for a title.
    while start and (above := rows[start - 1]).line == rows[start].line - 1 and not above.is_comment:
        is_value_first = _is_value(above.cells[0]) or NO_VALUE.fullmatch(above.cells[0])
        if "*" in above.cells or (not is_value_first and 2 * values_in(above) < len(numeric)):
            break
        start -= 1
    return start + _counts_columns(rows, start), numeric


def _is_value(cell: str) -> bool:
    """A number, or a pattern of states."""
    return number(cell) is not None or bool(PATTERN.fullmatch(cell))


def _counts_columns(rows: list[Row], index: int) -> bool:
    """Whether this row is a header that names the columns 0, 1, 2 and so on, as pandas does."""
    cells = rows[index].cells
    below = rows[index + 1 : index + 12]
    counted = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 7]
    labels = [cell for cell in cells if not cell.isdecimal()]
    if not below or not counted or counted[0] > 1 or (np.diff(counted) != 1).any() or any(map(_is_value, labels)):
        return False
    if index and rows[index - 1].line == rows[index].line - 1 and len(rows[index - 1].cells) >= len(cells) > 1:
        return False  # it has a header above it
    if labels:
        return (not cells[0] and bool(below[0].cells[0])) or len(counted) > 4
    is_over_complex = all((found := number(cell)) and isinstance(found.value, complex) for cell in below[0].cells)
    are_states = len({cell for row in below for cell in row.cells[1:-1]}) <= 16
    is_over_a_log = (
        len(cells) > 4 and len(below) > 10 and are_states and all(row.cells[1:-1] != cells[1:-1] for row in below)
    )
    return counted[0] == 0 and (is_over_a_log or is_over_complex)


def _header(file: Path, above: list[Row], body: list[Row], width: int, separator: str) -> list[str]:
    """The labels in the row above the values, or in the two if the second gives the units."""
    if not above:
        return []
    *earlier, last = above
    labels = list(last.cells)
    if earlier and all(map(UNIT.fullmatch, labels)) and len(earlier[-1].cells) >= max(len(labels), width - 1):
        labels = ["\n".join(pair).strip() for pair in zip_longest(earlier[-1].cells, labels, fillvalue="")]
    elif any(map(_is_value, labels)) and not _counts_columns([*above, *body[:12]], len(earlier)):
        if len(labels) == width and last.line == body[0].line - 1 and not last.is_comment and width > 2:
            raise InputError(
                f"{file}, line {last.line}: it mixes numbers and text, so it is neither a header nor values"
            )
        return []  # a setting and its value

    is_adjacent = last.line == body[0].line - 1 and not last.is_comment
    if len(labels) == width - 1 and is_adjacent:
        if all(row.cells[0] == str(count) for count, row in enumerate(body, 1)):
            return ["", *labels]  # R gives its rows' numbers no label
        if separator == "," and width > 2 and all(row.cells[-1].isdecimal() for row in body):
            raise InputError(
                f"{file}, line {body[0].line}: the rows have one value more than the header. "
                "With decimal commas, use semicolons between the columns"
            )
    is_title = len(labels) < width or (len(labels) > width and (last.is_comment or separator == " "))
    return [] if is_title else labels
