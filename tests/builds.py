"""Builds of C, kept from run to run for as long as the text that goes into them stays the same."""

import fcntl
import hashlib
import shutil
import subprocess
import time
from functools import cache
from pathlib import Path

from helpers import ROOT, command
from risbeam.bundles.bundle import Bundle
from risbeam.measure.system import compiler_version
from risbeam_export.c.sources import Sources
from risbeam_export.compiler import Compiler

FOLDER = ROOT / ".pytest_cache/builds"
TEMPLATES = ROOT / "export/risbeam_export/c/templates"
KEPT_SECONDS = 24 * 3600  # since a build was last used


def remove_stale():
    for path in FOLDER.glob("*"):
        if path.stat().st_mtime < time.time() - KEPT_SECONDS:
            shutil.rmtree(path, ignore_errors=True)


def kept(inputs, build):
    """The path that `build` writes. It runs once for these inputs, whichever worker asks first."""
    folder = FOLDER / hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "built").exists():
            build(folder / "built")
    folder.touch()
    return folder / "built"


@cache
def sources(model, sizes):
    return Sources(Bundle(model), sizes, Compiler(None, None))


@cache
def bundle(model, sizes, *options):
    """What `risbeam compile` makes. It is built again when its C, its model or the code that writes it changes."""
    writers = [path.read_bytes() for path in sorted((ROOT / "export/risbeam_export").glob("*.py"))]
    inputs = sources(model, sizes).files("risbeam"), Bundle(model).manifest, writers, compiler_version("cc"), options
    return kept(inputs, lambda out: command("compile", model, *sizes.flags().split(), *options, "--out", out))


def program(compiler, *arguments):
    """What a compiler makes of these arguments. Paths among them count by their content, with the headers beside."""
    paths = [x for x in arguments if isinstance(x, Path)]
    texts = [file.read_bytes() for path in paths for file in (path, *sorted(path.parent.glob("*.h")))]
    inputs = compiler_version(compiler), [x for x in arguments if not isinstance(x, Path)], texts
    return kept(inputs, lambda out: subprocess.run([compiler, *arguments, "-o", out], check=True))
