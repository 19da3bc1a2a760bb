"""A compiled bundle's source files: its graphs as C, inside the hand-written controller of templates/."""

from __future__ import annotations

import re

import onnx

from risbeam.bundles.bundle import Bundle
from risbeam.radio.sizes import Sizes
from risbeam.support.errors import InputError, reading
from risbeam_export.c.amalgamation import amalgamated, template
from risbeam_export.c.program import ALIGNMENT, Program
from risbeam_export.c.settings import Macros, private_sizes, public_sizes
from risbeam_export.compiler import Compiler

# A header of such a name would hide the C library's, wherever the bundle's folder is searched.
TAKEN_NAMES = "example features float limits math pthread sched selftest stddef stdint stdio stdlib string time timing"
PROGRAMS = "example.c", "selftest.h", "timing.c"
AMPLE_BYTES = 2**31  # for the controller, until its true size is known


def check_prefix(prefix: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", prefix):
        raise InputError(f"--prefix must be a letter and then up to 31 letters, digits or underscores, not {prefix!r}")
    if prefix.lower() in TAKEN_NAMES.split():
        raise InputError(f"--prefix {prefix} would clash with another file of that name")
    texts = amalgamated("risbeam.c", {"sizes.h": ""}), *map(template, PROGRAMS)
    names = set(re.findall(r"\w+", " ".join(texts)))
    renamed = {prefixed(name, prefix) for name in names if prefixed(name, prefix) != name}
    if clashes := sorted(names & renamed):
        raise InputError(f"--prefix {prefix} would clash with the C's own name {clashes[0]}")


def prefixed(text: str, prefix: str) -> str:
    return re.sub(r"\bRISBEAM_", f"{prefix.upper()}_", re.sub(r"\brisbeam(?=_|\.[ch]\b)", prefix, text))


class Sources:
    """The C for a bundle at some sizes, of which the users and the subbands are capacities."""

    def __init__(self, bundle: Bundle, sizes: Sizes, compiler: Compiler) -> None:
        manifest = bundle.manifest
        self.program = Program(compiler.lanes())
        workspace_floats, of_networks = add_networks(self.program, bundle, sizes)
        self.private = private_sizes(manifest, of_networks)

        provisional = public_sizes(manifest, sizes, workspace_floats, AMPLE_BYTES) + self.private
        types = amalgamated("controller/memory.c", {"sizes.h": provisional})
        if manifest.slot.chooses_users:  # the bare slot has its block in the caller's workspace
            workspace_floats = max(workspace_floats, compiler.size_of("Block", types) // 4 + ALIGNMENT)
        self.public = public_sizes(manifest, sizes, workspace_floats, compiler.size_of("Controller", types))

    def sizes_header(self) -> str:
        """The sizes.h beside which each template compiles alone. A bundle has it inside its two files."""
        return f"#pragma once\n{self.public}{self.private}"

    def files(self, prefix: str) -> dict[str, str]:
        """The text of each, by its name."""
        controller = amalgamated("risbeam.c", {"risbeam.h": '#include "risbeam.h"\n', "sizes.h": self.private})
        texts = {
            "risbeam.h": amalgamated("risbeam.h", {"sizes.h": self.public}),
            "risbeam.c": f"{controller}\n/* ---- The networks ---- */\n\n{self.program.source()}",
            **{name: template(name) for name in PROGRAMS},
        }
        named = {prefixed(name, prefix): prefixed(text, prefix) for name, text in texts.items()}
        named["CMakeLists.txt"] = re.sub(r"\brisbeam\b", prefix, prefixed(template("CMakeLists.txt"), prefix))
        return named


def add_networks(program: Program, bundle: Bundle, sizes: Sizes) -> tuple[int, Macros]:
    """Returns the floats of workspace that the bare ones need, and the macros by which the controller calls them."""
    bare = add_graph(program, bundle, "risbeam_frame", "frame", bundle.manifest.design_sizes(sizes))
    macros: Macros = {"LANES": program.lanes, "NETWORK_FLOATS": bare}
    if not bundle.manifest.slot.chooses_users:
        one_tone = sizes._replace(subbands=1)
        of_slot = add_graph(program, bundle, "risbeam_slot", "slot", one_tone)
        of_lanes = add_graph(program, bundle, "slot_in_lanes", "slot", one_tone, in_lanes=True)
        channel_and_precoder = 4 * sizes.users * sizes.antennas
        macros["SLOT_FLOATS"] = max(of_slot + channel_and_precoder, of_lanes)
        bare = max(bare, of_slot)
    return bare, macros


def add_graph(program: Program, bundle: Bundle, name: str, update: str, sizes: Sizes, in_lanes: bool = False) -> int:
    """Add the graph as a function of this name. Returns the floats of its workspace."""
    manifest = bundle.manifest
    plan = bundle.plan(update, sizes)
    signature = manifest.signatures[update]
    shapes = signature.shapes(manifest.lengths(sizes))
    padded_shapes = signature.shapes(manifest.lengths(plan.padded))
    inputs = {array: tuple(shapes[array]) for array in signature.inputs}
    padded = {array: tuple(padded_shapes[array]) for array in signature.inputs}
    outputs = {array: tuple(shapes[array]) for array in signature.outputs}
    with reading(bundle.folder / plan.graph.name, "a graph that risbeam compiles"):
        model = onnx.load_from_string(bundle.files[plan.graph.name])
        if any(tensor.data_location for tensor in model.graph.initializer):
            raise ValueError("it refers to data in other files")
        return program.add(name, model, inputs, padded, outputs, in_lanes)
