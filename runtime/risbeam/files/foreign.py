"""Sound files of formats that risbeam does not read, and the line that converts each."""

from __future__ import annotations

import re
import struct
import zipfile
from pathlib import Path
from typing import IO

from risbeam.support.errors import InputError
from risbeam.support.text import shell_operand, shell_word

# Each line takes the file as an argument, so that its name stays text, and writes a new file beside it.
_TO_NPZ = 'import sys, numpy, {module}; x = {load}; numpy.savez(open(sys.argv[1] + ".npz", "xb"), **{arrays})'
_NAMED = '(x if isinstance(x, dict) else {"x": x})'
_OCTAVE = 'f = getenv("FILE"); x = load(f); assert(!exist([f ".mat"], "file")); save("-v7", [f ".mat"], "-struct", "x")'
CONVERSIONS = {
    "a torch file": _TO_NPZ.format(
        module="torch",
        load='torch.load(sys.argv[1], "cpu", weights_only=True)',
        arrays=f"{{k: v.numpy(force=True) for k, v in {_NAMED}.items() if torch.is_tensor(v)}}",
    ),
    "a pickle, which runs code when it is loaded, so convert only one that you trust": _TO_NPZ.format(
        module="pickle", load='pickle.load(open(sys.argv[1], "rb"))', arrays=_NAMED
    ),
    "a MATLAB v4 file": _TO_NPZ.format(module="scipy.io", load="scipy.io.loadmat(sys.argv[1])", arrays="x"),
    "a Touchstone file, whose S [F, ports, ports] scikit-rf reads": _TO_NPZ.format(
        module="skrf.io",
        load="skrf.io.Touchstone(sys.argv[1]).get_sparameter_arrays()",  # skrf.Network would first try to unpickle it
        arrays='{"hz": x[0], "S": x[1]}',
    ),
}
TORCH, PICKLE, MATLAB_4, TOUCHSTONE = CONVERSIONS
TOUCHSTONE_OPTIONS = re.compile(rb"(?im)^\s*(#\s*[kmg]?hz\s+[syzhg]\s+(ma|db|ri)\b|\[version\]\s+2)")


def refuse_foreign(file: Path, stream: IO[bytes]) -> None:
    stream.seek(0)
    head = stream.read(2**14)
    name = shell_operand(file)
    members = zipfile.ZipFile(stream).namelist() if head.startswith(b"PK\3\4") else []
    if head.startswith((b"# Created by Octave", b"Octave-1-")) and (b"Octave-1-" in head or b"# name: " in head):
        line = f"FILE={name} octave --eval {shell_word(_OCTAVE)}"
        raise InputError(
            f"{file} is in Octave's own format, and risbeam reads that of save -v7. Convert it with:\n{line}"
        )
    if head.startswith(b"\x1f\x8b"):
        raise InputError(f"{file} is compressed with gzip. Unpack it, as with:\ngunzip --keep {name}")
    if head.startswith(b"%%MatrixMarket"):
        raise InputError(f"{file} is a Matrix Market file: read it with scipy.io.mmread, and save it as .npy")
    if "xl/workbook.xml" in members or "content.xml" in members or head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is a spreadsheet's workbook: save its sheet as CSV")

    if any(member.endswith("/data.pkl") for member in members) or head.startswith(b"\x80\x02\x8a\x0a"):
        kind = TORCH
    elif re.match(rb"\x80[\x02-\x05]", head):
        kind = PICKLE
    elif TOUCHSTONE_OPTIONS.search(head) or re.fullmatch(r"(?i)\.s\d+p", file.suffix):
        kind = TOUCHSTONE
    elif _is_matlab_4(head):
        kind = MATLAB_4
    else:
        return
    line = f"python -c {shell_word(CONVERSIONS[kind])} {name}"
    raise InputError(f"{file} is {kind}. risbeam reads the .npz that this line makes of it:\n{line}")


def _is_matlab_4(head: bytes) -> bool:
    """It has no signature: a variable begins with its type, rows, columns, whether it is complex, and its name."""
    if len(head) <= 21:
        return False
    for order in "<>":
        code, _, _, is_complex, length = struct.unpack_from(f"{order}5I", head)
        if code <= 4052 and is_complex <= 1 and re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + length]):
            return True
    return False
