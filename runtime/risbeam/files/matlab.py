"""MATLAB's v5 format, which `save -v6` and `-v7` write. SciPy parses it once its structure has been checked.

SciPy trusts the sizes and type codes in a file: damaged ones make it allocate without limit, or crash.
"""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import loadmat
from scipy.sparse import issparse

from risbeam.files.derived import cell_variables, with_parts
from risbeam.files.variables import (
    EMPTY,
    MAX_CELLS,
    MAX_EXPANSION,
    MAX_LOADED_BYTES,
    Variable,
    check_size,
    in_memory,
    textual,
    unusable,
)
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

MATRIX = 14
COMPRESSED = 15
ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}  # by type code
CELL = 1  # this and the next five are classes of array
STRUCT = 2
TEXT = 4
SPARSE = 5
NUMERIC = range(6, 16)
OPAQUE = 17
ITEM_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
IS_COMPLEX = 0x800
MAX_DEPTH = 24
LARGE_BYTES = 2**22
HEAD_BYTES = 2**12


def matlab_variables(file: Path, stream: IO[bytes]) -> Iterator[Variable]:
    header = stream.read(128)
    room = MAX_LOADED_BYTES
    order = "<" if header[126:] == b"IM" else ">"
    while tag := stream.read(8):
        code, size = struct.unpack(f"{order}II", tag)
        if size > file.stat().st_size - stream.tell():
            raise ValueError("it is truncated")
        start = stream.tell()
        if large := _large_array(file, stream, code, size, order):
            stream.seek(start + size)
            yield large
            continue
        stream.seek(start)
        element = tag + stream.read(size) if size <= room else b""
        if code == COMPRESSED and element:
            element = _inflate(element[8:], order, room)
        if not element:
            raise InputError(f"{file} unpacks to more than the limit of {MAX_LOADED_BYTES:,} bytes: save it with -v7.3")
        room -= len(element)
        ((code, body),) = _elements(memoryview(element), order)
        if code != MATRIX:
            raise ValueError(f"it holds an element of unknown type {code}")
        checked = _checked(body, order)
        if not checked:
            yield from _skipped(file, body, order)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loaded = loadmat(io.BytesIO(b"".join([header, *checked])))
        for name, value in loaded.items():
            if not name.startswith("__"):
                yield from _flatten(name, file, value)


def _large_array(file: Path, stream: IO[bytes], code: int, size: int, order: str) -> Variable | None:
    """A large numeric array is listed from its head, and unpacked once, with no further copy, when it is first read."""
    start = stream.tell()
    head = stream.read(min(size, HEAD_BYTES))
    length = size
    is_packed = code == COMPRESSED
    if is_packed:
        head = zlib.decompressobj().decompress(head, HEAD_BYTES)
        code, length = struct.unpack_from(f"{order}II", head)
        head = head[8:]
    if code != MATRIX or length < LARGE_BYTES or struct.unpack_from(f"{order}I", head, 8)[0] & 0xFF not in NUMERIC:
        return None
    (_, flags), (_, sides), (_, name) = islice(_elements(memoryview(head), order), 3)
    shape = tuple(np.frombuffer(sides, f"{order}i4").tolist())
    is_complex = struct.unpack_from(f"{order}I", flags)[0] & IS_COMPLEX
    if length > min(MAX_LOADED_BYTES, MAX_EXPANSION * size) or min(shape) < 1 or math.prod(shape) > length:
        return None  # and it is refused with the others

    @cache
    def planes() -> list[Array]:
        body = _body(file, start, size, length, is_packed)
        parts = list(_elements(body, order))[3:]
        are_whole = all(len(x) == math.prod(shape) * ITEM_BYTES.get(c, -1) for c, x in parts)
        if len(parts) != (2 if is_complex else 1) or not are_whole:
            raise ValueError(f"an array declares shape {list(shape)}, which is not what it holds")
        return [np.frombuffer(part, order + ITEM_TYPES[c]).reshape(shape, order="F") for c, part in parts]

    def fetch(key: tuple[slice, ...]) -> Array:
        real, *imaginary = (plane[key] for plane in planes())
        return with_parts(real, imaginary[0]) if imaginary else real

    dtype = np.dtype(complex if is_complex else float)
    return Variable(bytes(name).decode(errors="replace"), file, shape, dtype, fetch, matlab=True)


def _body(file: Path, start: int, size: int, length: int, is_packed: bool) -> memoryview:
    """A matrix element's `length` bytes, from the `size` that the file has at `start`."""
    with file.open("rb") as stream:
        stream.seek(start)
        if not is_packed:
            return memoryview(stream.read(size))
        body = bytearray()
        inflater = zlib.decompressobj()
        while not inflater.eof and len(body) <= 8 + length and (chunk := stream.read(2**16)):
            body += inflater.decompress(chunk)
    if not inflater.eof or len(body) != 8 + length:
        raise ValueError("a compressed variable is truncated or overlong")
    return memoryview(body)[8:]


def _skipped(file: Path, body: memoryview, order: str) -> Iterator[Variable]:
    """A variable that is not parsed is still listed, by its name."""
    parts = [part for _, part in islice(_elements(body, order), 3)]
    if len(parts) < 3:
        return
    kind = struct.unpack_from(f"{order}I", parts[0])[0] & 0xFF
    if kind != OPAQUE and not np.frombuffer(parts[1], f"{order}i4").all():
        problem = EMPTY
    elif kind in (CELL, STRUCT):
        problem = f"it has more than the limit of {MAX_CELLS:,} cells"
    else:
        problem = "it holds text" if kind == TEXT else "it is a MATLAB object"
    if name := bytes(parts[1 if kind == OPAQUE else 2]).decode(errors="replace"):  # an opaque one has no shape
        yield unusable(name, file, problem)


def _inflate(packed: bytes, order: str, room: int) -> bytes:
    """Nothing, if the element declares more than there is room for."""
    size = 8 + struct.unpack(f"{order}II", zlib.decompressobj().decompress(packed, 8))[1]
    if size > room:
        return b""
    inflater = zlib.decompressobj()
    element = inflater.decompress(packed, size + 8)
    if not inflater.eof:
        raise ValueError("a compressed variable is truncated or overlong")
    return element


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(data) >= 8:
        code, size = struct.unpack_from(f"{order}II", data)
        small = code >> 16  # up to four bytes share their tag's eight
        code, size, start, end = (code & 0xFFFF, small, 4, 8) if small else (code, size, 8, 8 + size + -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("an element runs past its end")
        yield code, data[start : start + size]
        data = data[end:]


def _packed(code: int, pieces: list[bytes | memoryview], order: str) -> list[bytes | memoryview]:
    size = sum(map(len, pieces))
    return [struct.pack(f"{order}II", code, size), *pieces, bytes(-size % 8)]


def _checked(body: memoryview, order: str, depth: int = 0) -> list[bytes | memoryview]:
    """A matrix element that is safe to parse. Objects and the like become empty arrays, or vanish."""
    nothing = _packed(MATRIX, [], order) if depth else []
    parts = list(_elements(body, order))
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0] if parts else 0
    kind = flags & 0xFF
    if kind not in (CELL, STRUCT, TEXT, SPARSE, *NUMERIC) or depth > MAX_DEPTH:
        return nothing
    shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
    count = math.prod(shape)
    planes = 2 if flags & IS_COMPLEX else 1
    head = 5 if kind == STRUCT else 3  # flags, shape and name, then a struct's field names
    contents = parts[head:]
    if kind in (CELL, STRUCT):
        fields = len(parts[4][1]) // struct.unpack(f"{order}i", parts[3][1])[0] if kind == STRUCT else 1
        if count > MAX_CELLS and len(contents) == count * fields:
            return nothing
        valid = len(contents) == count * fields and all(code == MATRIX for code, _ in contents)
    elif kind == SPARSE:
        valid = len(contents) == 2 + planes and all(code in ITEM_BYTES for code, _ in contents)
    else:
        valid = len(contents) == planes and all(len(x) == count * ITEM_BYTES.get(code, -1) for code, x in contents)
    if kind == TEXT and not valid:  # its characters take several bytes each
        return nothing
    if not valid or min(shape) < 0 or len(parts[0][1]) != 8:
        raise ValueError(f"an array declares shape {shape}, which is not what it holds")
    if not count:
        return nothing
    pieces = [
        piece
        for code, part in parts
        for piece in (_checked(part, order, depth + 1) if code == MATRIX else _packed(code, [part], order))
    ]
    return _packed(MATRIX, pieces, order)


def _flatten(name: str, file: Path, value: Any) -> Iterator[Variable]:
    """A struct's fields are named name.field, and an array of structs reads like a cell array for each field."""
    if issparse(value):
        check_size(file, name, value.shape, value.dtype)
        value = value.tocsc()
        value.check_format()
        value = value.toarray()
    if not isinstance(value, np.ndarray) or not value.size:
        yield unusable(name, file, "it holds no numbers")
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", file, value[field].item() if value.size == 1 else value[field])
    elif value.dtype == object:
        yield from cell_variables(file, value.shape, (_flatten(name, file, cell) for cell in value.flat))
    elif value.dtype.kind == "U":
        yield textual(name, file, value.ravel().tolist)
    elif value.dtype.kind in "biufc":
        yield in_memory(name, file, value, matlab=True)
