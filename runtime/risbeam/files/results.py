"""Result and channel files, written a block of samples at a time so that memory does not grow with their number."""

from __future__ import annotations

import math
import shutil
import struct
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

VERSION = 3
MAX_MAT_BYTES = 2**31 - 256  # of one variable, in MATLAB's v5 format
SLAB_BYTES = 2**24


def result_version(wideband: bool, has_user_antennas: bool) -> int:
    """The oldest that will do. Version 2 adds an axis of subbands, and version 3 users with several columns of W."""
    return 3 if has_user_antennas else 2 if wideband else 1


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"--out {path} must end in .npz or .mat")


class SampleWriter(ExitStack):
    """Spools each array beside `path`, and packs them when the block ends without an error."""

    def __init__(self, path: Path, example: dict[str, Array], count: int, version: int) -> None:
        super().__init__()
        self.version = version
        self.path = path
        self.matlab = path.suffix.lower() == ".mat"
        self.layout = {name: ((count, *x.shape[1:]), x.dtype) for name, x in example.items()}
        for name, (shape, dtype) in self.layout.items():
            if self.matlab and math.prod(shape) * dtype.itemsize > MAX_MAT_BYTES:
                raise InputError(f"{name} {list(shape)} is past the limit of 2 GB in a .mat file: write a .npz")
        self.spools = {name: self.enter_context(tempfile.TemporaryFile(dir=path.parent)) for name in example}  # noqa: SIM115
        self.push(lambda error, *_: None if error else self._pack())

    def append(self, block: dict[str, Array]) -> None:
        for name, array in block.items():
            self.spools[name].write(array.tobytes())

    def _pack(self) -> None:
        stamp = self.spools["risbeam_format"] = tempfile.TemporaryFile(dir=self.path.parent)  # noqa: SIM115
        with stamp, self.path.open("wb") as file:
            stamp.write(np.int64(self.version).tobytes())
            self.layout["risbeam_format"] = (), np.dtype(np.int64)
            (self._pack_mat if self.matlab else self._pack_npz)(file)

    def _pack_npz(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for name, (shape, dtype) in self.layout.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(member, header)
                    self.spools[name].seek(0)
                    shutil.copyfileobj(self.spools[name], member)

    def _pack_mat(self, file: IO[bytes]) -> None:
        """MATLAB's v5 format, all in doubles. SciPy's writer would hold each array in memory, twice."""
        file.write(b"MATLAB 5.0 MAT-file, written by risbeam".ljust(116) + bytes(8) + b"\x00\x01IM")
        for name, (shape, dtype) in self.layout.items():
            dimensions = (*shape, 1, 1)[: max(len(shape), 2)]
            size = 8 * math.prod(shape)
            is_complex = dtype.kind == "c"
            head = b"".join(
                struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)
                for code, data in (
                    (6, struct.pack("<II", 0x806 if is_complex else 6, 0)),  # complex or real, and double
                    (5, np.array(dimensions, "<i4").tobytes()),
                    (1, name.encode()),
                )
            )
            parts = (np.real, np.imag) if is_complex else (np.real,)
            file.write(struct.pack("<II", 14, len(head) + len(parts) * (8 + size)) + head)
            for part in parts:
                file.write(struct.pack("<II", 9, size))
                start = file.tell()
                (samples, *rest) = dimensions
                spool = self.spools[name]
                spool.seek(0)
                rows = max(SLAB_BYTES // (dtype.itemsize * math.prod(rest)), 1)
                for first in range(0, samples, rows):  # column-major order spreads a slab of samples over the file
                    slab = np.frombuffer(spool.read(rows * dtype.itemsize * math.prod(rest)), dtype).reshape(-1, *rest)
                    for column, values in enumerate(part(slab).T.reshape(-1, len(slab))):
                        file.seek(start + 8 * (column * samples + first))
                        file.write(values.astype("<f8").tobytes())
