"""What a bundle's graphs can do."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from risbeam.bundles.effort import Effort, Efforts, Race, Races
from risbeam.bundles.graph_file import GraphFile, Plan, next_rung
from risbeam.bundles.older import upgraded
from risbeam.bundles.signature import UPDATES, Signature
from risbeam.bundles.slot_kinds import GreedySlot, SlotKind, parse_slot
from risbeam.radio.sizes import MAX_ANTENNAS, MAX_GRAPH_USERS, Sizes
from risbeam.support.checks import MAX_ENTRIES
from risbeam.support.errors import check_version

FORMAT = "risbeam bundle"
VERSION = 4
INTERFACE = 4  # of the private functions by which Python calls a library that this release compiles
MANIFEST = "manifest.json"
CHECKPOINT = "checkpoint.npz"
TEST_VECTOR = "test-vector.bin"
CARD = "README.md"
EXAMPLE = "example.py"
STREAMS = "streams"  # the input of a slot that chooses its users. It is no array of a call, so no Signature has it
MAX_FILES = 128
MAX_ESTIMATES = 1024
MAX_EFFORT = 1024
MAX_TRAINED_BITS = 8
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
    interface: int  # the version of its private functions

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
    slot: SlotKind
    efforts: Efforts | None  # of the search over states. With none, the phases are rounded once
    races: Races | None  # of the ascent. With none, the graph's phases are final
    antennas: int | None  # smaller arrays are padded to this; None serves any
    estimates: int  # that a frame takes
    floor: bool  # whether the model promises the rate of serving the best user alone
    trusted_snr: float  # above it, the runtime scores a graph's design itself
    signatures: dict[str, Signature]  # by update
    recipe: dict[str, Any]
    test_sizes: Sizes  # of the test vector
    native: Build | None = None

    @property
    def serves_a_band(self) -> bool:
        """Whether its frame does. Any model's slot serves a band."""
        return self.races is not None

    @property
    def trained_levels(self) -> int:
        """The states of the even table through whose quantizer it trained, or 0."""
        bits = self.recipe["bits"]
        return 1 << bits if type(bits) is int and 1 <= bits <= MAX_TRAINED_BITS else 0

    def check(self) -> None:
        def within(value: object, most: int) -> bool:
            return type(value) is int and 1 <= value <= most

        stacked = self.signatures["frame"].has("E")
        banded = self.signatures["frame"].has("F")
        ladder = [k for k in self.users if within(k, MAX_GRAPH_USERS)]
        most_users = self.slot.most_users if self.slot.chooses_users else max(ladder, default=0)
        valid = {
            "signatures": all(self.signatures[update].is_valid(update) for update in UPDATES),
            "users": self.users and ladder == self.users,
            "most_users": within(self.most_users, most_users),
            "slot": self.slot.is_valid(),
            "efforts": all(within(count, MAX_EFFORT) for effort in self.efforts or () for count in effort),
            "races": all(all(within(x, MAX_EFFORT) for x in race) and race.is_valid() for race in self.races or ()),
            "band_users": all(banded and k in self.users for k in self.band_users),
            "antennas": self.antennas is None or within(self.antennas, MAX_ANTENNAS),
            "estimates": within(self.estimates, MAX_ESTIMATES if stacked else 1),
            "trusted_snr": type(self.trusted_snr) in (int, float),
            "test_sizes": all(within(size, MAX_ENTRIES) for size in self.test_sizes),
            "recipe": isinstance(self.recipe, dict) and {"name", "bits"} <= set(self.recipe),
            "native": not self.native
            or all(within(x, MAX_ENTRIES) for x in (*self.native.sizes, self.native.interface)),
        }
        for field, is_valid in valid.items():
            if not is_valid:
                raise ValueError(f"its {field} cannot be {getattr(self, field)!r}")

    def lengths(self, sizes: Sizes) -> dict[str, int]:
        """The length of each axis of a signature."""
        return {"E": self.estimates, "F": sizes.subbands, "K": sizes.users, "M": sizes.antennas, "N": sizes.elements}

    def design_sizes(self, sizes: Sizes) -> Sizes:
        """What a controller gives the frame graph: one subband, and a shortlist of the users."""
        return Sizes(min(sizes.users, max(self.users)), sizes.antennas, sizes.elements)

    def plan(self, update: str, sizes: Sizes, max_streams: int | None = None) -> Plan:
        """The smallest graph that serves these sizes. A frame's users are those of its shortlist."""
        padded = sizes._replace(antennas=self.antennas or sizes.antennas)
        if update == "slot":
            return self.slot.plan(self.users, padded, max_streams)
        users = next_rung(self.users, sizes.users)
        for_a_band = sizes.subbands > 1 and users in self.band_users
        return Plan(GraphFile("frame", users, for_a_band=for_a_band), padded._replace(users=users), {})

    def graphs(self) -> list[GraphFile]:
        """Of each update, the smaller ones come first."""
        frames = [GraphFile("frame", users) for users in self.users]
        frames += [GraphFile("frame", users, for_a_band=True) for users in self.band_users]
        return [*sorted(frames), *self.slot.graphs(self.users)]

    def reach(self, file: GraphFile) -> dict[str, Any]:
        """What a graph serves, for programs that read the manifest without risbeam. None is any number."""
        is_for_one_tone = file.update == "frame" and file.users in self.band_users and not file.for_a_band
        return {
            "update": file.update,
            "users": file.users,
            "least_users": self.slot.starts if isinstance(self.slot, GreedySlot) and file.steps else file.users,
            "most_streams": file.steps or None,
            "subbands": 1 if is_for_one_tone or not self.signatures[file.update].has("F") else None,
        }

    def stated_signatures(self) -> dict[str, dict[str, dict[str, str]]]:
        """The axes of all the graphs' inputs and outputs, by the update."""
        stated = {update: asdict(signature) for update, signature in self.signatures.items()}
        if self.slot.chooses_users:
            stated["slot"]["inputs"][STREAMS] = "1"
        return stated

    def files(self) -> list[str]:
        graphs = [graph.name for graph in self.graphs()]
        compiled = [self.native.library, *(f"{self.native.prefix}.{x}" for x in "ch")] if self.native else []
        return [*graphs, CHECKPOINT, TEST_VECTOR, *compiled]

    def write(self, folder: Path) -> None:
        """Seal the files that are in `folder` already."""
        checksums = {name: checksum((folder / name).read_bytes()) for name in self.files()}
        stored = {"format": FORMAT, "version": VERSION, **asdict(self)}
        stored["signatures"] = self.stated_signatures()
        stored["graphs"] = {file.name: self.reach(file) for file in self.graphs()}
        stored["checksums"] = checksums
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
    stored = upgraded(stored)
    known = _fields_of(Manifest, stored)
    known["signatures"] = {update: _signature(**stored["signatures"][update]) for update in UPDATES}
    known["slot"] = parse_slot(stored["slot"])
    known["test_sizes"] = Sizes(*stored["test_sizes"])
    if stored["efforts"] is not None:
        known["efforts"] = Efforts(*(Effort(*effort) for effort in stored["efforts"]))
    if stored["races"] is not None:
        known["races"] = Races(*(Race(*race) for race in stored["races"]))
    if stored["native"] is not None:
        known["native"] = Build(**_fields_of(Build, stored["native"]))
    manifest = Manifest(**known)
    manifest.check()
    return manifest, {name: stored["checksums"][name] for name in manifest.files()}


def _signature(inputs: dict[str, str], outputs: dict[str, str]) -> Signature:
    return Signature({name: axes for name, axes in dict(inputs).items() if name != STREAMS}, dict(outputs))


def _fields_of(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    return {field.name: stored[field.name] for field in fields(kind)}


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
