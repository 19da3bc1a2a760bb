"""From the options of `risbeam evaluate` to its methods and its channels."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from risbeam.cli import options
from risbeam.cli.cells import OF_THE_PAPERS_CELL, chosen_cell, refuse_given
from risbeam.cli.channel_files import ChannelOptions
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import user_energy, warn_of_units
from risbeam.simulation.cell import sample_stream
from risbeam.support.arrays import Array
from risbeam.support.checks import one_number, whole_number
from risbeam.support.errors import InputError
from risbeam_study.bench.evaluation import Pilots, Trial, simulated_trials, warm_designer
from risbeam_study.bench.guests import stored_designs
from risbeam_study.bench.method import SUM_RATE, Method
from risbeam_study.solvers.designs import Occasion
from risbeam_study.solvers.iterative import MIMO_SOLVER, SOLVERS

SWEPT = {
    "power-dbm": "transmit power (dBm)",
    "users": "users K",
    "antennas": "antennas M",
    "elements": "elements N",
    "subbands": "subbands F",
    "bits": "phase bits",
    "error": "estimation error (relative power)",
    "pilots": "pilots T",
    "sinr-db": "target SINR (dB)",
}
OF_REAL_NUMBERS = ("power-dbm", "error", "sinr-db")
SITE_KEYS = ("carrier_ghz", "noise_dbm")  # and all with a dot


class Sweep(NamedTuple):
    name: str  # an option's, without its dashes, or a number's in a site's file
    values: list[float]

    @property
    def field(self) -> str:
        return self.name.replace("-", "_")

    @property
    def axis(self) -> str:
        """Its label in a plot."""
        if self.name in SWEPT:
            return SWEPT[self.name]
        if place := re.fullmatch(r"(\w+)\.(?:positions\.(\d+)|position|centre)\.([012])", self.name):
            owner = f"user {place[2]}" if place[2] else {"ap": "the access point"}.get(place[1], f"the {place[1]}")
            return f"{'xyz'[int(place[3])]} of {owner} (m)"
        return self.name

    @classmethod
    def parse(cls, text: str) -> Sweep:
        name, _, listed = (part.strip() for part in text.partition("="))
        name = name.lstrip("-").replace("_", "-")
        values = options.parse_list(listed)
        is_of_site = "." in name or name.replace("-", "_") in SITE_KEYS
        if (name not in SWEPT and not is_of_site) or values is None:
            raise InputError(
                f"--sweep {text!r} must be NAME=LIST, as in power-dbm=0,10,20. The names are {', '.join(SWEPT)}, "
                "and with --site any of its numbers, as in users.positions.0.1"
            )
        ordered = sorted(set(values.tolist()))
        if is_of_site:
            return cls(name.replace("-", "_"), ordered)
        if name in OF_REAL_NUMBERS:
            return cls(name, ordered)
        if not all(x.is_integer() or (name, x) == ("bits", math.inf) for x in ordered):
            also = ", and inf for continuous phases" if name == "bits" else ""
            raise InputError(f"--sweep {name} takes whole numbers{also}")
        return cls(name, [int(x) if x.is_integer() else x for x in ordered])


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
    theta_only: bool = False
    site_changes: dict[str, float] | None = None

    def at(self, sweep: Sweep, value: float) -> Plan:
        if sweep.name not in SWEPT:
            if self.site is None:
                raise InputError(f"--sweep {sweep.name} is a number of a site: give its file with --site")
            return replace(self, site_changes={sweep.name: value}, theta_only=True)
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
        samples = self._from_files() if self.channels.from_files() else self._simulated(usual_samples)
        count, sizes, terminals, _, trials = samples
        names = self._usual_methods(sizes, terminals) if self.methods is None else self.methods
        methods = [self._method(name, terminals) for name in dict.fromkeys(name.strip() for name in names.split(","))]
        for method in methods:
            method.check(sizes)
            warm_designer(method, sizes, 1)
            if method.kind == "stored" and (held := len(stored_designs(Path(method.name), sizes)[0])) < count:
                raise InputError(
                    f"{method.name} holds designs for {held} samples, and there are {count}: pass --samples {held}"
                )
        pilots = self._pilots(samples)
        return Comparison(methods, count, (replace(trial, pilots=pilots) for trial in trials))

    def _usual_methods(self, sizes: Sizes, terminals: Terminals) -> str:
        if self.objective != SUM_RATE:
            return "reference,dualnet,random,no-ris"
        if self.max_streams:
            return "dualnet,random,no-ris"
        if self.per_antenna or not terminals.is_single:
            return f"dualnet,{MIMO_SOLVER},random,no-ris"
        return "dualnet,bcd,random,no-ris" if sizes.subbands > 1 else "dualnet,pinet-plus-10,bcd,random,no-ris"

    def _method(self, name: str, terminals: Terminals) -> Method:
        levels, groups = (None if x is None else tuple(x.tolist()) for x in (self.levels, self.groups))
        return Method(
            name,
            bits=self.bits,
            marks=(self.iterations,) if self.iterations and name in SOLVERS else None,
            levels=levels,
            groups=groups,
            start=self.start,
            theta_only=self.theta_only,
            max_streams=self.max_streams,
            user_antennas=1 if terminals.is_single else terminals.counts,
            per_antenna=self.per_antenna,
            objective=self.objective,
            sinr_db=self.sinr_db,
        )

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
        trials = simulated_trials(cell, count, self.error, self.seed)
        return Samples(count, sizes, cell.terminals, cell.surface_shape, trials)

    def _from_files(self) -> Samples:
        reason = "is for simulated channels: those in files have their own sizes"
        refuse_given(vars(self), reason, ("site", *OF_THE_PAPERS_CELL))
        stored, sizes, terminals, each = self.channels.samples()
        count = min(self.samples or stored, stored)
        power_dbm = self.channels.power_dbm or 0.0

        def trials() -> Iterator[Trial]:
            for sample, (whitened, noise) in zip(range(count), each, strict=False):
                warn_of_units(float(user_energy(whitened.direct, whitened.cascaded).max()))
                occasion = Occasion(sample, power_dbm, float(noise[0]) if (noise == noise[0]).all() else noise.copy())
                yield Trial(whitened, self.error, sample_stream(self.seed, sample), occasion)

        return Samples(count, sizes, terminals, sizes.elements, trials())
