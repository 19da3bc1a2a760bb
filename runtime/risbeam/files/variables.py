"""The numeric variables of MATLAB, HDF5 and NumPy files, with the axes that their authors saw.

Nothing here runs code from a file, and no array is read before its declared size has been checked.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, reading
from risbeam.support.text import printable

MAX_LOADED_BYTES = 2**31  # of one variable that has to be held in memory
MAX_STREAMED_BYTES = 2**40  # of one that is read a block of samples at a time
MAX_EXPANSION = 2000  # deflate cannot do more than 1032, so a file that claims more does not hold its data
MAX_VARIABLES = MAX_CELLS = 200_000
EMPTY = "it is empty"
FORMATS = "a MATLAB (v5 to v7.3), HDF5, .npz, .npy or text file"


@dataclass(frozen=True)
class Variable:
    name: str
    file: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[tuple[slice, ...]], Array]  # takes one slice with a positive step for each axis
    cells: int = 0  # how many leading axes are those of a cell array
    matlab: bool = False  # then it has at least two axes, and no trailing ones of size 1 beyond those
    scattered: bool = False  # then small reads are slow, as they each unpack far more than they return
    problem: str | None = None  # why it cannot be read. It is still listed, so that it is never taken for absent
    texts: Callable[[], list[str]] | None = None  # reads its strings, where the problem is that it holds them
    members: Array | None = None  # the variable in each cell, where the problem is that they differ
    is_hidden: bool = False  # then it is another name for what is listed already

    @property
    def long_axes(self) -> list[int]:
        return [size for size in self.shape if size > 1]

    def single_cells(self) -> list[Variable]:
        """Each of the `members`, under the name that picks it."""
        members = () if self.members is None else np.ndenumerate(self.members)
        return [replace(x, name=f"{self.name}[{','.join(map(str, place))}]") for place, x in islice(members, 100)]

    def usable(self) -> Variable:
        if self.problem:
            raise InputError(f"{self.file}: {self.name} is not one numeric array, as {self.problem}")
        return self

    def read(self, key: tuple[slice, ...] | None = None) -> Array:
        key = key or tuple(slice(0, size) for size in self.shape)
        check_size(
            self.file, self.name, [len(range(n)[cut]) for n, cut in zip(self.shape, key, strict=True)], self.dtype
        )
        with reading(self.file, FORMATS):
            return self.fetch(key)

    def __str__(self) -> str:
        if self.problem:
            return f"{printable(self.name)}  cannot be used, as {self.problem}"
        kind = "complex" if self.dtype.kind == "c" else "real"
        return f"{printable(self.name)}  {list(self.shape)}  {kind}{', with the cell axes first' if self.cells else ''}"


def in_memory(name: str, file: Path, array: Array, **traits: Any) -> Variable:
    return Variable(name, file, array.shape, array.dtype, array.__getitem__, **traits)


def unusable(name: str, file: Path, problem: str) -> Variable:
    return in_memory(name, file, np.array(np.nan), problem=problem)


def textual(name: str, file: Path, texts: Callable[[], list[str]]) -> Variable:
    return replace(unusable(name, file, "it holds text"), texts=texts)


def check_size(file: Path, name: str, shape: Any, dtype: np.dtype[Any], limit: int = MAX_LOADED_BYTES) -> None:
    if (size := math.prod(shape) * dtype.itemsize) > limit:
        raise InputError(
            f"{file}: {name} has shape {list(shape)}, which takes {size:,} bytes, above the limit of {limit:,}. "
            "Large sets stream from an uncompressed .npz, a .npy or an HDF5 file"
        )


def check_backed(file: Path, name: str, shape: Any, dtype: np.dtype[Any]) -> None:
    """Refuse an array that is far too large for the file that claims to hold it."""
    if math.prod(shape) * dtype.itemsize > min(max(MAX_EXPANSION * file.stat().st_size, 2**26), MAX_STREAMED_BYTES):
        raise InputError(f"{file}: {name} declares shape {list(shape)}, past the limit for a file of this size")
