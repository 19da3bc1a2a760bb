"""Outputs are written whole or not at all: beside their place first, then renamed into it."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from risbeam.support.errors import InputError


def check_output(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any long work, a file that cannot be written or must not be replaced."""
    if os.path.exists(path):  # noqa: PTH110 - unlike Path's, it takes any name
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device: name a file")
        if any(file.exists() and path.samefile(file) for file in inputs):
            raise InputError(f"{path} is one of the inputs, which are never replaced")
        if not force:
            raise InputError(f"{path} exists: pass --force to replace it")
    check_writable(path)


def check_writable(path: Path) -> None:
    with _scratch(path.resolve()) as scratch:
        (scratch / path.resolve().name).write_bytes(b"?")  # a full disk refuses even this


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield where to write a file or a folder. It takes `path`'s place only if the block succeeds."""
    path = path.resolve()  # a link keeps pointing at the output
    with _scratch(path) as scratch:
        draft = scratch / path.name
        yield draft
        for file in draft.iterdir() if draft.is_dir() else [draft]:
            if file.is_file():
                with file.open("r+b") as written:
                    os.fsync(written.fileno())
        if not path.is_dir():
            draft.replace(path)
            return
        # No portable call swaps two folders. A kill between the renames leaves both in the scratch folder.
        previous = scratch / f"{path.name}.previous"
        try:
            path.rename(previous)
            draft.rename(path)
        finally:
            if not path.exists():
                previous.rename(path)


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    # Not mkdtemp: on Windows, what leaves its folder stays readable by the owner alone.
    scratch = path.parent / f".{path.name[:48]}.{secrets.token_hex(8)}.partial"
    try:
        scratch.mkdir()
        yield scratch
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
