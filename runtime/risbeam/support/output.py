"""Outputs are written whole or not at all: beside their place first, then renamed into it."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from risbeam.support.errors import InputError

FILE = ""  # stands for the path itself, beside the names in a folder

_replaceable: dict[Path, set[str]] = {}  # by output, from a command's check at its start until it is written


def check_output(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any long work, a file that cannot be written or must not be replaced."""
    if os.path.exists(path):  # noqa: PTH110 - unlike Path's, it takes any name
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device: name a file")
        if any(file.exists() and path.samefile(file) for file in inputs):
            raise InputError(f"{path} is one of the inputs, which are never replaced")
        if not force:
            raise InputError(f"{path} exists: pass --force to replace it")
    check_writable(path, force)


def check_writable(path: Path, force: bool = False) -> None:
    """It also notes what is there now, as `writing` replaces nothing that comes later."""
    _replaceable[path.resolve()] = _contents(path) | ({FILE} if force else set())
    with _scratch(path.resolve()) as scratch:
        (scratch / path.resolve().name).write_bytes(b"?")  # a full disk refuses even this


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield where to write a file or a folder. It takes `path`'s place only if the block succeeds."""
    path = path.resolve()  # a link keeps pointing at the output
    replaceable = _replaceable.pop(path, _contents(path) | {FILE})
    with _scratch(path) as scratch:
        draft = scratch / path.name
        yield draft
        for file in draft.iterdir() if draft.is_dir() else [draft]:
            if file.is_file():
                with file.open("r+b") as written:
                    os.fsync(written.fileno())
        if _contents(path) - replaceable:
            spare = path.with_name(f"{path.stem[:48]}-{secrets.token_hex(4)}{path.suffix}")
            draft.rename(spare)
            raise InputError(f"something else wrote to {path} meanwhile, so that stays. The output is in {spare}")
        if path.exists() and path.is_dir() == draft.is_dir():
            shutil.copymode(path, draft)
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


def _contents(path: Path) -> set[str]:
    with suppress(OSError, ValueError):  # a path that cannot be read is refused where it is written
        return {entry.name for entry in path.iterdir()}
    return {FILE} if os.path.exists(path) else set()  # noqa: PTH110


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
