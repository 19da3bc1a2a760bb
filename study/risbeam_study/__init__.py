"""The classical solvers, other surfaces, and comparisons of methods. The three names below are the public ones."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from risbeam_study import surfaces
    from risbeam_study.bench.solving import compare, solve

__all__ = ["compare", "solve", "surfaces"]


def __getattr__(name: str) -> Any:
    """They are slow to import, and `risbeam --help` comes by here."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "surfaces":
        return import_module("risbeam_study.surfaces")
    return getattr(import_module("risbeam_study.bench.solving"), name)
