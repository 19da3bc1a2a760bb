"""What a bundle's graphs can do."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from risbeam.bundles.effort import DEEP_EFFORTS, DUALNET_EFFORTS, Effort, Efforts, Rounds
from risbeam.bundles.graph_file import GraphFile
from risbeam.bundles.signature import UPDATES, Signature
from risbeam.radio.sizes import MAX_ANTENNAS, MAX_GRAPH_USERS, MAX_SUBBANDS, MAX_USERS, Sizes
from risbeam.radio.streams import EXHAUSTIVE_USERS
from risbeam.support.checks import MAX_ENTRIES
from risbeam.support.errors import check_version

FORMAT, VERSION = "risbeam bundle", 3
MANIFEST, CHECKPOINT, TEST_VECTOR, CARD = "manifest.json", "checkpoint.npz", "test-vector.bin", "README.md"
MAX_FILES, MAX_ESTIMATES, MAX_EFFORT = 128, 1024, 1024
MAX_COMPILED_LEVELS = 256  # of a table that the C controller takes


@dataclass(frozen=True)
class Build:
    """What `risbeam compile` made."""

    library: str
    users: int
    antennas: int
    elements: int
    subbands: int  # this and `users` are capacities
    machine: str
    features: list[str]  # the processor's extensions that the code may use
    prefix: str  # of every external name
    has_controller: bool  # a version 1 library has the bare networks alone
    takes_history: bool  # whether its controller designs θ on pooled estimates, which a version 2 one does not

    @property
    def sizes(self) -> Sizes:
        return Sizes(self.users, self.antennas, self.elements, self.subbands)


@dataclass(frozen=True)
class Manifest:
    algorithm: str
    iterations: int
    most_users: int  # that a call may have. θ is designed on a shortlist of more than the frame graphs take
    users: list[int]  # there are frame graphs for each of these, and fewer users are padded with silent ones
    band_users: list[int]  # those of them whose frame on several subbands has a graph of its own
    slot_starts: int  # of the greedy slot, or 0 where the slot serves everyone and has a graph for each of `users`
    slot_steps: list[int]  # there are greedy slots for up to each of these numbers of streams
    efforts: Efforts | None  # of the search over states. With none, the phases are rounded once
    rounds: Rounds
    antennas: int | None  # smaller arrays are padded to this; None serves any
    estimates: int  # that a frame takes
    subbands: int  # of a band, that θ is designed on
    floor: bool  # whether the model promises the rate of serving the best user alone
    trusted_snr: float  # above it, the runtime scores a graph's design itself
    signatures: dict[str, Signature]  # by update
    recipe: dict[str, Any]
    test_sizes: Sizes  # of the test vector
    native: Build | None = None

    def check(self) -> None:
        def within(value: object, most: int) -> bool:
            return type(value) is int and 1 <= value <= most

        stacked, banded = (self.signatures["frame"].has(axis) for axis in "EF")
        valid = {
            "signatures": all(self.signatures[update].is_valid(update) for update in UPDATES),
            "users": self.users and all(within(k, MAX_GRAPH_USERS) for k in self.users),
            "most_users": within(self.most_users, MAX_USERS if self.slot_starts else max(self.users, default=0)),
            "slot_starts": self.slot_starts == 0 or within(self.slot_starts, MAX_USERS),
            "slot_steps": all(within(steps, MAX_USERS) for steps in self.slot_steps),
            "efforts": all(within(count, MAX_EFFORT) for effort in self.efforts or () for count in effort),
            "rounds": all(count == 0 or within(count, MAX_EFFORT) for count in self.rounds[:3])
            and 0 <= self.rounds.first_gain <= 1
            and bool(self.rounds.prices) == bool(self.slot_starts),
            "band_users": all(banded and k in self.users for k in self.band_users),
            "antennas": self.antennas is None or within(self.antennas, MAX_ANTENNAS),
            "estimates": within(self.estimates, MAX_ESTIMATES if stacked else 1),
            "subbands": within(self.subbands, MAX_SUBBANDS if banded else 1),
            "trusted_snr": type(self.trusted_snr) in (int, float),
            "test_sizes": all(within(size, MAX_ENTRIES) for size in self.test_sizes),
            "recipe": isinstance(self.recipe, dict) and {"name", "bits"} <= set(self.recipe),
            "native": not self.native or all(within(size, MAX_ENTRIES) for size in self.native.sizes),
        }
        for field, is_valid in valid.items():
            if not is_valid:
                raise ValueError(f"its {field} cannot be {getattr(self, field)!r}")

    def lengths(self, sizes: Sizes) -> dict[str, int]:
        """The length of each axis of a signature."""
        return {"E": self.estimates, "F": sizes.subbands, "K": sizes.users, "M": sizes.antennas, "N": sizes.elements}

    def design_sizes(self, sizes: Sizes) -> Sizes:
        """The users and subbands that the frame graph takes."""
        users = min(sizes.users, max(self.users))
        if not self.signatures["frame"].has("F"):
            return sizes._replace(users=users, subbands=1)
        room = MAX_ENTRIES // (users * sizes.antennas * sizes.elements)
        # With no steps on the whole band to follow, many users get more subbands, so that all stay in view.
        subbands = self.subbands if self.rounds.ascent else max(self.subbands, 2 * users)
        return sizes._replace(users=users, subbands=min(sizes.subbands, subbands, room))

    def graphs(self) -> list[GraphFile]:
        slot_users = [k for k in self.users if k <= EXHAUSTIVE_USERS or not self.slot_starts]
        return [
            *(GraphFile("frame", users) for users in self.users),
            *(GraphFile("frame", users, for_a_band=True) for users in self.band_users),
            *(GraphFile("slot", users) for users in slot_users),
            *(GraphFile("slot", steps=steps) for steps in self.slot_steps),
        ]

    def files(self) -> list[str]:
        graphs = [graph.name for graph in self.graphs()]
        compiled = [self.native.library, *(f"{self.native.prefix}.{x}" for x in "ch")] if self.native else []
        return [*graphs, CHECKPOINT, TEST_VECTOR, *compiled]

    def write(self, folder: Path) -> None:
        """Seal the files that are in `folder` already."""
        checksums = {name: checksum((folder / name).read_bytes()) for name in self.files()}
        stored = {"format": FORMAT, "version": VERSION, **asdict(self), "checksums": checksums}
        text = json.dumps(stored | {"seal": seal(stored)}, indent=2)
        one_line_lists = re.sub(r"\[\n[^\[\]{}]*\]", lambda found: json.dumps(json.loads(found[0])), text)
        (folder / MANIFEST).write_text(one_line_lists + "\n", encoding="ascii")


def parse(path: Path, content: bytes) -> tuple[Manifest, dict[str, str]]:
    """A manifest of any version, and the checksums of its files."""
    stored = json.loads(content)
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError("it does not name that format")
    check_version(path, stored["version"], VERSION)
    _check_names(list(stored["checksums"]))
    if stored.pop("seal") != seal(stored):
        raise ValueError("it was edited after it was written")
    if stored["version"] < 2:
        stored = _from_version_1(stored)
    if stored["version"] < 3:
        stored = _from_version_2(stored)
    known = {field.name: stored[field.name] for field in fields(Manifest)}
    known["signatures"] = {update: _signature(**stored["signatures"][update]) for update in UPDATES}
    known["efforts"] = stored["efforts"] and Efforts(*(Effort(*effort) for effort in stored["efforts"]))
    known["rounds"] = Rounds(*stored["rounds"])
    known["test_sizes"] = Sizes(*stored["test_sizes"])
    known["native"] = stored["native"] and Build(**stored["native"])
    manifest = Manifest(**known)
    manifest.check()
    return manifest, {name: stored["checksums"][name] for name in manifest.files()}


def _signature(inputs: dict[str, str], outputs: dict[str, str]) -> Signature:
    return Signature(dict(inputs), dict(outputs))


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Those graphs have no F, and a frame has an E, and then no W, only where it takes several estimates."""
    stack = "" if stored["estimates"] == 1 else "E"
    precoding = {"precoder": "MKC", "sinr": "K"}
    frame = {
        "inputs": {"direct": f"{stack}KMC", "cascaded": f"{stack}KNMC", "weights": "K"},
        "outputs": {"theta": "NC", **({} if stack else precoding)},
    }
    slot = {"inputs": {"combined": "KMC", "weights": "K"}, "outputs": precoding}
    return stored | {
        "band_users": [],
        "subbands": 1,
        "floor": stored["algorithm"] in ("dualnet", "dualnet-deep"),
        "trusted_snr": 5e5,  # above it, identical users can look separable to them, and they have no floor of their own
        "signatures": {"frame": frame, "slot": slot},
        "native": stored["native"] and stored["native"] | {"subbands": 1, "prefix": "risbeam", "has_controller": False},
    }


def _from_version_2(stored: dict[str, Any]) -> dict[str, Any]:
    """Those slots serve everyone, and the algorithm's name implied its search."""
    efforts = {"dualnet": DUALNET_EFFORTS, "dualnet-deep": DEEP_EFFORTS}
    return stored | {
        "most_users": max(stored["users"]),
        "slot_starts": 0,
        "slot_steps": [],
        "rounds": Rounds(),
        "efforts": efforts.get(str(stored["algorithm"])),
        "native": stored["native"] and stored["native"] | {"takes_history": False},
    }


def function_name(update: str, subbands: int) -> str:
    """A graph's function in a compiled library, after the prefix. Only those for one subband are in its header."""
    return update if subbands == 1 else f"{update}_on_{subbands}_subbands"


def seal(stored: dict[str, Any]) -> str:
    """Catches edits and damage. It is no signature: anyone can compute it."""
    return checksum(json.dumps(stored, sort_keys=True).encode())


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _check_names(names: list[str]) -> None:
    if len(names) > MAX_FILES:
        raise ValueError(f"it names more than {MAX_FILES} files")
    for name in names:
        if not re.fullmatch(r"\w[\w.-]*", name):
            raise ValueError(f"it names {name!r}, which is outside its folder")
