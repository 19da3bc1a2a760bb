"""A TOML file's tables, whose keys are each taken by name and checked."""

from __future__ import annotations

import difflib
import math
import re
import reprlib
import sys
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, reading
from risbeam.support.text import printable

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES = 2**20
MAX_DOTS = 4096  # a site of 64 users has about 250
MAX_DEPTH = 8  # a site has 3
MAX_ECHOED = 60  # characters of an unknown key


def read_toml(file: Path, kind: str) -> dict[str, Any]:
    with reading(file, kind):
        if file.stat().st_size > MAX_BYTES or not file.is_file():
            raise ValueError(f"it is not a regular file within the limit of {MAX_BYTES:,} bytes")
        text = file.read_text("utf-8-sig")
        _check_nesting(text)
        return tomllib.loads(text)


def _check_nesting(text: str) -> None:
    """The parser takes time and memory as the square of a dotted key's length, so this comes before it."""
    code = re.sub(r"""(?m)^([^#"'\n]*)#.*""", r"\1", text)  # less the comments
    if code.count(".") > MAX_DOTS:
        raise ValueError(f"its keys and numbers have more than the limit of {MAX_DOTS:,} dots")
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", code))
    if max(depths, default=0) > MAX_DEPTH:
        raise ValueError(f"its lists and tables are nested deeper than the limit of {MAX_DEPTH}")


def set_number(document: dict[str, Any], file: Path, path: str, value: float) -> None:
    """`path` is keys, and positions in lists, between dots. A key that the file leaves out is added."""
    holder: Any = document
    *parents, last = path.split(".")
    try:
        for step in parents:
            holder = holder[int(step)] if isinstance(holder, list) else holder.setdefault(step, {})
        if isinstance(holder, list):
            is_number = isinstance(holder[int(last)], int | float)
            key = int(last)
        else:
            is_number = isinstance(holder.get(last, 0), int | float)
            key = last  # type: ignore[assignment]
    except (ValueError, IndexError, AttributeError):
        is_number = False
    if not is_number:
        raise InputError(f"{path} is not one number of {file}. Positions in a list count from 0, as in ap.position.2")
    holder[key] = value


def _is_number(value: object) -> bool:
    return type(value) is float or (type(value) is int and abs(value) <= sys.float_info.max)


class TomlTable:
    def __init__(self, file: Path, name: str, values: Any, keys: str) -> None:
        """`keys` are all that it may have."""
        self.file = file
        self.prefix = f"{name}." if name else ""
        self.values = values
        if not isinstance(values, dict):
            raise InputError(f"{file}: {name} must be a table, as in [{name}]")
        for key in (key for key in values if key not in keys.split()):
            likely = difflib.get_close_matches(key[:MAX_ECHOED], keys.split(), 1)
            hint = f"Is it {likely[0]}?" if likely else f"The keys here are {', '.join(keys.split())}"
            raise self.fault(printable(key[:MAX_ECHOED]), f"is no key of a site. {hint}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def fault(self, key: str, text: str) -> InputError:
        return InputError(f"{self.file}: {self.prefix}{key} {text}")

    def table(self, key: str, keys: str, default: dict[str, Any] | None = None) -> TomlTable:
        return TomlTable(self.file, self.prefix + key, self._taken(key, default), keys)

    def number(self, key: str, least: float, most: float, default: float | None = None) -> float:
        return float(self.numbers(key, (), least, most, default))

    def numbers(self, key: str, shape: tuple[int, ...], least: float, most: float, default: Any = None) -> Array:
        """A length of −1 in `shape` stands for any."""
        value = self._taken(key, default)
        entries = np.array(value, object)
        has_shape = entries.ndim == len(shape) and all(x in (-1, y) for x, y in zip(shape, entries.shape, strict=True))
        are_numbers = all(_is_number(x) and least <= x <= most for x in entries.flat)
        if not has_shape or not are_numbers or not entries.size:
            wanted = " of ".join(f"{length} numbers" if length > 0 else "a list" for length in shape) or "a number"
            bound = "inf" if math.isinf(most) else f"{most:g}"
            raise self.fault(key, f"must be {wanted} from {least:g} to {bound}, not {reprlib.repr(value)}")
        return entries.astype(float)

    def counts(self, key: str, shape: tuple[int, ...], most: int, default: Any = None) -> Any:
        """Whole numbers from 1, as an int or a list."""
        values = self.numbers(key, shape, 1, most, default)
        if (values % 1).any():
            raise self.fault(key, f"must be whole, not {reprlib.repr(self.values[key])}")
        return values.astype(int).tolist()

    def _taken(self, key: str, default: Any) -> Any:
        if key not in self.values and default is None:
            raise self.fault(key, "is missing")
        return self.values.get(key, default)
