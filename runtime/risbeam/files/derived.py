"""Variables that are made of others: by an index, by stacking, or from two parts. They read nothing until asked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from risbeam.files.grammar import Index
from risbeam.files.variables import Variable, textual, unusable
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError


def stacked(name: str, members: Array, cells: bool) -> Variable:
    """From an array of variables of one shape. Its axes come first."""
    first = members.flat[0]
    outer = members.ndim
    dtype = np.result_type(*{member.dtype for member in members.flat})

    def fetch(key: tuple[slice, ...]) -> Array:
        picked = members[key[:outer]]
        arrays = [member.read(key[outer:]) for member in picked.flat]
        return np.array(arrays, dtype).reshape(picked.shape + arrays[0].shape)

    shape = members.shape + first.shape
    cell_axes = cells * (outer + first.cells)
    return Variable(name, first.file, shape, dtype, fetch, cell_axes, cells or first.matlab, scattered=True)


def cell_variables(file: Path, shape: tuple[int, ...], cells: Iterable[Iterable[Variable]]) -> Iterator[Variable]:
    """What a cell array's cells hold, in row-major order, as one variable for each name: structs give several.

    The cell array's axes come first, less those of size 1.
    """
    outer = tuple(size for size in shape if size != 1) or (1,)
    by_name: dict[str, Array] = {}
    for place, contents in enumerate(cells):
        for variable in contents:
            if variable.name not in by_name:
                by_name[variable.name] = np.full(outer, unusable(variable.name, file, "that cell is empty"), object)
            by_name[variable.name].flat[place] = variable
    return (_of_cells(name, members) for name, members in by_name.items())


def _of_cells(name: str, members: Array) -> Variable:
    file = members.flat[0].file
    if len({x.shape for x in members.flat}) == 1 and not any(x.problem for x in members.flat):
        return stacked(name, members, cells=True)
    if all(x.texts for x in members.flat):
        return textual(name, file, partial(_joined_texts, members))
    problem = f"its cells differ in shape, or some hold no numbers. Pick one, as in {name}[0]"
    return replace(unusable(name, file, problem), members=members)


def _joined_texts(members: Array) -> list[str]:
    return [text for member in members.flat for text in member.texts()]


def joined(name: str, real: Variable, imaginary: Variable) -> Variable:
    if real.shape != imaginary.shape or "c" in (real.dtype.kind, imaginary.dtype.kind):
        raise InputError(f"{real.file}: {name} needs two real arrays of one shape, and has\n  {real}\n  {imaginary}")
    return replace(
        real, name=name, dtype=np.dtype(complex), fetch=lambda key: with_parts(real.read(key), imaginary.read(key))
    )


def with_parts(real: Array, imaginary: Array) -> Array:
    numbers = real.astype(complex)
    numbers.imag = imaginary
    return numbers


def indexed(name: str, variable: Variable, index: Index, axes_left: int) -> Variable:
    """As NumPy would index it. `axes_left` is how many the user expects, as MATLAB drops trailing axes of size 1."""
    if (members := variable.members) is not None:
        outer = index[: members.ndim]
        inner = index[members.ndim :]
        if ... in outer:
            return variable.usable()
        ranges, kept = _selection(name, variable, members.shape, outer)
        picked = members[np.ix_(*map(list, ranges))].reshape([len(ranges[axis]) for axis in kept])
        chosen = replace(_of_cells(name, picked) if kept else picked.item(), name=name)
        return indexed(name, chosen, (*[slice(None)] * len(kept), *inner), axes_left) if inner else chosen

    stored = variable.usable().shape
    given = sum(item is not ... for item in index)
    dropped = sum(isinstance(item, int) for item in index)
    rank = max(len(stored), given, axes_left + dropped) if variable.matlab else len(stored)
    ranges, kept = _selection(name, variable, stored + (1,) * (rank - len(stored)), index)

    def fetch(key: tuple[slice, ...]) -> Array:
        wanted = list(ranges)
        for axis, cut in zip(kept, key, strict=True):
            wanted[axis] = wanted[axis][cut]
        forward = tuple(slice(min(x[0], x[-1]), max(x[0], x[-1]) + 1, abs(x.step)) for x in wanted)
        block = np.reshape(variable.read(forward[: len(stored)]), [len(x) for x in wanted])
        in_order = block[tuple(slice(None, None, np.sign(x.step)) for x in wanted)]
        return np.reshape(in_order, [len(wanted[axis]) for axis in kept])

    return replace(variable, name=name, shape=tuple(len(ranges[axis]) for axis in kept), fetch=fetch, cells=0)


def _selection(name: str, variable: Variable, shape: tuple[int, ...], index: Index) -> tuple[list[range], list[int]]:
    """The positions that the index takes on each axis, and the axes that it keeps."""
    items = list(index if ... in index else (*index, ...))
    subject = f"{variable.file}: {name} (of shape {list(shape)})"
    if items.count(...) > 1 or len(items) - 1 > len(shape):
        raise InputError(f"{subject}: the index has too many entries")
    gap = items.index(...)
    items[gap : gap + 1] = [slice(None)] * (len(shape) - len(items) + 1)
    ranges = []
    for axis, (item, size) in enumerate(zip(items, shape, strict=True)):
        try:
            taken: int | range = range(size)[item]  # type: ignore[index]
        except (IndexError, ValueError):
            taken = range(0)
        ranges.append(range(taken, taken + 1) if isinstance(taken, int) else taken)
        if not ranges[-1]:
            raise InputError(f"{subject}: nothing is selected on axis {axis}, of size {size}. Indices start at 0")
    return ranges, [axis for axis, item in enumerate(items) if isinstance(item, slice)]
