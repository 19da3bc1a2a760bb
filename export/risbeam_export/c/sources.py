"""A compiled bundle's source files: its graphs as C, inside the hand-written controller of templates/."""

from __future__ import annotations

import re
from string import Template

import onnx

from risbeam.bundles import effort
from risbeam.bundles.bundle import Bundle
from risbeam.bundles.manifest import MAX_COMPILED_LEVELS, Manifest, function_name
from risbeam.control import antenna_limit, ascent, search
from risbeam.control import streams as user_streams
from risbeam.radio import streams, uplink, whitening
from risbeam.radio.floor import ALIGNMENT_ROUNDS
from risbeam.radio.sizes import Sizes
from risbeam.radio.states import CORNER_STEPS, FEW_STATES
from risbeam.radio.terminals import MAX_USER_ANTENNAS
from risbeam.support.checks import MAX_DBM
from risbeam.support.errors import InputError, reading
from risbeam_export.c.program import ALIGNMENT, Program, template
from risbeam_export.compiler import Compiler

# The templates, in the order in which they follow each other in the one source file.
TYPES = ["slot/lanes.c", "slot/block.c", "controller/memory.c"]
DUALNET_JOBS = "picks trial exhaustive greedy products kernel reception receivers eigenmodes floors streams"
DUALNET_SLOT = [f"slot/{job}.c" for job in DUALNET_JOBS.split()]
GRAPH_SLOT = ["slot/network.c"]
SLOT_JOBS = "arithmetic table whitening scoring slot antenna_limit"
FRAME_JOBS = "estimate selection design ascent uplink starts search frame interface"
CONTROLLER = [f"controller/{job}.c" for job in f"{SLOT_JOBS} {FRAME_JOBS}".split()]

BINS_PER_ROTATION = 16  # of the sweep that finds one user's best states
# A header of such a name would hide the C library's, wherever the bundle's folder is searched.
TAKEN_NAMES = "example features float limits math stddef stdint stdio stdlib string time"


def check_prefix(prefix: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", prefix):
        raise InputError(f"--prefix must be a letter and then up to 31 letters, digits or underscores, not {prefix!r}")
    if prefix.lower() in TAKEN_NAMES.split():
        raise InputError(f"--prefix {prefix} would clash with another file of that name")
    text = "".join(map(template, ["risbeam.h", *TYPES, *DUALNET_SLOT, *GRAPH_SLOT, *CONTROLLER]))
    names = set(re.findall(r"\w+", text))
    if clashes := sorted(names & {prefixed(name, prefix) for name in names if prefixed(name, prefix) != name}):
        raise InputError(f"--prefix {prefix} would clash with the C's own name {clashes[0]}")


def prefixed(text: str, prefix: str) -> str:
    return re.sub(r"\bRISBEAM_", f"{prefix.upper()}_", re.sub(r"\brisbeam(?=_|\.[ch]\b)", prefix, text))


def sources(bundle: Bundle, sizes: Sizes, prefix: str, compiler: Compiler) -> dict[str, str]:
    """The text of each file, by its name. The users and the subbands are capacities."""
    manifest, program = bundle.manifest, Program(compiler.lanes())
    workspace, macros = add_networks(program, bundle, prefix, sizes)
    defined = "\n".join(f"#define {name} {value}" for name, value in (macros | constants(manifest)).items())

    def named(name: str) -> str:
        return prefixed(template(name), prefix)

    def header(workspace_floats: int, controller_bytes: int) -> str:
        return Template(named("risbeam.h")).substitute(
            sizes._asdict(),
            model=re.sub(r"[^A-Za-z0-9-]", "_", str(manifest.algorithm)[:64]),  # it must not end its comment
            designed_users=manifest.design_sizes(sizes).users,
            estimates=manifest.estimates,
            max_levels=MAX_COMPILED_LEVELS,
            workspace=workspace_floats,
            controller_doubles=-(-controller_bytes // 8),
        )

    types = [f"/* ---- What this controller shares with the Python one ---- */\n\n{defined}\n", *map(named, TYPES)]
    probe = "\n".join([header(1, 2**31), Program(program.lanes).source(), *types])
    if manifest.slot_starts:  # the bare slot has its block in the caller's workspace
        workspace = max(workspace, compiler.size_of("Block", probe) // 4 + ALIGNMENT)
    slot = DUALNET_SLOT if manifest.slot_starts else GRAPH_SLOT
    controller = "\n".join([*types, *map(named, slot + CONTROLLER)])
    return {
        f"{prefix}.h": header(workspace, compiler.size_of("Controller", probe)),
        f"{prefix}.c": Template(named("risbeam.c")).substitute(program=program.source(), controller=controller),
        "example.c": named("example.c"),
        "CMakeLists.txt": re.sub(r"\brisbeam\b", prefix, named("CMakeLists.txt")),
    }


def add_networks(program: Program, bundle: Bundle, prefix: str, sizes: Sizes) -> tuple[int, dict[str, object]]:
    """Returns the floats of workspace that the bare ones need, and the macros by which the controller calls them."""
    designed = bundle.manifest.design_sizes(sizes)
    bare = add_graph(program, bundle, f"{prefix}_frame", "frame", designed._replace(subbands=1))
    band_name = f"{prefix}_{function_name('frame', designed.subbands)}"
    macros: dict[str, object] = {"DESIGNED": designed.subbands, "FRAME_ON_A_BAND": band_name, "NETWORK_FLOATS": bare}
    if designed.subbands > 1:
        of_band = add_graph(program, bundle, band_name, "frame", designed)
        program.definitions.append(f"EXPORTED const size_t {band_name}_workspace_floats = {of_band};")
        macros["NETWORK_FLOATS"] = max(bare, of_band)
    if not bundle.manifest.slot_starts:
        one_tone = sizes._replace(subbands=1)
        of_slot = add_graph(program, bundle, f"{prefix}_slot", "slot", one_tone)
        of_lanes = add_graph(program, bundle, "slot_in_lanes", "slot", one_tone, in_lanes=True)
        channel_and_precoder = 4 * sizes.users * sizes.antennas
        macros["SLOT_FLOATS"] = max(of_slot + channel_and_precoder, of_lanes)
        bare = max(bare, of_slot)
    return bare, macros


def constants(manifest: Manifest) -> dict[str, object]:
    """The numbers of the Python controller, as C. No text of a manifest is among them."""
    small, large = manifest.efforts or [effort.Effort(1, 0, 0)] * 2
    bits = manifest.recipe["bits"]
    shared = {
        effort: "SMALL_SURFACE",
        search: "GOLDEN PLAIN_ROTATIONS REVIVAL SLIGHTED SINGLES REST",
        ascent: "ASCENT_MOMENTUM DAMPING_FALL DAMPING_RISE",
        user_streams: "SPARSE_ARRAY RECEIVER_STEP RECEIVER_MOMENTUM RECEIVER_RESTART",
        antenna_limit: "NARROW_BAND LEAST_PRICE SLACK_PRICE OVERSHOOT",
        uplink: "LEAST_POWER",
        whitening: "LOWEST_SNR HIGHEST_SNR LEAST_IMPORTANCE HEADROOM LOADING",
        streams: "EXHAUSTIVE_USERS SERVED_SHARE LEAST_SET_WEIGHT LEAST_SINR",
    }
    return {
        "SERVES_A_BAND": int(manifest.signatures["frame"].has("F")),
        "HAS_FLOOR": int(bool(manifest.floor)),
        "TRUSTED_SNR": min(max(0.0, float(manifest.trusted_snr)), whitening.HIGHEST_SNR),
        "TRAINED_LEVELS": 2**bits if bits in range(1, 9) and type(bits) is int else 0,
        "SLOT_STARTS": int(manifest.slot_starts),
        "ASCENT_STEPS": int(manifest.rounds.ascent),
        "FIRST_GAIN": float(manifest.rounds.first_gain),
        "RECEIVER_ROUNDS": int(manifest.rounds.receivers),
        "PRICE_ROUNDS": int(manifest.rounds.prices),
        "MAX_USER_ANTENNAS": MAX_USER_ANTENNAS,
        "SEARCHES_STATES": int(bool(manifest.efforts)),
        "SMALL_EFFORT": listed(small),
        "LARGE_EFFORT": listed(large),
        "MOST_ROTATIONS": max(small.rotations, large.rotations),
        "RUNS": listed(search.RUNS),
        "CORNER_STEPS": listed(CORNER_STEPS),
        "BINS_PER_ROTATION": BINS_PER_ROTATION,
        "FEW_STATES": FEW_STATES,
        "ALIGNMENT_ROUNDS": ALIGNMENT_ROUNDS,
        "MAX_DBM": MAX_DBM,
        **{name: getattr(module, name) for module, names in shared.items() for name in names.split()},
    }


def listed(numbers: tuple[int, ...]) -> str:
    return ", ".join(map(str, numbers))


def add_graph(program: Program, bundle: Bundle, name: str, update: str, sizes: Sizes, in_lanes: bool = False) -> int:
    """Add the graph as a function of this name. Returns the floats of its workspace."""
    manifest, plan = bundle.manifest, bundle.plan(update, sizes)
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
