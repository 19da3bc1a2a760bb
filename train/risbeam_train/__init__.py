"""risbeam's networks in torch. The three names below are the whole public interface.

torch is slow to import, and `risbeam --help` comes by here, so each imports it when it is used.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from risbeam_train.layers import Beamformer, Precoder
    from risbeam_train.physical import score

__all__ = ["load", "load_slot", "score"]


def load(model: str | os.PathLike[str] = "dualnet") -> Beamformer:
    """A shipped model, a bundle or a checkpoint as a batched, differentiable torch module."""
    from risbeam_train import checkpoint, layers

    return layers.Beamformer(checkpoint.load(model).network)


def load_slot(model: str | os.PathLike[str] = "dualnet") -> Precoder:
    """Likewise its slot update alone, from the combined channel to W."""
    from risbeam_train import checkpoint, layers

    return layers.Precoder(checkpoint.load(model).network)


def __getattr__(name: str) -> Any:
    if name != "score":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from risbeam_train.physical import score

    return score
