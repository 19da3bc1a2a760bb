"""A text file as rows of cells."""

from __future__ import annotations

import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

from risbeam.files.text.cells import number
from risbeam.support.errors import InputError, reading
from risbeam.support.text import plain

MAX_TEXT_BYTES = 2**28
MAX_TEXT_CELLS = 2**26
SEPARATORS = "\t;,|"  # with none of these, blanks separate
SAMPLED_ROWS = 200  # that settle the separator and the columns
# A spreadsheet's error, such as #N/A, is no comment, and nor is a column that is labelled #.
COMMENT = re.compile(r"""\s*["']?(#+(?![A-Z/0-9]+[!?]|N/A|#|\s*[,;\t])|%+|//|!|```)\s*""")
# Blanks that separate nothing: inside "1 + 2i" and "1 +2i", and before a unit.
INNER_BLANKS = re.compile(
    r"(?<=[\d.]) +([+-]) +(?=[\d.])|(?<=[\d.]) +(?=[+-][\d.]+(?:[eE][+-]?\d+)?[ij])| (?=[(\[][^\d+-]|°|dBm?\b)"
)


PAIR = re.compile(r"\(\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*,\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*\)")
RULE = re.compile(r"[-=_+|:]{3,}")  # under a header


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
        lines = _with_pairs_as_complex(lines)
        separator = _separator([line for line, mark in zip(lines, marks, strict=True) if not mark])
        # A comment may be the header, as NumPy writes it.
        lines = [x[mark.end() :].replace('"', "") if mark else x for x, mark in zip(lines, marks, strict=True)]
        if separator == " ":
            lines = [INNER_BLANKS.sub(r"\1", re.sub(r"\s+", " ", line.strip())) for line in lines]
        if sum(line.count(separator) + 1 for line in lines) > MAX_TEXT_CELLS:
            raise InputError(f"{file} has more than the limit of {MAX_TEXT_CELLS:,} cells: save it as .npz")

        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = []
        line = 1
        for quoted in reader:
            cells = [cell.strip() for cell in quoted]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not all(RULE.fullmatch(cell.replace(" ", "")) for cell in cells if cell):
                rows.append(Row(line, cells, bool(marks[line - 1])))
            line = reader.line_num + 1
        return rows, separator


def _with_pairs_as_complex(lines: list[str]) -> list[str]:
    """C++ writes 1+2i as (1,2). Beside plain numbers, that is a spreadsheet's −1.2 instead."""
    with_pairs = [line for line in lines if PAIR.search(line)]
    has_points = any("." in "".join(pair) for line in with_pairs[:SAMPLED_ROWS] for pair in PAIR.findall(line))
    numeric = (line for line in lines if re.match(r"\s*[-+(\d]", line))
    if not with_pairs or (not has_points and any(re.search(r"\d", PAIR.sub("", line)) for line in numeric)):
        return lines
    return [PAIR.sub(r"\1+\2i", line) for line in lines]


def _decoded(data: bytes) -> str:
    return data.decode(json.detect_encoding(data), "replace")  # by the byte-order mark, and else UTF-8


def _separator(lines: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "0", x).strip() for x in [x for x in lines if re.search(r"\d", x)][-SAMPLED_ROWS:]]
    for separator in SEPARATORS:
        if 2 * sum(separator in line for line in lines) <= len(lines):
            continue
        usual = lines[len(lines) // 2]
        if separator != "," and not any(map(number, usual.split(separator))) and any(map(number, usual.split(",")[1:])):
            continue  # it stands inside a cell of a file with commas
        is_whole = number(usual) or all(map(number, usual.split()))
        has_decimal_commas = is_whole and not all(map(number, usual.split(",")))
        if separator != "," or not has_decimal_commas:
            return separator
    return " "
