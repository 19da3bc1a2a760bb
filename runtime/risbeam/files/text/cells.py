"""Numbers as programs write them and as people type them."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

MAX_LENGTH = 200  # of a number. A pattern of states may be far longer
_MAGNITUDE = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"([+-]?{_MAGNITUDE})\s*(db[a-z]*|°|deg(?:rees?)?|rad(?:ians?)?|[munpμ]?w|%)?")
# NumPy's savetxt has written a negative imaginary part as +-, and MATLAB's sprintf still does.
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_MAGNITUDE})\s*(?=[+-]))?\+?([+-]?)\s*({_MAGNITUDE})?\*?[ij]\)?")
_PAIR = re.compile(rf"\(\s*([+-]?{_MAGNITUDE})\s*,\s*([+-]?{_MAGNITUDE})\s*\)")  # as C++ writes a complex number
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}([,.'’ ])\d{3}(?:\1\d{3})*(?!\d)")
_THOUSANDS_MARKS = {".": ",'’", ",": ".'’ "}  # by the decimal mark
# A string of states, such as 0110, [0, 1, 1, 0] or 0x6. A label such as e100 is none.
_PATTERN = re.compile(r"['(\[]?\d(?:[\d ,]|\.(?!\d))*[)\]]?|[!#]?0x[\da-f]+|(?![a-f]\d+$)(?=.*\d)[\da-f]{4,}", re.I)


class Number(NamedTuple):
    value: complex  # a float, unless it was written with an imaginary part
    unit: str = ""  # in lower case


@lru_cache(maxsize=4096)
def number(cell: str, decimal_mark: str = ".") -> Number | None:
    """What a cell holds, or None if that is no number. The mark settles whether 1,234 is over a thousand."""
    text = cell.lower()
    if len(text) > MAX_LENGTH:
        return None
    if text in ("true", "false"):
        return Number(float(text == "true"))
    if decimal_mark == "." and (pair := _PAIR.fullmatch(text)):
        return Number(complex(float(pair[1]), float(pair[2])))
    text = _GROUPED.sub(lambda x: x[0].replace(x[1], "") if x[1] in _THOUSANDS_MARKS[decimal_mark] else x[0], text)
    text = text.replace(",", ".")
    if (parts := _COMPLEX.fullmatch(text)) and (parts[1] or parts[3]):
        return Number(complex(float(parts[1] or 0), float(parts[2] + (parts[3] or "1"))))
    real = _REAL.fullmatch(text)
    return Number(float(real[1]), real[2] or "") if real else None


def is_number(cell: str) -> bool:
    return bool(number(cell, ".") or number(cell, ","))


def is_value(cell: str) -> bool:
    """A number, or a pattern of states."""
    return is_number(cell) or bool(_PATTERN.fullmatch(cell))


def shown_marks(cell: str) -> set[str]:
    """The decimal mark that a number surely has. 0,5 and 1.234,5 show a comma, and 1,234 shows none."""
    if not is_number(cell) or _PAIR.fullmatch(cell.lower()):
        return set()
    return set(_GROUPED.sub("0", cell)) & {".", ","}
