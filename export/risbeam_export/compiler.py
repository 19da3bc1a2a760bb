"""The C compiler, and what its flags make of a library."""

from __future__ import annotations

import re
import shlex
import shutil
import subprocess
from pathlib import Path

from risbeam.bundles import processor
from risbeam.support.errors import InputError

FLAGS = ["-O2", "-ffp-contract=fast", "-fno-math-errno"]
UNSAFE_MACROS = {"__FAST_MATH__", "__ASSOCIATIVE_MATH__", "__FINITE_MATH_ONLY__"}


class Compiler:
    def __init__(self, command: str | None, flags: str | None) -> None:
        """With no flags, a compiler for this machine tunes for this very processor."""
        self.command = processor.compiler_command(command)
        self.flags = [*FLAGS, *processor.split_words(flags or "")]
        if not shutil.which(self.command[0]):
            raise InputError(
                f"the C compiler {shlex.join(self.command)!r} was not found: install GCC or Clang "
                "(on Debian, apt install gcc), or name one with --cc"
            )
        if "_WIN32" not in self.macros():  # Clang refuses the flag for Windows, where all code can move
            self.flags.append("-fPIC")
        # Only where the processor's features can be read is a tuned library safe to load.
        if flags is None and self.target()[0] == processor.this_machine() and processor.these_features():
            self.flags.append("-march=native")
        self.refuse_fast_math()

    def run(self, *arguments: str, source: str = "") -> subprocess.CompletedProcess[str]:
        command = [*self.command, *self.flags, *arguments]
        done = subprocess.run(command, input=source, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise InputError(f"the C compiler failed: {shlex.join(command)}\n{done.stderr.strip()[-2000:]}")
        return done

    def build_library(self, source: Path, library: Path) -> None:
        """The library states its name, so that a program that links it does not record the folder in which it lies."""
        macros = self.macros()
        naming = []
        if "__ELF__" in macros:
            naming = [f"-Wl,-soname,{library.name}"]
        if "__APPLE__" in macros:
            naming = [f"-Wl,-install_name,@rpath/{library.name}"]
        self.run("-shared", *naming, str(source), "-o", str(library), "-lm")

    def macros(self) -> set[str]:
        """Those that it predefines, and not as 0."""
        definitions = (line.split() for line in self.run("-dM", "-E", "-x", "c", "-").stdout.splitlines())
        return {words[1] for words in definitions if len(words) > 1 and words[2:] != ["0"]}

    def target(self) -> tuple[str, list[str]]:
        return processor.target(self.macros())

    def lanes(self) -> int:
        """The floats in the target's widest vector."""
        _, features = self.target()
        return 16 if "avx512f" in features else 8 if "avx" in features else 4

    def size_of(self, type_name: str, source: str) -> int:
        """In bytes, from the assembly that the compiler writes, as a cross-compiled program cannot run here."""
        probe = f"{source}\nunsigned long long probe = sizeof({type_name});\n"
        assembly = self.run("-w", "-g0", "-fno-lto", "-S", "-x", "c", "-", "-o", "-", source=probe).stdout
        if not (found := re.search(r"^_?probe:.*\n\s*\.\w+\s+(\d+)", assembly, re.M)):
            raise InputError(f"the assembly of {shlex.join(self.command)} is of an unknown kind: use GCC or Clang")
        return int(found[1])

    def refuse_fast_math(self) -> None:
        """By what the flags do, as there are many ways to spell them."""
        link_command = self.run("-###", "-shared", "-x", "c", "-", "-o", "library.so").stderr
        if "crtfastmath" in link_command or self.macros() & UNSAFE_MACROS:
            raise InputError(
                "-Ofast, -ffast-math and their parts are refused: they remove the guards against zero and NaN, and "
                "can turn on flush-to-zero in every process that loads the library. Use -O3"
            )
