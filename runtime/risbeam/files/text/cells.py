"""Numbers as programs write them and as people type them."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from risbeam.support.text import plain

MAX_LENGTH = 200  # of a number. A pattern of states may be far longer
_MAGNITUDE = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"([+-]?{_MAGNITUDE})\s*(db[a-z]*|°|deg(?:rees?)?|rad(?:ians?)?|[munpμ]?w|%)?", re.IGNORECASE)
# NumPy's savetxt has written a negative imaginary part as +-, and MATLAB's sprintf still does.
_COMPLEX = re.compile(rf"(?:([+-]?{_MAGNITUDE})\s*(?=[+-]))?\+?([+-]?)\s*({_MAGNITUDE})?\*?[ij]", re.IGNORECASE)


class Number(NamedTuple):
    value: complex  # a float, unless it was written with an imaginary part
    unit: str = ""  # in lower case


@lru_cache(maxsize=4096)
def number(cell: str) -> Number | None:
    """What a cell holds, or None if that is no number. A comma in it is a decimal one."""
    text = plain(cell).strip().replace(",", ".")
    if len(text) > MAX_LENGTH:
        return None
    if text.lower() in ("true", "false"):
        return Number(float(text.lower() == "true"))
    is_bracketed = text[:1] == "(" and text[-1:] == ")"  # NumPy's complex numbers, and a spreadsheet's negative ones
    text = text[1:-1].strip() if is_bracketed else text
    if (parts := _COMPLEX.fullmatch(text)) and (parts[1] or parts[3]):
        return Number(complex(float(parts[1] or 0), float(parts[2] + (parts[3] or "1"))))
    if is_bracketed or text.endswith("-"):
        text = "-" + text.removesuffix("-")
    real = _REAL.fullmatch(text)
    return Number(float(real[1]), (real[2] or "").lower()) if real else None
