"""What a compiled library needs of a processor, what this one has, and the compiler's command."""

from __future__ import annotations

import os
import platform
import re
import shlex
import sys
from pathlib import Path

from risbeam.support.errors import InputError

MACHINES = {"__x86_64__": "x86_64", "__aarch64__": "aarch64", "__i386__": "i386", "__arm__": "arm", "__riscv": "riscv"}
ALIASES = {"amd64": "x86_64", "arm64": "aarch64", "i686": "i386", "armv7l": "arm", "riscv64": "riscv"}

# The extensions that a compiler may use unasked, by its macro, under Linux's names less their underscores.
X86 = r"__(SSE3|SSSE3|SSE4_1|SSE4_2|SSE4A|AVX|AVX2|FMA4?|XOP|F16C|BMI2?|MOVBE|POPCNT|LZCNT|GFNI|AVX512\w+)__"
ARM = r"__ARM_FEATURE_(SVE2?)"
RENAMED = {"sse3": "pni", "bmi": "bmi1", "lzcnt": "abm"}


def target(macros: set[str]) -> tuple[str, list[str]]:
    """The machine and the extensions that a compiler with these predefined macros builds for."""
    machine = next((name for macro, name in MACHINES.items() if macro in macros), this_machine())
    matches = (re.fullmatch(X86, macro) or re.fullmatch(ARM, macro) for macro in macros)
    names = (match[1].lower().replace("_", "") for match in matches if match)
    return machine, sorted(RENAMED.get(name, name) for name in names)


def this_machine() -> str:
    name = platform.machine().lower()
    return ALIASES.get(name, name)


def cpu_info(*keys: str) -> str:
    """The first of these fields in Linux's description of the processor. Other systems give ""."""
    path = Path("/proc/cpuinfo")
    found = re.search(rf"^(?:{'|'.join(keys)})\s*:(.*)$", path.read_text(), re.M) if path.exists() else None
    return found[1].strip() if found else ""


def these_features() -> set[str]:
    return set(cpu_info("flags", "Features").replace("_", "").split())


def mismatch(machine: str, features: list[str]) -> str | None:
    """Why code for this target cannot run here, if it cannot."""
    if machine != this_machine():
        return f"it is for {machine}, and this processor is {this_machine()}"
    known = these_features()
    if known and (lacking := sorted(set(features) - known)):
        return f"it uses {', '.join(lacking)}, which this processor lacks"
    return None


def compiler_command(given: str | None) -> list[str]:
    """The words of --cc, or else of $CC. A path that exists is one word, whatever it holds."""
    command = given or os.environ.get("CC", "").strip() or "cc"
    return [command] if os.path.isfile(command) else split_words(command) or [command]  # noqa: PTH113


def split_words(text: str) -> list[str]:
    """As a shell would, except that on Windows a backslash is part of a path."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split = True
    words.commenters = ""
    if sys.platform == "win32":
        words.escape = ""
    try:
        return list(words)
    except ValueError as error:
        raise InputError(f"{text!r} cannot be split into a compiler's words: {error}") from error
