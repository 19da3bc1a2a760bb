"""What goes wrong for reasons that a user can mend."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MAX_CAUSE = 400  # characters of a parser's message, which may echo the file


class InputError(ValueError):
    """An argument, a file or a set-up that cannot be used. The message names it and the cause."""


class UnitsWarning(UserWarning):
    """The SNR is so far from what radios see that the channel or the powers must be in other units."""


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in any failure to read it. Parsers of damaged files raise all sorts of errors."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise MemoryError(f"{path} could not be loaded") from error
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise InputError(f"{path} is damaged or is not {kind}: {cause[:MAX_CAUSE]}") from error


def is_out_of_memory(error: Exception) -> bool:
    """ONNX Runtime and torch say so only in the text of a general error."""
    signs = "bad_alloc", "bad allocation", "Failed to allocate memory", "can't allocate memory", "out of memory"
    return isinstance(error, MemoryError) or (not isinstance(error, ValueError) and any(x in str(error) for x in signs))


def check_version(path: Path, found: object, newest: int) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{path} is damaged: its format version is {found!r}")
    if found > newest:
        raise InputError(f"{path} has format version {found}, and this risbeam reads up to {newest}: upgrade risbeam")


def missing_extra(what: str, module: str | None, extra: str) -> InputError:
    return InputError(
        f"{what} needs {module}, which is not installed. In risbeam's source folder, run: pip install '.[{extra}]'"
    )
