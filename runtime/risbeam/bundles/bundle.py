"""A model bundle: a folder of graphs with the manifest that says what they can do."""

from __future__ import annotations

import os
import re
from pathlib import Path

import risbeam_artifacts
from risbeam.bundles.graph_file import Plan
from risbeam.bundles.manifest import MANIFEST, checksum, parse
from risbeam.radio.sizes import MAX_ANTENNAS, MAX_GRAPH_USERS, MAX_USERS, Sizes
from risbeam.support.errors import InputError, reading
from risbeam.support.output import check_writable
from risbeam.support.text import shell_operand

OWN_FILES = (
    r"manifest\.json|checkpoint\.npz|test-vector\.bin|README\.md|(frame|slot)-\d+(-band|-streams)?\.onnx"
    r"|risbeam\.[ch]|example\.(c|py)|selftest\.h|timing\.c|CMakeLists\.txt|lib\w+-[0-9a-f]{8}\.so"
)
MAX_FILE_BYTES = 2**27
SHIPPED = Path(risbeam_artifacts.__file__).parent
DEFAULT_MODEL = "dualnet"

Model = str | os.PathLike[str]  # a shipped name or a bundle's path


class Bundle:
    """A bundle whose files have been read and have matched their checksums."""

    def __init__(self, model: Model) -> None:
        self.folder = locate(model)
        self.name = os.fspath(model)
        with reading(self.folder / MANIFEST, "a bundle's manifest"):
            self.manifest, checksums = parse(self.folder / MANIFEST, self.read(MANIFEST))
        self.files = {name: self.read(name) for name in checksums}
        for name, wanted in checksums.items():
            if checksum(self.files[name]) != wanted:
                raise InputError(f"{self.folder / name} is damaged or is another bundle's: its checksum is wrong")

    def read(self, name: str) -> bytes:
        path = self.folder / name
        with reading(path, "part of a bundle"):
            if path.resolve().parent != (self.folder / MANIFEST).resolve().parent:
                raise ValueError("it links to a file outside the folder")
            if path.stat().st_size > MAX_FILE_BYTES or not path.is_file():
                raise ValueError(f"it is not a regular file within the limit of {MAX_FILE_BYTES:,} bytes")
            return path.read_bytes()

    def plan(self, update: str, sizes: Sizes, max_streams: int | None = None) -> Plan:
        """As the manifest's, for sizes that may be past it."""
        self.check_sizes(sizes)
        return self.manifest.plan(update, sizes, max_streams)

    def check_sizes(self, sizes: Sizes) -> None:
        users = self.manifest.most_users
        antennas = self.manifest.antennas
        needed = f"--users {max(users, sizes.users)} --out BUNDLE"
        if sizes.users > MAX_GRAPH_USERS and not self.manifest.floor:
            remedy = f"Use model {DEFAULT_MODEL}"
        elif antennas and sizes.antennas > antennas:
            train = f"risbeam train {shell_operand(self.manifest.recipe['name'])} --antennas {sizes.antennas}"
            remedy = (
                f"To make another model that serves it: {train} --out model.npz && risbeam export model.npz {needed}"
            )
        elif sizes.users > users:
            remedy = f"To make another model that serves it: risbeam export {shell_operand(self.name)} {needed}"
        else:
            return
        raise InputError(
            f"model {self.name} serves up to {users} users and {antennas or MAX_ANTENNAS} antennas, and the channel "
            f"has {sizes.users} and {sizes.antennas}. The shipped DualNets take any array and {MAX_USERS} users. "
            f"{remedy}"
        )

    def check_streams(self, max_streams: int | None) -> None:
        """Refuse a limit that could bind, unless the slot chooses whom to serve."""
        users = self.manifest.most_users
        if max_streams and max_streams < users and not self.manifest.slot.chooses_users:
            raise InputError(
                f"model {self.name} serves all of up to {users} users at once, so it cannot keep to "
                f"max_streams={max_streams}. That needs a DualNet: {self._use_a_dualnet()}"
            )

    def check_option(self, option: str) -> None:
        """Refuse `user_antennas` or `per_antenna`, unless the slot chooses whom to serve."""
        if not self.manifest.slot.chooses_users:
            raise InputError(f"model {self.name} cannot serve {option}. That needs a DualNet: {self._use_a_dualnet()}")

    def check_band(self, subbands: int) -> None:
        """Refuse a frame of several subbands, unless the frame graph takes them."""
        if subbands > 1 and not self.manifest.serves_a_band:
            raise InputError(
                f"model {self.name} designs θ for one subband, and the channel has {subbands}. "
                f"A wideband frame needs a DualNet: {self._use_a_dualnet()}"
            )

    def _use_a_dualnet(self) -> str:
        if self.manifest.floor:  # an older release's
            export = f"risbeam export {shell_operand(self.name)} --out BUNDLE"
            return f"use model {DEFAULT_MODEL}, or export this one again: {export}"
        return f"use model {DEFAULT_MODEL}"


def shipped_names() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{MANIFEST}"))


def locate(model: Model) -> Path:
    """A shipped name wins over a folder of that name, which `./name` reaches."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"model must be a name or a path, not {model!r}")
    if model in shipped_names():
        return SHIPPED / model
    if not os.path.exists(model):  # noqa: PTH110 - unlike Path's, it takes any string
        raise InputError(f"unknown model {str(model)!r}: give a bundle's folder or one of {', '.join(shipped_names())}")
    if not Path(model, MANIFEST).exists():
        raise InputError(f"model {model} is not a bundle, a folder with {MANIFEST}: `risbeam export` makes one")
    return Path(model)


def check_replaceable(folder: Path, force: bool) -> None:
    """Refuse to write a bundle where that would remove anything but another bundle."""
    if os.path.exists(folder):  # noqa: PTH110
        names = [x.name for x in folder.iterdir()] if folder.is_dir() else [folder.name]
        prefixes = (found[1] for name in names if (found := re.fullmatch(r"lib(\w+)-[0-9a-f]{8}\.so", name)))
        own = "|".join([OWN_FILES, *(rf"{prefix}\.[ch]" for prefix in prefixes)])
        foreign = [name for name in names if MANIFEST not in names or not re.fullmatch(own, name)]
        if foreign:
            raise InputError(f"{folder} exists, and {foreign[0]} is no part of a bundle, so it is never replaced")
        if names and not force:
            raise InputError(f"{folder} exists: pass --force to replace it")
    check_writable(folder)
