"""A pattern of states in one cell: "0110", "0 1 1 0", "[0, 1, 1, 0]", "0x6", or "!0x6" as a serial port has it."""

from __future__ import annotations

import re
from collections.abc import Callable
from statistics import mode

import numpy as np

from risbeam.files.text.cells import is_number
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

HEXADECIMAL = re.compile(r"([!#]?0x)?([0-9a-f]+)", re.IGNORECASE)
WITHOUT_LEADING_ZEROS = re.compile(r"0x([1-9a-f]|0$)", re.IGNORECASE)  # as Python's hex() writes a number
CODEBOOK_NUMBER = re.compile(r"(0|[1-9]\d{0,3})(\.0*)?")


def states_in(cell: str) -> list[str]:
    """Empty if it is no pattern. Those in hexadecimal come as their digits."""
    text = cell.strip("'\"[]() ")
    if re.fullmatch(r"0b[01]+", text):
        return list(text[2:])
    if found := HEXADECIMAL.fullmatch(text):
        return list(found[2])
    separator = r",? +|," if " " in text or text.count(",") > 1 else " "
    words = [word.removesuffix(".") for word in re.split(separator, text)]
    return words if len(words) > 1 and all(re.fullmatch("[0-9]{1,5}", word) for word in words) else []


def are_hexadecimal(cells: list[str]) -> bool:
    """Whether most begin with 0x, or hold one of the letters a to f. So one mistyped digit does not make them so."""
    marked = sum(bool(re.search("[a-fx]", cell.removeprefix("0b"), re.IGNORECASE)) for cell in cells if states_in(cell))
    return 2 * marked > len(cells)


def read_patterns(cells: list[str], bits: int, place: Callable[[int], str]) -> Array:
    """[T, N]. In hexadecimal, each element has so many bits, and the first element is in the top ones."""
    if all(CODEBOOK_NUMBER.fullmatch(cell) for cell in cells):
        raise InputError(
            f"{place(0)}patterns such as {cells[0]!r} look like numbers in a codebook, or have lost their leading "
            "zeros. A model needs each element's state: put each number's states in its place"
        )
    patterns = [states_in(cell) for cell in cells]
    is_hexadecimal = are_hexadecimal(cells)
    usual = mode([len(states) for states in patterns if states] or [0])
    if all(WITHOUT_LEADING_ZEROS.search(cell) for cell in cells):
        patterns = [states and ["0"] * (usual - len(states)) + states for states in patterns]
    for row, (cell, states) in enumerate(zip(cells, patterns, strict=True)):
        is_readable = bool(states) and (is_hexadecimal or all(map(str.isdecimal, states)))
        if not is_readable or len(states) != usual:
            fault = f"has {len(states)} states, and most have {usual}" if is_readable else "is not all digits"
            if is_number(cell):
                fault += ". A spreadsheet drops leading zeros and rounds long numbers, unless their column is text"
            elif states and not is_readable:
                fault += ". If the patterns are in hexadecimal, put 0x before each"
            raise InputError(f"{place(row)}the pattern {cell[:40]!r} {fault}")
    if not is_hexadecimal:
        return np.array(patterns, np.float32)
    if 4 * usual % bits:
        raise InputError(f"{place(0)}{usual} hexadecimal digits do not divide among elements of {bits} bits")
    digits = np.array([[int(digit, 16) for digit in states] for states in patterns], np.uint8)
    in_bits = np.unpackbits(digits[..., np.newaxis], -1)[..., 4:].reshape(len(cells), -1, bits)
    states_of_elements: Array = in_bits @ 2 ** np.arange(bits)[::-1]
    return states_of_elements


def as_hexadecimal(states: Array, bits: int) -> str:
    """Undo `read_patterns` for one pattern [N]."""
    binary = "".join(f"{state:0{bits}b}" for state in states)
    return f"0x{int(binary, 2):0{len(binary) // 4}x}"
