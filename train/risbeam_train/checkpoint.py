"""A checkpoint: an .npz of a network's tensors and a JSON header, so that opening one runs no code."""

from __future__ import annotations

import io
import json
import os
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch

from risbeam.bundles.bundle import MAX_FILE_BYTES, Bundle, Model, shipped_names
from risbeam.bundles.manifest import CHECKPOINT
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, check_version, reading
from risbeam.support.output import writing
from risbeam_train.network import Network
from risbeam_train.recipes import Recipe

VERSION = 3  # version 1 lacks the recipe's last fields, whose defaults stand for them


@dataclass
class Checkpoint:
    network: Network
    recipe: Recipe
    command: str  # that made it, less its --out
    steps_done: int
    held_out_rate: float | None = None  # bit/s/Hz

    def to_bytes(self) -> bytes:
        header = {
            "format": "risbeam checkpoint",
            "version": VERSION,
            "recipe": asdict(self.recipe),
            "command": self.command,
            "steps_done": self.steps_done,
            "held_out_rate": self.held_out_rate,
        }
        arrays = {name: tensor.cpu().numpy() for name, tensor in self.network.state_dict().items()}
        archive = io.BytesIO()
        np.savez(archive, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
        return archive.getvalue()

    def save(self, path: Path) -> None:
        with writing(path) as draft:
            draft.write_bytes(self.to_bytes())


def load(model: Model) -> Checkpoint:
    """From a checkpoint's file, or from the copy in a shipped model or a bundle."""
    path = Path(model)
    if model in shipped_names() or path.is_dir():
        path = Bundle(model).folder / CHECKPOINT
    elif not os.path.lexists(path):
        raise InputError(f"{model} does not exist: give a checkpoint, a bundle or one of {', '.join(shipped_names())}")
    with reading(path, "a risbeam checkpoint"):
        stored = _arrays(path)
        header = json.loads(stored.pop("header").tobytes())
        if header["format"] != "risbeam checkpoint":
            raise ValueError(f"its format is {header['format']!r}")
        check_version(path, header["version"], VERSION)
        try:
            recipe = Recipe(**header["recipe"])
        except InputError as error:
            raise ValueError(f"in its recipe, {error}") from None
        if header["version"] < 3:  # a DualNet's slot was trained then
            stored = {name: array for name, array in stored.items() if not name.startswith("dual_slot.")}
        network = recipe.network()
        shapes = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
        if {name: array.shape for name, array in stored.items()} != shapes:
            raise ValueError("its tensors are not those of its recipe's network")
        tensors = {name: torch.tensor(array) for name, array in stored.items()}
        if broken := [name for name, tensor in tensors.items() if not tensor.isfinite().all()]:
            raise ValueError(f"{broken[0]} holds NaN or infinity")
        network.load_state_dict(tensors)
        rate = None if header["held_out_rate"] is None else float(header["held_out_rate"])
        return Checkpoint(network, recipe, str(header["command"]), int(header["steps_done"]), rate)


def _arrays(path: Path) -> dict[str, Array]:
    if not path.is_file():
        raise ValueError("it is not a regular file")
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise ValueError(f"it holds more than the limit of {MAX_FILE_BYTES:,} bytes")
    with np.load(path, allow_pickle=False) as stored:
        return dict(stored)
