"""What is compared: a model, a solver, a baseline or a researcher's own method, with its options."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from risbeam.bundles.bundle import shipped_names
from risbeam.radio.sizes import MAX_USERS, Sizes
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals, UserAntennas, terminals_of
from risbeam.simulation.drops import NOISY_HISTORY
from risbeam.support.checks import one_number, whole_number
from risbeam.support.errors import InputError
from risbeam_study.solvers.iterative import MIMO_SOLVER, SOLVERS

if TYPE_CHECKING:
    from risbeam_study import surfaces

ZERO_FORCING = "zero-forcing"
BASELINES = ("no-ris", "random", "reference", ZERO_FORCING)
OBJECTIVES = SUM_RATE, MAX_MIN, MIN_POWER = "sum-rate", "max-min", "min-power"
MAX_SINR_DB = 100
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
    max_streams: int | None = None
    user_antennas: UserAntennas = 1
    per_antenna: bool = False
    objective: str = SUM_RATE
    sinr_db: float | None = None  # every user's target, for least power
    label: str = ""  # its name in a report, if that is another. It tells apart methods that differ in the next two
    function: Callable[..., Any] | None = field(default=None, compare=False)  # a researcher's own, from Python
    other_surface: surfaces.Surface | str | None = field(default=None, compare=False)  # or as --surface names it

    @property
    def shown(self) -> str:
        return self.label or self.name

    @property
    def is_own(self) -> bool:
        return self.kind in ("function", "stored")

    @property
    def serves_other_surfaces(self) -> bool:
        return self.is_own or self.name == "reference"

    @property
    def kind(self) -> str:
        if self.function:
            return "function"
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

    @property
    def is_plain(self) -> bool:
        """Whether its users have one antenna each, under the total power alone."""
        return self.user_antennas == 1 and not self.per_antenna and not self.max_streams

    def terminals(self, rows: int) -> Terminals:
        return terminals_of(self.user_antennas, rows)

    def limits(self) -> dict[str, Any]:
        """As a `Controller` takes them."""
        return {"max_streams": self.max_streams, "user_antennas": self.user_antennas, "per_antenna": self.per_antenna}

    def check(self, sizes: Sizes) -> None:
        """Refuse what it cannot serve on channels of these sizes. A model does so itself."""
        self.surface().free_phases(sizes.elements)
        if self.objective not in OBJECTIVES:
            raise InputError(f"objective must be one of {', '.join(OBJECTIVES)}, not {self.objective!r}")
        if (self.objective == MIN_POWER) != (self.sinr_db is not None):
            raise InputError("the objective min-power and a target, sinr_db or --sinr-db, go together: give both")
        if self.sinr_db is not None:
            one_number("sinr_db", self.sinr_db, -MAX_SINR_DB, MAX_SINR_DB)
        if self.objective != SUM_RATE and (not self.is_plain or sizes.subbands > 1):
            raise InputError(
                f"the objective {self.objective} is for users of one antenna on one tone, with no other limit"
            )
        if self.max_streams is not None:
            whole_number("max_streams", self.max_streams, 1, MAX_USERS)
            if self.kind == "solver" or self.name == "reference":
                raise InputError(f"{self.name} cannot keep to max_streams: a DualNet, no-ris and random can")
        is_for_plain_antennas = self.name == ZERO_FORCING or (self.kind == "solver" and self.name != MIMO_SOLVER)
        if is_for_plain_antennas and (self.per_antenna or self.user_antennas != 1):
            option = "per_antenna" if self.per_antenna else "user_antennas above 1"
            raise InputError(f"{self.name} cannot serve {option}: {MIMO_SOLVER}, reference and a DualNet can")
        if self.name == ZERO_FORCING and self.objective != SUM_RATE:
            raise InputError(f"{ZERO_FORCING} serves only the objective {SUM_RATE}")
        if self.other_surface:
            self._check_other_surface()

    def _check_other_surface(self) -> None:
        if not self.serves_other_surfaces:
            raise InputError(f"{self.name} cannot serve this surface: only reference and your own method can")
        for option in ("bits", "levels", "groups", "max_streams", "per_antenna"):
            if getattr(self, option):
                raise InputError(f"{option} is for the usual surface alone")
        if self.objective != SUM_RATE:
            raise InputError(f"the objective {self.objective} is for the usual surface alone")
