"""Open a file of any format that we read. SciPy and h5py are imported only for their own formats."""

from __future__ import annotations

import io
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from risbeam.files.catalogue import Catalogue
from risbeam.files.foreign import refuse_foreign
from risbeam.files.numpy_files import npy_variables, npz_variables
from risbeam.files.text.labels import meanings_of
from risbeam.files.text.matrices import text_matrix
from risbeam.files.text.rows import is_text
from risbeam.files.variables import FORMATS, MAX_VARIABLES, Variable
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, reading
from risbeam.support.text import shell_word

SMALL_BYTES = 2**20  # such a file is held in memory, so that thousands of them need no descriptor each
AXES = {"vector": 1, "matrix": 2}


def format_of(file: Path) -> str:
    """From its content, and not its name: npy, npz, hdf5, matlab or text."""
    import h5py  # which is slow to import

    with reading(file, FORMATS):
        if file.exists() and not file.is_file():
            raise InputError(f"{file} is not a regular file")
        with file.open("rb") as stream:
            head = stream.read(1024)
            if head.startswith(b"\x93NUMPY"):
                return "npy"
            if not head.startswith(b"PK") and h5py.is_hdf5(file):
                return "hdf5"
            if head[126:128] in (b"IM", b"MI") and b"\0" in head[124:126]:
                return "matlab"
            refuse_foreign(file, stream)
        if head.startswith((b"PK\3\4", b"PK\5\6")):
            return "npz"
        if is_text(head):
            return "text"
        raise ValueError("its first bytes are of another format" if head else "it is empty")


def open_variables(file: Path, stack: ExitStack) -> list[Variable]:
    """The file stays open until `stack` closes."""
    kind = format_of(file)
    variables = []
    with reading(file, FORMATS):
        for variable in _variables(kind, file, stack):
            variables.append(variable)
            if len(variables) > MAX_VARIABLES:
                raise InputError(f"{file} holds more than the limit of {MAX_VARIABLES:,} variables")
        if not variables:
            raise ValueError("it holds no numeric variable")
        return variables


def _variables(kind: str, file: Path, stack: ExitStack) -> Iterable[Variable]:
    size = file.stat().st_size
    held = io.BytesIO(file.read_bytes()) if size <= SMALL_BYTES and kind in ("npz", "hdf5") else None
    if kind == "text":
        return text_matrix(file)
    if kind == "npz":
        return npz_variables(file, held or stack.enter_context(file.open("rb")))
    if kind == "hdf5":
        from risbeam.files.hdf5 import hdf5_variables

        return hdf5_variables(file, held, stack)
    with file.open("rb") as stream:
        if kind == "npy":
            return list(npy_variables(file.stem, file, stream, size))
        from risbeam.files.matlab import matlab_variables

        return list(matlab_variables(file, stream))


def read_matrix(option: str, file: Path, name: str) -> Array:
    """As `read_vector`, for a matrix."""
    with ExitStack() as stack:
        return _chosen(option, file, name, open_variables(file, stack), "matrix").read().squeeze()


def _chosen(option: str, file: Path, name: str, variables: list[Variable], kind: str) -> Variable:
    listed = [x for x in variables if not x.is_hidden]
    found = [x for x in listed if not x.problem]
    if name:
        found = [x for x in variables if x.name == name] or [Catalogue(variables).variable(option, name)]
    if len(found) != 1 or len(found[0].long_axes) > AXES[kind] or found[0].problem:
        held = "".join(f"\n  {x}" for x in listed[:20])
        example = shell_word(f"{file}:VAR")
        raise InputError(f"{file} must give one {kind}, named as in {example}. The file holds:{held}")
    return found[0]


def read_vector(option: str, file: Path, name: str) -> Array:
    """The vector of this name, which may have an index, or with no name the file's only variable."""
    with ExitStack() as stack:
        variables = open_variables(file, stack)
        vector = _chosen(option, file, name, variables, "vector")
        frequencies = [x.long_axes for x in variables if "frequency" in meanings_of(x.name) and x is not vector]
        if vector.long_axes and vector.long_axes in frequencies and "[" not in name:
            raise InputError(
                f"{file}: {vector.name} is a sweep over frequency, with a value for each, and not a list of states"
            )
        return vector.read().ravel()
