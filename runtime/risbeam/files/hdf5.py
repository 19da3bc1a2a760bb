"""HDF5 files. MATLAB's v7.3 and Octave's -hdf5 are such, with every array's axes reversed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from risbeam.files.derived import cell_variables, with_parts
from risbeam.files.variables import EMPTY, MAX_CELLS, Variable, check_backed, check_size, textual, unusable
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

MAX_DEPTH = 12
PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("r", "i"), ("re", "im"), ("i", "q"))
SPARSE = "it is sparse: save it as full(...)"

Parents = tuple[Any, ...]


def hdf5_variables(file: Path, held: IO[bytes] | None, stack: ExitStack) -> Iterator[Variable]:
    """From the file, or from its bytes where they are `held` in memory."""
    root = stack.enter_context(h5py.File(held or file, "r"))
    return _Walk(file, root).members("", root, (root.id,))


def _is_standard(stored: Any) -> bool:
    """h5py widens a damaged number type, and HDF5 then writes past the end of the array."""
    if not isinstance(stored, h5py.h5t.TypeCompoundID):
        return not isinstance(stored, h5py.h5t.TypeFloatID) or stored == h5py.h5t.py_create(stored.dtype)
    first, second = (stored.get_member_type(i) for i in range(2))
    offset = max(stored.get_member_offset(i) for i in range(2))
    size = first.get_size()
    is_padded = (size, offset) == (4, 8) and stored.dtype.names is not None  # Octave gives a float a double's room
    return (
        _is_standard(first)
        and bool(first == second and stored.get_size() == 2 * offset)
        and (offset == size or is_padded)
    )


def _part_names(dtype: np.dtype[Any]) -> list[str]:
    """The fields of the real and the imaginary part, or none."""
    fields = {name.lower(): name for name in dtype.names or ()}
    return next(([fields[x] for x in pair] for pair in PART_NAMES if fields.keys() == set(pair)), [])


class _Walk:
    """Whatever has a name gives a variable, if only one that says why it cannot be read."""

    def __init__(self, file: Path, root: Any) -> None:
        self.file = file
        self.root = root
        self.visits = 0
        self.is_plain = False  # while it walks Octave's groups as any others

    def members(self, name: str, group: Any, parents: Parents) -> Iterator[Variable]:
        for key in (key for key in group if key[0] != "#"):  # MATLAB keeps the contents of cells under "#refs#"
            path = f"{name}.{key}" if name else str(key)
            try:
                if isinstance(group.get(key, getlink=True), h5py.ExternalLink):
                    yield unusable(path, self.file, "it is a link to another file, which is not followed")
                else:
                    yield from self.visit(path, group[key], parents)
            except (InputError, MemoryError):
                raise
            except Exception as error:  # h5py raises all sorts, for sound members too. The others may still serve
                yield unusable(path, self.file, f"it is damaged, leads nowhere, or is rare: {str(error)[:80]!r}")

    def visit(self, name: str, node: Any, parents: Parents) -> Iterator[Variable]:
        self.visits += 1
        if self.visits > MAX_CELLS:
            raise InputError(f"{self.file} holds more than the limit of {MAX_CELLS:,} arrays")
        if len(parents) > MAX_DEPTH or node.id in parents:
            yield unusable(name, self.file, "it is nested too deeply, or holds itself")
        elif isinstance(node, h5py.Group):
            yield from self.group(name, node, (*parents, node.id))
        elif not isinstance(node, h5py.Dataset) or node.is_virtual or node.external:
            yield unusable(name, self.file, "it is no array, or its values are in another file")
        elif node.shape is None or "MATLAB_empty" in node.attrs:
            yield unusable(name, self.file, EMPTY)
        elif not h5py.check_ref_dtype(node.dtype):
            yield self.dataset(name, node, matlab="MATLAB_class" in node.attrs)
        elif 0 < math.prod(node.shape) <= MAX_CELLS:
            references = np.asarray(node[()]).T
            cells = (self.visit(name, self.root[reference], (*parents, node.id)) for reference in references.flat)
            yield from cell_variables(self.file, references.shape, cells)
        else:
            yield unusable(name, self.file, f"it has no cells, or more than the limit of {MAX_CELLS:,}")

    def group(self, name: str, node: Any, parents: Parents) -> Iterator[Variable]:
        if "MATLAB_sparse" in node.attrs:
            yield unusable(name, self.file, SPARSE)
        elif not len(node):
            yield unusable(name, self.file, "it is an empty group")
        elif "OCTAVE_NEW_FORMAT" in node.attrs and not self.is_plain:
            yield from self.octave(name, node, parents)
            if len(parents) == 2:  # G.value stays, with the axes as they are stored
                self.is_plain = True
                yield from (replace(x, is_hidden=True) for x in self.members(name, node, parents))
                self.is_plain = False
        else:
            yield from self.members(name, node, parents)

    def octave(self, name: str, node: Any, parents: Parents) -> Iterator[Variable]:
        """Octave stores each variable as a group of its type and its value."""
        for key in ("type", "value"):
            if not isinstance(node.get(key, getlink=True), h5py.HardLink):
                raise ValueError(f"{name} lacks its {key}")
        kind = self.texts(name, node["type"])[0]
        value = node["value"]
        if "OCTAVE_EMPTY_MATRIX" in node.attrs:
            yield unusable(name, self.file, EMPTY)
        elif kind.endswith("string"):
            yield textual(name, self.file, partial(self.texts, name, value))
        elif kind.endswith("struct"):
            yield from self.members(name, value, parents)
        elif kind == "cell" and len(value) <= MAX_CELLS:
            places = np.arange(len(value) - 1).reshape(self.dataset(name, value["dims"], False).read()).T
            keys = sorted(key for key in value if isinstance(value.get(key, getlink=True), h5py.HardLink))
            cells = (self.visit(name, value[keys[place]], parents) for place in places.flat)
            yield from cell_variables(self.file, places.shape, cells)
        elif isinstance(value, h5py.Dataset) and not (value.is_virtual or value.external or "range" in kind):
            yield self.dataset(name, value, matlab=True)
        else:
            yield unusable(name, self.file, SPARSE if "sparse" in kind else f"it is a {kind}: save it with -v7")

    def dataset(self, name: str, node: Any, matlab: bool) -> Variable:
        parts = _part_names(node.dtype)
        dtype = np.result_type(node.dtype[0], np.complex64) if parts else node.dtype
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()
        if kind == "char" or h5py.check_string_dtype(node.dtype):
            return textual(name, self.file, partial(self.texts, name, node))
        if kind not in ("double", "single", "logical") and not kind.lstrip("u").startswith("int"):
            return unusable(name, self.file, f"it is a MATLAB object, of class {kind}")
        if dtype.kind not in "biufc":
            return unusable(name, self.file, "it holds records that are not a real and an imaginary part")
        if not _is_standard(node.id.get_type()):
            return unusable(name, self.file, "it is damaged, or has no standard number type")
        shape = node.shape[::-1] if matlab else node.shape

        def fetch(key: tuple[slice, ...]) -> Array:
            check_backed(self.file, name, shape, dtype)
            check_size(self.file, f"a chunk of {name}", node.chunks or (), dtype)
            stored = np.asarray(node[key[::-1] if matlab else key])
            if parts:
                stored = with_parts(stored[parts[0]], stored[parts[1]]).astype(dtype, copy=False)
            return stored.T if matlab else stored

        return Variable(name, self.file, shape, dtype, fetch, matlab=matlab, scattered=node.chunks is not None)

    def texts(self, name: str, node: Any) -> list[str]:
        check_backed(self.file, name, node.shape, node.dtype)
        check_size(self.file, name, node.shape, node.dtype)
        if h5py.check_string_dtype(node.dtype):
            return [str(text) for text in np.ravel(node.asstr(errors="replace")[()])]
        return ["".join(map(chr, row)) for row in np.atleast_2d(node[()]).T]
