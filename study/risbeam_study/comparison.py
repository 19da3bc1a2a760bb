"""From the options of `risbeam evaluate` to its methods and its channels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from risbeam.cli import options
from risbeam.cli.channels import ChannelOptions
from risbeam.radio.sizes import Sizes
from risbeam.radio.whitening import user_energy, warn_of_units
from risbeam.simulation.scenario import Scenario
from risbeam.support.arrays import Array
from risbeam.support.checks import dbm, one_number
from risbeam.support.errors import InputError
from risbeam.support.text import flag
from risbeam_study.designs import Occasion
from risbeam_study.evaluation import Trial, simulated_trials, warm_designer
from risbeam_study.guests import stored_designs
from risbeam_study.method import Method
from risbeam_study.solvers import SOLVERS

SWEPT = {
    "power-dbm": "transmit power (dBm)",
    "users": "users K",
    "antennas": "antennas M",
    "elements": "elements N",
    "subbands": "subbands F",
    "bits": "phase bits",
    "error": "estimation error (relative power)",
}


class Sweep(NamedTuple):
    name: str  # an option's, without its dashes
    values: list[float]

    @property
    def field(self) -> str:
        return self.name.replace("-", "_")

    @classmethod
    def parse(cls, text: str) -> Sweep:
        name, _, listed = (part.strip() for part in text.partition("="))
        name, values = name.lstrip("-").replace("_", "-"), options.parse_list(listed)
        if name not in SWEPT or values is None:
            raise InputError(
                f"--sweep {text!r} must be NAME=LIST, as in power-dbm=0,10,20. The names are {', '.join(SWEPT)}"
            )
        ordered = sorted(set(values.tolist()))
        if name in ("power-dbm", "error"):
            return cls(name, ordered)
        if not all(x.is_integer() or (name, x) == ("bits", math.inf) for x in ordered):
            raise InputError(
                f"--sweep {name} takes whole numbers" + ", and inf for continuous phases" * (name == "bits")
            )
        return cls(name, [int(x) if x.is_integer() else x for x in ordered])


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
    theta_only: bool = False

    def at(self, sweep: Sweep, value: float) -> Plan:
        is_power = sweep.field == "power_dbm"
        given = self.channels.power_dbm if is_power else getattr(self, sweep.field)
        is_default = given is None or (sweep.field == "error" and given == 0)
        if not is_default:
            raise InputError(f"--{sweep.name} is both given and swept: leave one out")
        if is_power:  # a stored W is for one power
            return replace(self, channels=replace(self.channels, power_dbm=value), theta_only=True)
        return replace(self, **{sweep.field: None if (sweep.name, value) == ("bits", math.inf) else value})  # type: ignore[arg-type]

    def comparison(self, usual_methods: tuple[str, str], usual_samples: int) -> Comparison:
        """Whatever can be refused is refused now, before any long work. The usual methods are for a tone and a band."""
        one_number("--error", self.error, 0, 100)
        count, sizes, trials = self._from_files() if self.channels.from_files() else self._simulated(usual_samples)
        names = usual_methods[sizes.subbands > 1] if self.methods is None else self.methods
        methods = [self._method(name) for name in dict.fromkeys(name.strip() for name in names.split(","))]
        for method in methods:
            method.surface().free_phases(sizes.elements)
            warm_designer(method, sizes, 1)
            if method.kind == "stored" and (held := len(stored_designs(Path(method.name), sizes)[0])) < count:
                raise InputError(
                    f"{method.name} holds designs for {held} samples, and there are {count}: pass --samples {held}"
                )
        return Comparison(methods, count, trials)

    def _method(self, name: str) -> Method:
        levels, groups = (None if x is None else tuple(x.tolist()) for x in (self.levels, self.groups))
        marks = (self.iterations,) if self.iterations and name in SOLVERS else None
        return Method(name, self.bits, marks, levels, groups, start=self.start, theta_only=self.theta_only)

    def _simulated(self, usual_samples: int) -> tuple[int, Sizes, Iterator[Trial]]:
        power_dbm = Scenario.power_dbm if self.channels.power_dbm is None else self.channels.power_dbm
        dbm("power_dbm", power_dbm)
        count, sizes = self.samples or usual_samples, Sizes(**options.sizes_or_usual(vars(self))).check_cascaded()
        scenario = Scenario(*sizes, power_dbm, direct_gain=float(not self.blocked))
        return count, sizes, simulated_trials(scenario, count, self.error, self.seed)

    def _from_files(self) -> tuple[int, Sizes, Iterator[Trial]]:
        changed = [name for name in Sizes._fields if getattr(self, name) is not None]
        if self.blocked:
            changed.append("blocked")
        if changed:
            raise InputError(f"{flag(changed[0])} is for simulated channels: those in files have their own sizes")
        stored, sizes, each = self.channels.samples()
        count, power_dbm = min(self.samples or stored, stored), self.channels.power_dbm or 0.0

        def trials() -> Iterator[Trial]:
            for sample, (whitened, noise) in zip(range(count), each, strict=False):
                warn_of_units(float(user_energy(whitened.direct, whitened.cascaded).max()))
                occasion = Occasion(sample, power_dbm, float(noise[0]) if (noise == noise[0]).all() else noise.copy())
                yield Trial(whitened, self.error, (self.seed, 3, sample), occasion)

        return count, sizes, trials()
