"""Running what a researcher names as FILE.py:NAME."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from importlib import util
from pathlib import Path
from typing import Any

from risbeam.support.errors import InputError


@cache
def loaded(file: Path, name: str) -> Callable[..., Any]:
    spec = util.spec_from_file_location(f"risbeam_guest_{len(sys.modules)}", file)
    if not file.is_file() or not spec or not spec.loader:
        raise InputError(f"there is no Python file {file}")
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    sys.path.append(str(file.absolute().parent))  # for the modules beside it
    try:
        with redirect_stdout(sys.stderr):
            spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} could not be imported: {described(error, file)}") from None
    if not callable(own := getattr(module, name, None)):
        defined = [key for key, x in vars(module).items() if getattr(x, "__module__", "") == spec.name]
        raise InputError(f"{file} has no function or class {name!r}. It defines {', '.join(defined) or 'none'}")
    return own  # type: ignore[no-any-return]


def described(error: BaseException, file: Path) -> str:
    lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if Path(x.filename).name == file.name]
    return f"{type(error).__name__}: {error}" + (f" (line {lines[-1]} of {file})" if lines else "")
