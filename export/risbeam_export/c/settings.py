"""The macros of sizes.h: those that the public header shows, and those that the C shares with the Python controller.

No text of a manifest is among them, apart from the algorithm's name, which is cut down to a word.
"""

from __future__ import annotations

import re

from risbeam.bundles import effort
from risbeam.bundles.manifest import INTERFACE, MAX_COMPILED_LEVELS, Manifest
from risbeam.bundles.slot_kinds import GreedySlot
from risbeam.control import antenna_limit, ascent, combs, search
from risbeam.control import streams as user_streams
from risbeam.radio import floor, states, streams, terminals, uplink, whitening
from risbeam.radio.sizes import Sizes
from risbeam.support import checks
from risbeam_export.board_vector import tested_subbands

Macros = dict[str, object]

SHARED = {
    checks: "MAX_DBM",
    effort: "SMALL_SURFACE SMALL_CELL_PHASES WIDE_BAND FEW_ROWS SEVERAL_ROWS LEAST_SMOOTH_ROWS",
    search: "PLAIN_ROTATIONS REVIVAL SLIGHTED SINGLES RUNS REST SWEPT_PER_ROTATION LEAST_SWEPT MAX_SWEPT",
    ascent: "AIMING_STEPS AIMING_STRIDE PAIRED_USERS AIMED_AT_ALL "
    "FIRST_MODULUS MOMENTUM LAST_STRIDE OUTWARD_PULL SCORE_MEMORY",
    combs: "LEAST_STAKE LEAST_LIKENESS",
    user_streams: "SPARSE_ARRAY RECEIVER_STEP RECEIVER_MOMENTUM RECEIVER_RESTART",
    antenna_limit: "NARROW_BAND SETTLING_ROUNDS PASSES LEAST_PRICE SLACK_PRICE OVERSHOOT EVEN_PRICES",
    floor: "ALIGNMENT_ROUNDS",
    states: "GOLDEN CORNER_STEPS FEW_STATES STRAIGHT",
    streams: "EXHAUSTIVE_USERS SERVED_SHARE LEAST_SET_WEIGHT LEAST_SINR",
    terminals: "MAX_USER_ANTENNAS",
    uplink: "LEAST_POWER",
    whitening: "LOWEST_SNR HIGHEST_SNR LEAST_IMPORTANCE HEADROOM LOADING",
}


def public_sizes(manifest: Manifest, sizes: Sizes, workspace_floats: int, controller_bytes: int) -> str:
    algorithm = re.sub(r"[^A-Za-z0-9-]", "_", str(manifest.algorithm)[:64])  # it must not end its comment
    designed = manifest.design_sizes(sizes).users
    of_frame, of_slot = tested_subbands(manifest.serves_a_band, sizes)
    return f"""\
/* The model is {algorithm}. */
#define RISBEAM_USERS {sizes.users} /* the most K */
#define RISBEAM_DESIGNED_USERS {designed} /* of a larger K, the network takes the most promising so many */
#define RISBEAM_SUBBANDS {sizes.subbands} /* the most F */
#define RISBEAM_ANTENNAS {sizes.antennas} /* M */
#define RISBEAM_ELEMENTS {sizes.elements} /* N */
#define RISBEAM_MAX_LEVELS {MAX_COMPILED_LEVELS} /* states of the surface */
#define RISBEAM_ESTIMATES {manifest.estimates} /* E, the channel estimates that a frame takes */
#define RISBEAM_WORKSPACE_FLOATS {workspace_floats} /* of the bare networks, below */
#define RISBEAM_TESTED_FRAME_SUBBANDS {of_frame} /* in the test vector */
#define RISBEAM_TESTED_SLOT_SUBBANDS {of_slot}
#define RISBEAM_CONTROLLER_DOUBLES {-(-controller_bytes // 8)} /* private */
"""


def private_sizes(manifest: Manifest, of_networks: Macros) -> str:
    shared = {name: getattr(module, name) for module, names in SHARED.items() for name in names.split()}
    macros = of_networks | _of_model(manifest) | shared
    lines = [f"#define {name} {_as_c(value)}\n" for name, value in macros.items()]
    return (
        "/* ---- The model's settings, and the numbers that this controller shares with the Python one ---- */\n\n"
        + "".join(lines)
    )


def _of_model(manifest: Manifest) -> Macros:
    small, large = manifest.efforts or [effort.Effort(1, 0, 0)] * 2
    races = manifest.races or effort.Races(*[effort.Race(1, 1, 1, 1, 1)] * len(effort.Races._fields))
    slot = manifest.slot
    macros: Macros = {
        "INTERFACE": INTERFACE,
        "SENDS_OWN_PRECODER": manifest.signatures["frame"].sends_own_precoder,
        "HAS_FLOOR": bool(manifest.floor),
        "TRUSTED_SNR": min(max(0.0, float(manifest.trusted_snr)), whitening.HIGHEST_SNR),
        "TRAINED_LEVELS": manifest.trained_levels,
        "CHOOSES_USERS": slot.chooses_users,
        "RECEIVER_ROUNDS": slot.receiver_rounds,
        "PRICE_ROUNDS": slot.price_rounds,
        "RACES": manifest.races is not None,
        **{f"{cell.upper()}_RACE": race for cell, race in races._asdict().items()},
        "MOST_RACERS": max(race.racers for race in races),
        "SEARCHES_STATES": manifest.efforts is not None,
        "SMALL_EFFORT": small,
        "LARGE_EFFORT": large,
        "MOST_ROTATIONS": max(small.rotations, large.rotations),
    }
    if isinstance(slot, GreedySlot):
        macros["GREEDY_STARTS"] = slot.starts
    return macros


def _as_c(value: object) -> str:
    if isinstance(value, bool):
        return "1" if value else "0"
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    return str(value)
