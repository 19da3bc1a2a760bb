"""NumPy's .npy and .npz. What is not compressed is read in place."""

from __future__ import annotations

import math
import os
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from risbeam.files.variables import Variable, check_backed, check_size, textual, unusable
from risbeam.support.arrays import Array

NOT_NUMBERS = "it holds records or pickled objects"


def npz_variables(file: Path, stream: IO[bytes]) -> Iterator[Variable]:
    archive = zipfile.ZipFile(stream)
    for member in archive.infolist():
        name = member.filename[:-4].replace("/", ".")
        packed = archive.open(member)  # opening checks the name
        if not member.filename.endswith(".npy"):
            if not member.is_dir():
                yield unusable(member.filename.replace("/", "."), file, "it is no .npy member")
            continue
        shape, _, dtype = _npy_header(packed)
        if dtype.kind in "SU":
            yield textual(name, file, partial(_texts, partial(_unpack, name, file, archive, member)))
            continue
        if dtype.kind not in "biufc":
            yield unusable(name, file, NOT_NUMBERS)
            continue
        check_backed(file, name, shape, dtype)
        if member.compress_type == zipfile.ZIP_STORED and member.file_size > 2**24:
            yield from _stored_member(name, file, stream, member, partial(archive.open, member))
        else:
            unpack_once = cache(partial(_unpack, name, file, archive, member))
            yield Variable(name, file, shape, dtype, partial(_block_of, unpack_once))


def _texts(load: Callable[[], Array]) -> list[str]:
    return [str(text) for text in load().astype(str).flat]


def _block_of(load: Callable[[], Array], key: tuple[slice, ...]) -> Array:
    return load()[key]


def _unpack(name: str, file: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    shape, _, dtype = _npy_header(archive.open(member))
    check_size(file, name, shape, dtype)
    with archive.open(member) as packed:
        array: Array = np.lib.format.read_array(packed, allow_pickle=False)
        packed.read(1)  # reaching the end checks the CRC
    return array


def _stored_member(
    name: str, file: Path, stream: IO[bytes], member: zipfile.ZipInfo, open_member: Callable[[], IO[bytes]]
) -> Iterator[Variable]:
    with open_member() as packed:
        while packed.read(2**20):  # one pass for the CRC, which reading in place would skip
            pass
    stream.seek(member.header_offset + 26)
    stream.seek(int(np.frombuffer(stream.read(4), "<u2").sum()), os.SEEK_CUR)  # past the name and the extra field
    yield from npy_variables(name, file, stream, stream.tell() + member.file_size)


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)


def npy_variables(name: str, file: Path, stream: IO[bytes], end: int) -> Iterator[Variable]:
    shape, fortran, dtype = _npy_header(stream)
    offset = stream.tell()
    if dtype.kind not in "biufc":
        yield unusable(name, file, "it holds text" if dtype.kind in "SU" else NOT_NUMBERS)
        return
    if offset + math.prod(shape) * dtype.itemsize > end:
        raise ValueError(f"it is truncated: {name} declares shape {list(shape)}, which is more than it holds")

    def fetch(key: tuple[slice, ...]) -> Array:
        # A new map for each block, so that the pages of earlier ones leave this process's memory.
        return np.array(np.memmap(file, dtype, "r", offset, shape, "F" if fortran else "C")[key])

    yield Variable(name, file, shape, dtype, fetch)
