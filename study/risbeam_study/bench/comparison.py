"""From the options of `risbeam evaluate` to its methods and its channels."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from risbeam.cli import options
from risbeam.cli.cells import OF_THE_PAPERS_CELL, chosen_cell, refuse_given
from risbeam.cli.channel_files import ChannelOptions
from risbeam.control.budget import Budget
from risbeam.control.calls import FrameCall, Terms
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals, terminals_of
from risbeam.support.arrays import Array
from risbeam.support.checks import one_number, user_weights, whole_number
from risbeam.support.errors import InputError
from risbeam_study.bench.evaluation import warm_designer
from risbeam_study.bench.guests import stored_designs
from risbeam_study.bench.method import SUM_RATE, Method
from risbeam_study.bench.other_surfaces import parse_surface, scene_of
from risbeam_study.bench.solving import Rules
from risbeam_study.bench.sweeps import SWEPT, Sweep
from risbeam_study.bench.trials import Pilots, Trial, given_trial, simulated_trials
from risbeam_study.solvers.iterative import MIMO_SOLVER


class Samples(NamedTuple):
    length: int
    sizes: Sizes
    terminals: Terminals
    shape: int | tuple[int, int]  # the surface's, or its number of elements
    trials: Iterator[Trial]


class Comparison(NamedTuple):
    methods: list[Method]
    samples: int
    trials: Iterator[Trial]


@dataclass(frozen=True)
class Plan:
    """The options that say what is compared. Those that were not given are None."""

    channels: ChannelOptions
    methods: str | None
    bits: int | None
    levels: Array | None
    groups: Array | None
    iterations: int | None
    start: str
    error: float
    samples: int | None
    users: int | None
    antennas: int | None
    elements: int | None
    subbands: int | None
    blocked: bool
    seed: int
    site: Path | None
    max_streams: int | None
    per_antenna: bool
    objective: str
    sinr_db: float | None
    pilots: int | None
    coherent: bool
    shape: tuple[int, int] | None
    surface: tuple[str, ...]  # other kinds than the usual one
    theta_only: bool = False
    site_changes: dict[str, float] = field(default_factory=dict)

    def files(self, methods: list[Method]) -> list[Path]:
        """All that the comparison reads."""
        own = [Path(x.name if x.kind == "stored" else x.name.rpartition(":")[0]) for x in methods if x.is_own]
        of_surfaces = [file for text in self.surface for file in parse_surface(text).files]
        return [*self.channels.files, *options.surface_files(), *own, *of_surfaces, *filter(None, [self.site])]

    def at(self, sweep: Sweep, value: float) -> Plan:
        if sweep.name not in SWEPT:
            if self.site is None:
                raise InputError(f"--sweep {sweep.name} is a number of a site: give its file with --site")
            return replace(self, site_changes=self.site_changes | {sweep.name: value}, theta_only=True)
        is_power = sweep.field == "power_dbm"
        given = self.channels.power_dbm if is_power else getattr(self, sweep.field)
        is_default = given is None or (sweep.field == "error" and given == 0)
        if not is_default:
            raise InputError(f"--{sweep.name} is both given and swept: leave one out")
        if is_power:  # a stored W is for one power
            return replace(self, channels=replace(self.channels, power_dbm=value), theta_only=True)
        return replace(self, **{sweep.field: None if (sweep.name, value) == ("bits", math.inf) else value})  # type: ignore[arg-type]

    def comparison(self, usual_samples: int) -> Comparison:
        """Whatever can be refused is refused now, before any long work."""
        one_number("--error", self.error, 0, 100)
        is_from_files = replace(self.channels, weights=None).from_files()  # a simulated cell takes weights too
        samples = self._from_files() if is_from_files else self._simulated(usual_samples)
        count, sizes, terminals, _, trials = samples
        first = next(trials)
        methods = self._methods(sizes, terminals)
        for method in methods:
            method.check(sizes)
            warm_designer(method, sizes, 1)
            if method.other_surface:
                scene_of(method, first.occasion)
            if method.kind == "stored":
                stored_designs(method, sizes, count)
        pilots = self._pilots(samples)
        return Comparison(methods, count, (replace(trial, pilots=pilots) for trial in chain([first], trials)))

    def _usual_methods(self, sizes: Sizes, terminals: Terminals) -> str:
        if self.surface:
            return "reference,no-ris"
        if self.objective != SUM_RATE:
            return "reference,dualnet,random,no-ris"
        if self.max_streams:
            return "dualnet,random,no-ris"
        if self.per_antenna or not terminals.is_single:
            return f"dualnet,{MIMO_SOLVER},random,no-ris"
        return "dualnet,bcd,random,no-ris" if sizes.subbands > 1 else "dualnet,pinet-plus-10,bcd,random,no-ris"

    def _methods(self, sizes: Sizes, terminals: Terminals) -> list[Method]:
        """With --surface, those on the usual surface come first. A researcher's own is then for the others alone."""
        rules = Rules(**{name: getattr(self, name) for name in Rules._fields if name != "surface"})
        names = self._usual_methods(sizes, terminals) if self.methods is None else self.methods
        named = [
            replace(rules.method(name, terminals.counts), start=self.start, theta_only=self.theta_only)
            for name in dict.fromkeys(name.strip() for name in names.split(","))
        ]
        if not self.surface:
            return named
        if self.error or self.pilots:
            raise InputError("--surface needs the true links, so it takes neither --error nor --pilots")
        # Where none can serve it, they all try, and `Method.check` refuses them.
        serving = [method for method in named if method.serves_other_surfaces] or named
        for method in named:
            if method not in serving and method.name != "no-ris":
                warnings.warn(f"{method.name} cannot serve --surface, so it runs on the usual one alone", stacklevel=1)
        on_others = [
            replace(method, other_surface=surface, label=f"{method.name} on {surface}")
            for surface in dict.fromkeys(self.surface)
            for method in serving
        ]
        return [method for method in named if not method.is_own] + on_others

    def _pilots(self, samples: Samples) -> Pilots | None:
        if self.pilots is None:
            refuse_given(vars(self), "needs --pilots", ("coherent", "shape"))
            return None
        if self.error:
            raise InputError("--pilots and --error each make the estimates: give one of them")
        if self.shape and math.prod(self.shape) != samples.sizes.elements:
            raise InputError(f"--shape makes {math.prod(self.shape)} elements, and there are {samples.sizes.elements}")
        return Pilots(
            whole_number("pilots", self.pilots, 1, options.MOST_PILOTS), self.coherent, self.shape or samples.shape
        )

    def _simulated(self, usual_samples: int) -> Samples:
        cell = chosen_cell(vars(self) | vars(self.channels), changes=self.site_changes)
        count = self.samples or usual_samples
        sizes = cell.sizes().check_cascaded()
        trials = simulated_trials(cell, count, self.error, self.seed, self._weights(cell.users))
        return Samples(count, sizes, cell.terminals, cell.surface_shape, trials)

    def _weights(self, users: int) -> Array | None:
        if self.channels.weights is None:
            return None
        listed = options.parse_list(self.channels.weights)
        if listed is None:
            raise InputError(f"--weights {self.channels.weights!r} must be numbers between commas, one for each user")
        return user_weights(listed.repeat(users) if len(listed) == 1 else listed, 1, users, wideband=False).values

    def _from_files(self) -> Samples:
        reason = "is for simulated channels: those in files have their own sizes"
        refuse_given(vars(self), reason, ("site", *OF_THE_PAPERS_CELL))
        channels, power_dbm, noise_dbm = self.channels.open()
        count = min(self.samples or len(channels), len(channels))

        def trials() -> Iterator[Trial]:
            for sample, channel in zip(range(count), channels, strict=False):
                terms = Terms(Budget.checked(power_dbm, noise_dbm[sample]), channels.user_antennas, self.per_antenna)
                yield given_trial(
                    FrameCall.checked(channel, channels.weights[sample], terms), sample, self.seed, self.error
                )

        rest = trials()
        first = next(rest)
        sizes = first.draws(1, stream=1).sizes()
        terminals = terminals_of(channels.user_antennas, sizes.users)
        return Samples(count, sizes, terminals, sizes.elements, chain([first], rest))
