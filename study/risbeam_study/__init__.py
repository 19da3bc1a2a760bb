"""The classical solvers, their comparison with the models, and the paper's experiments. `solve` is the public name."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from risbeam_study.bench.solving import solve

__all__ = ["solve"]


def __getattr__(name: str) -> Any:
    """The solvers are slow to import, and `risbeam --help` comes by here."""
    if name != "solve":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from risbeam_study.bench.solving import solve

    return solve
