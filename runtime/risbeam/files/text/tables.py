"""Tables in text files, as programs, spreadsheets and people write them. Logs, state tables and matrices are such."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from statistics import mode

import numpy as np

from risbeam.files.text.cells import is_number, is_value, number, shown_marks
from risbeam.files.text.rows import SAMPLED_ROWS, Row, read_rows
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|avg|summe|somme|suma)s?\b.*", re.IGNORECASE)
NO_VALUE = re.compile(r"#\S+|n/?a|err:\d+", re.IGNORECASE)
UNIT = re.compile(r"|-|[(\[].*[)\]]|(in )?(db[a-z]*|deg\w*|rad\w*|lin\w*|[°%s]|[munpμ]?[wv]|[kmg]?hz)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    file: Path
    labels: list[str]  # one for each column, and empty without a header. A row of units adds a second line
    rows: list[Row]  # with one cell for each column
    separator: str = ""
    decimal_marks: str = "."  # both, where the file leaves that open

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def place(self, row: int, column: int) -> str:
        label = f" ({self.labels[column]!r})" if self.labels[column] else ""
        return f"{self.file}, line {self.rows[row].line}, column {column + 1}{label}"

    def is_numeric(self, column: int) -> bool:
        """Whether any of its cells is. The others are then faults."""
        return any(map(is_number, self.column(column)))

    def numbers(self, column: int) -> Array:
        """Complex if a cell is written so, and else real."""
        values = []
        for row, cell in enumerate(self.column(column)):
            readings = {found.value for mark in self.decimal_marks if (found := number(cell, mark))}
            if not readings:
                raise InputError(f"{self.place(row, column)}: {self._fault(cell, row)}")
            if len(readings) > 1 and re.search("[.,]", cell):
                doubt = "may have a decimal mark or a thousands separator. Save it with decimal points alone"
                raise InputError(f"{self.place(row, column)}: {cell!r} {doubt}")
            values.append(readings.pop())
        return np.array(values)

    def _fault(self, cell: str, row: int) -> str:
        fault = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        if "\ufffd" in cell:
            return f"{fault}. Save the file in UTF-8"
        if row == 0 and not any(self.labels):
            return f"{fault}. If this line is a header, give each column a name that is no number"
        return fault

    def bare_numbers(self, column: int) -> Array:
        """As `numbers`, where a unit has no meaning."""
        for row, unit in enumerate(self.cell_units(column)):
            if unit:
                raise InputError(f"{self.place(row, column)}: it is in {unit}, and must be a plain linear number")
        return self.numbers(column)

    def reals(self, column: int) -> Array:
        values = self.numbers(column)
        if values.dtype.kind == "c":
            raise InputError(f"{self.place(int(abs(values.imag).argmax()), column)}: it must be real, and is complex")
        return values

    def cell_units(self, column: int) -> list[str]:
        """Each cell's, in lower case."""
        return [found.unit if (found := number(cell) or number(cell, ",")) else "" for cell in self.column(column)]

    def described(self, column: int) -> str:
        """Its label, and any unit that its cells carry."""
        return " ".join([self.labels[column], *sorted(set(self.cell_units(column)))])


def counts(values: Array) -> bool:
    """Whether these are 0, 1, 2 and so on, or 1, 2 and so on."""
    starts = (0, 1) if len(values) > 1 else (0,)
    return values[0] in starts and bool((np.diff(values) == 1).all())


def read_table(file: Path) -> Table:
    """Titles, comments, empty rows and empty columns are left out, and so are last lines of words alone."""
    rows, separator = read_rows(file)
    numeric, width = _usual_row(file, rows)
    start = _first_of_body(rows, numeric, width)
    above = {tuple(row.cells) for row in rows[:start]}  # a rig that appends to a log may write its header again
    body = [row for row in rows[start:] if not row.is_comment and tuple(row.cells) not in above]
    while body[1:] and _holds_only_words(body[-1], width):
        body.pop()
    header = _header(file, rows[:start], rows[start], width, separator)
    width = max(width, len(header))
    header += [""] * (width - len(header))
    _refuse_summaries(file, body)
    for row in body:
        if not max(numeric) < len(row.cells) <= width:
            raise InputError(f"{file}, line {row.line}: it has {len(row.cells)} values, and the table {width} columns")
        row.cells.extend([""] * (width - len(row.cells)))
    kept = [column for column in range(width) if header[column] or any(row.cells[column] for row in body)]
    if len(kept) < width:
        body = [Row(row.line, [row.cells[column] for column in kept]) for row in body]
    return Table(file, [header[column] for column in kept], body, separator, _decimal_marks(body, separator))


def _usual_row(file: Path, rows: list[Row]) -> tuple[list[int], int]:
    """The columns in which most rows have a value, and the commonest number of cells."""
    sample = [row.cells for row in rows if not row.is_comment and any(map(is_value, row.cells))][-SAMPLED_ROWS:]
    hits = Counter(column for cells in sample for column, cell in enumerate(cells) if is_value(cell))
    numeric = [column for column, count in hits.items() if 2 * count > len(sample)]
    if not numeric:
        last = f" Line {rows[-1].line} begins with {rows[-1].cells[0][:40]!r}" if rows else ""
        raise InputError(f"{file} holds text, and no table of numbers.{last}")
    return numeric, mode(map(len, reversed(sample)))


def _refuse_summaries(file: Path, body: list[Row]) -> None:
    names = [next(filter(None, row.cells)) for row in body]
    if len(set(names)) == 1:  # a setting of the rig, such as avg
        return
    for row, name in zip(body, names, strict=True):
        if SUMMARY.fullmatch(name):
            raise InputError(f"{file}, line {row.line}: {name[:40]!r} may sum up the other rows. Delete that row")


def _holds_only_words(row: Row, width: int) -> bool:
    """As END does. A line of the table's width is a faulty row, and so is a word under a single column."""
    return width not in (1, len(row.cells)) and row.cells[0][:1].isalpha() and not any(map(is_value, row.cells))


def _first_of_body(rows: list[Row], numeric: list[int], width: int) -> int:
    def values_in(row: Row) -> int:
        if row.is_comment or row.cells[:2] == ["", "0"]:  # as the header of pandas begins
            return 0
        return sum(is_value(row.cells[column]) for column in numeric if column < len(row.cells))

    def is_faulty(row: Row) -> bool:
        """Such a first row is refused with the others, and must not pass for a title."""
        least = 1 if len(row.cells) == width or is_value(row.cells[0]) else len(numeric) / 2
        return values_in(row) >= least or bool(NO_VALUE.fullmatch(row.cells[0]))

    whole = (index for index, row in enumerate(rows) if values_in(row) == len(numeric))
    start = next(whole, 0)
    while start and rows[start - 1].line == rows[start].line - 1 and is_faulty(rows[start - 1]):
        start -= 1
    return start


def _header(file: Path, above: list[Row], first: Row, width: int, separator: str) -> list[str]:
    """The labels among the rows above the first one of values. A row of units joins them."""
    if any(re.fullmatch(r"[\d.e+-]+ \*", " ".join(row.cells)) for row in above):
        raise InputError(f"{file} is MATLAB's display, which rounds and scales. Use writematrix")
    above = [row for row in above if not row.is_comment or len(row.cells) == width]
    if not above:
        return []
    last = above[-1]
    labels = list(last.cells)
    if above[1:] and all(map(UNIT.fullmatch, labels)) and len(above[-2].cells) >= max(len(labels), width - 1):
        labels = ["\n".join(pair).strip() for pair in zip_longest(above[-2].cells, labels, fillvalue="")]
    if separator == " ":
        return labels if len(labels) == width else []
    if separator == "," and 1 < len(labels) < width and last.line == first.line - 1:
        raise InputError(
            f"{file}, line {first.line}: the rows have more values than the header has labels. "
            "With decimal commas, use semicolons between the columns. Put a # before a title"
        )
    return labels if len(labels) >= width else []


def _decimal_marks(body: list[Row], separator: str) -> str:
    cells = [cell for row in body for cell in row.cells]
    if not any("," in cell and is_number(cell) and not cell.startswith("(") for cell in cells):
        return "."
    shown = set().union(*map(shown_marks, cells))
    # A spreadsheet writes semicolons where it has decimal commas.
    return "".join(sorted(shown)) or ("," if separator == ";" else ".,")
