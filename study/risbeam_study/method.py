"""What is compared: a model, a solver, a baseline or a researcher's own method, with its options."""

from __future__ import annotations

import os
from dataclasses import dataclass

from risbeam.bundles.bundle import shipped_names
from risbeam.radio.surface import Surface
from risbeam.simulation.scenario import NOISY_HISTORY
from risbeam.support.errors import InputError
from risbeam_study.solvers import SOLVERS

BASELINES = ("no-ris", "random", "reference")
ITERATIONS = 100  # what papers give a solver. It is also how many noisy estimates SSCA gets, unless it is told


@dataclass(frozen=True)
class Method:
    name: str  # a baseline, a solver, a shipped model, a bundle's path, FILE.py:NAME or a file of designs
    bits: int | None = None
    marks: tuple[int, ...] | None = None  # iterations to report. By default a solver runs until it has converged
    levels: tuple[complex, ...] | None = None
    groups: tuple[int, ...] | None = None
    backend: str = "cpu"
    start: str = "random"  # a solver's first θ, which may also be "gradient"
    starts: int = 1  # a solver keeps the best of this many random starts
    line_of_sight: bool = False  # it knows nothing of the surface's scattered paths
    theta_only: bool = False  # a stored W is not used

    @property
    def kind(self) -> str:
        if self.name in SOLVERS:
            return "solver"
        if self.name in BASELINES:
            return "baseline"
        if self.name in shipped_names() or os.path.isdir(self.name):  # noqa: PTH112
            return "model"
        if self.name.rpartition(":")[0].lower().endswith(".py"):
            return "function"
        if self.name.lower().endswith(".py"):
            raise InputError(f"name the function in {self.name}, as in {self.name}:design")
        if os.path.isfile(self.name):  # noqa: PTH113
            return "stored"
        names = ", ".join([*shipped_names(), *BASELINES, *SOLVERS])
        raise InputError(
            f"unknown method {self.name!r}: give a bundle's folder, FILE.py:NAME, a file of designs or one of {names}"
        )

    @property
    def estimates(self) -> int:
        """How many it looks at when they are noisy."""
        return max(self.marks or [ITERATIONS]) + 1 if self.name == "ssca" else NOISY_HISTORY

    def surface(self) -> Surface:
        return Surface(self.bits, self.levels, self.groups, shrink=True)
