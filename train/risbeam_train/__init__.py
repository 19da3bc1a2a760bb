"""risbeam's networks in torch. The four names below are the whole public interface."""

# torch is slow to import, and `risbeam --help` comes by here, so each function imports it when it is used.

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from risbeam.support.errors import InputError

if TYPE_CHECKING:
    from risbeam_train.layers import Beamformer, Precoder
    from risbeam_train.physical import score

__all__ = ["load", "load_slot", "save", "score"]
TUNED = "saved from Python, after: "  # no command makes such a checkpoint again


def load(model: str | os.PathLike[str] = "dualnet") -> Beamformer:
    """A shipped model, a bundle or a checkpoint as a batched, differentiable torch module."""
    from risbeam_train import checkpoint, layers

    return layers.Beamformer(checkpoint.load(model))


def load_slot(model: str | os.PathLike[str] = "dualnet") -> Precoder:
    """As `load`, for the slot update alone, from the combined channel to W."""
    from risbeam_train import checkpoint, layers

    return layers.Precoder(checkpoint.load(model))


def save(module: Beamformer | Precoder, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write a module from `load` or `load_slot` as a checkpoint, which `load` and `risbeam export` take.

    A file that exists is replaced only with `force=True`.
    """
    from risbeam_train.layers import Layer

    if not isinstance(module, Layer):
        raise InputError(f"module must come from risbeam_train.load or load_slot, not be a {type(module).__name__}")
    if os.path.isdir(path):  # noqa: PTH112 - unlike Path's, it takes any name
        raise InputError(f"{path} is a folder: name a file")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists: pass force=True to replace it")
    if broken := [name for name, tensor in module.network.state_dict().items() if not tensor.isfinite().all()]:
        raise InputError(f"the module's {broken[0]} holds NaN or infinity, so its training has diverged")
    origin = module.origin
    command = TUNED + origin.command.removeprefix(TUNED)
    replace(origin, network=module.network, command=command, held_out_rate=None).save(Path(path))


def __getattr__(name: str) -> Any:
    if name != "score":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from risbeam_train.physical import score

    return score
