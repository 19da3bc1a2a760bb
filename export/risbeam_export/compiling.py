"""From a bundle to one that also holds C for fixed sizes, and the library built from it."""

from __future__ import annotations

import json
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from risbeam.bundles import processor
from risbeam.bundles.bundle import Bundle, Model
from risbeam.bundles.manifest import CARD, EXAMPLE, INTERFACE, TEST_VECTOR, Build, checksum
from risbeam.radio.sizes import Sizes
from risbeam.support.errors import InputError
from risbeam.support.output import writing
from risbeam_export.board_vector import with_controller
from risbeam_export.c.sources import Sources, check_prefix
from risbeam_export.card import compiled_card
from risbeam_export.compiler import Compiler
from risbeam_export.examples import standalone_example, vector_for
from risbeam_export.running import onnx_graphs

MAX_COMPILED_ENTRIES = 2**23  # of a frame graph's input, which the test vector holds


def compile_bundle(
    model: Model, sizes: Sizes, out: Path, prefix: str = "risbeam", cc: str | None = None, cflags: str | None = None
) -> str | None:
    """Write the bundle. Returns why its library cannot run here, or None once it has passed its test vector."""
    bundle = Bundle(model)
    compiler = Compiler(cc, cflags)
    bundle.check_sizes(sizes.check())
    check_prefix(prefix)
    designed = bundle.manifest.design_sizes(sizes)
    if math.prod(designed) * bundle.manifest.estimates > MAX_COMPILED_ENTRIES:
        raise InputError(f"{sizes} are past the limit of {MAX_COMPILED_ENTRIES:,} channel entries in a compiled frame")
    manifest = replace(bundle.manifest, test_sizes=designed._replace(users=sizes.users), native=None)
    contents = {name: bundle.files[name] for name in manifest.files()}
    machine, features = compiler.target()
    sources = Sources(bundle, sizes, compiler).files(prefix)
    contents |= {name: text.encode() for name, text in sources.items()}
    contents[EXAMPLE] = standalone_example()
    contents[TEST_VECTOR] = vector_for(manifest, bundle, onnx_graphs(bundle))
    # A loader keeps a library by its path, so one that is built from other code needs another name.
    recipe = json.dumps([sources, compiler.command, compiler.flags, features])
    library = f"lib{prefix}-{checksum(recipe.encode())[:8]}.so"
    manifest = replace(manifest, native=Build(library, *sizes, machine, features, prefix, INTERFACE))
    contents[CARD] = compiled_card(manifest).encode()

    with writing(out) as folder:
        folder.mkdir()
        for name, content in contents.items():
            (folder / name).write_bytes(content)
        compiler.build_library(folder.resolve() / f"{prefix}.c", folder.resolve() / library)
        manifest.write(folder)
        (folder / TEST_VECTOR).write_bytes(with_controller(contents[TEST_VECTOR], Bundle(folder), sizes))
        manifest.write(folder)
        if reason := processor.mismatch(machine, features):
            return reason
        check_library(folder)
    return None


def check_library(folder: Path) -> None:
    """In a process of its own, so that a bad build cannot take this one down."""
    command = [sys.executable, "-m", "risbeam", "doctor", str(folder)]
    doctor = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if "  ok on native, " not in doctor.stdout:
        cause = (doctor.stderr.strip().splitlines() or [f"exit status {doctor.returncode}"])[-1]
        cause = cause.removeprefix("Error: ").replace(str(folder), "it")
        raise InputError(f"the compiled library fails its test vector, so no bundle was written: {cause}")
