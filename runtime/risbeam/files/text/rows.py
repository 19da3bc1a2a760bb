"""A text file as rows of cells."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from risbeam.files.text.cells import is_number, is_value
from risbeam.support.errors import InputError, reading
from risbeam.support.text import plain

MAX_TEXT_BYTES = 2**28
MAX_TEXT_CELLS = 2**26
SEPARATORS = "\t;,| "
SAMPLED_ROWS = 200  # that settle the separator and the columns
# A spreadsheet's error in any language, such as #N/A, #REF! or #ЗНАЧ!, or a word in capitals that a value follows.
SPREADSHEET_ERROR = r"#(?:NV\b|[^\sa-z\d,;#][^\sa-z,;]*(?:[/!?]|\s*[,;\t]\s*[-+#\d]))"
# No comment begins with such an error, a column that is labelled #, or a pattern such as !0x3F.
COMMENT = re.compile(rf"""\s*["']?(?!{SPREADSHEET_ERROR}|!\d|#0[xX])(#+(?!#|\s*[,;\t])|%+|//|!|```)\s*""")
# Blanks that separate nothing: inside "1 + 2i" and "1 +2i", and before a unit.
INNER_BLANKS = re.compile(
    r"(?<=[\d.]) +([+-]) +(?=[\d.])|(?<=[\d.]) +(?=[+-][\d.]+(?:[eE][+-]?\d+)?[ij])| (?=[(\[][^\d+-]|°|dBm?\b)"
)
BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")  # in which nothing separates
RULE = re.compile(r"[-=_+|: ]{3,}")  # under a header


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]
    is_comment: bool = False


def is_text(head: bytes) -> bool:
    """Whether a file that begins so is text."""
    text = _decoded(head)
    return 20 * len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) < len(text)


def read_rows(file: Path) -> tuple[list[Row], str]:
    """The lines that hold anything, without the empty cells at their ends, and what separates the cells."""
    with reading(file, "a table in text"):
        if file.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{file} has more than the limit of {MAX_TEXT_BYTES:,} bytes of text: save it as .npz")
        text = plain(_decoded(file.read_bytes())).rstrip("\x1a").replace("\0", "\ufffd")
        lines = re.split(r"\r{0,2}\n|\r", text)  # Python's csv writes two returns on Windows, unless it is told not to
        marks = [COMMENT.match(line) for line in lines]
        separator = _separator([line for line, mark in zip(lines, marks, strict=True) if not mark])
        if sum(len(line.split(separator.strip() or None)) for line in lines) > MAX_TEXT_CELLS:
            raise InputError(f"{file} has more than the limit of {MAX_TEXT_CELLS:,} cells: save it as .npz")
        # A comment may be the header, as NumPy writes it.
        lines = [x[mark.end() :].replace('"', "") if mark else x for x, mark in zip(lines, marks, strict=True)]
        return [row._replace(is_comment=bool(marks[row.line - 1])) for row in _split(lines, separator)], separator


def _decoded(data: bytes) -> str:
    return data.decode(json.detect_encoding(data), "replace")  # by the byte-order mark, and else UTF-8


def _separator(lines: list[str]) -> str:
    """The one that leaves the most digits in values, and then in numbers. The lower half of the lines has no titles."""
    lines = [line for line in lines if re.search(r"\d", line)]
    sample = [line.replace('"', "", line.count('"') % 2) for line in lines[len(lines) // 2 :][-SAMPLED_ROWS:]]

    def digits_read(separator: str) -> list[int]:
        cells = [cell for row in _split(sample, separator) for cell in row.cells]
        return [sum(map(str.isdigit, "".join(filter(is_read, cells)))) for is_read in (is_value, is_number)]

    present = [separator for separator in SEPARATORS if any(separator in line for line in sample)]
    return max([*present, "\t"], key=digits_read)  # a single column needs none


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = [INNER_BLANKS.sub(r"\1", " ".join(line.split())) for line in lines]
    shielded = (BRACKETED.sub(lambda x: x[0].replace(separator, "\x01"), line) for line in lines)
    reader = csv.reader(shielded, delimiter=separator, skipinitialspace=True)
    line = 1
    above: list[str] = []
    for quoted in reader:
        cells = [cell.replace("\x01", separator).strip() for cell in quoted]
        while cells and not cells[-1]:
            cells.pop()
        is_rule = all(RULE.fullmatch(cell) for cell in cells if cell)
        may_be_values = len(cells) > 1 and separator not in "| " and any(map(is_value, above))  # that are missing
        if not is_rule or may_be_values:
            yield Row(line, cells)
            above = cells
        line = reader.line_num + 1
