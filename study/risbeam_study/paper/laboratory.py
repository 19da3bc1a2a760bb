"""What the experiments run on: workers, cached models, and one set of channels."""

from __future__ import annotations

import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from risbeam.radio.sizes import Sizes
from risbeam.simulation.scenario import Scenario
from risbeam.support.parallel import Workers
from risbeam_export.compiling import compile_bundle
from risbeam_study.bench.evaluation import evaluate, mean_with_interval
from risbeam_study.bench.method import Method
from risbeam_study.bench.trials import simulated_trials
from risbeam_study.paper.models import cached_model, paper_recipe

FULL = (300, 100, 100)  # channels for the models, channels for the solvers, and the bound's starts
QUICK = (24, 8, 5)  # likewise


@dataclass(frozen=True)
class Point:
    """A row of an experiment's CSV. Rates are in bit/s/Hz."""

    panel: str
    method: str
    x: float | str | None
    iterations: int | None
    wsr: float  # on the channels that all methods share
    ci95: float
    channels: int
    wsr_all: float  # a model's is on more channels, of which the shared ones are the first
    ci95_all: float
    channels_all: int
    seconds: float  # the median per solve
    failures: int
    note: str = ""


class Laboratory:
    def __init__(self, cache: Path, quick: bool, workers: Workers) -> None:
        self.cache = cache
        self.quick = quick
        self.workers = workers
        self.model_channels, self.solver_channels, self.starts = QUICK if quick else FULL
        self._scratch = tempfile.TemporaryDirectory()

    def model(self, name: str, power_dbm: float = Scenario.power_dbm, bits: int | None = None) -> str:
        self.cache.mkdir(exist_ok=True)
        return str(cached_model(paper_recipe(name, self.quick, power_dbm, bits), self.cache))

    def untrained(self, name: str) -> str:
        self.cache.mkdir(exist_ok=True)
        return str(cached_model(replace(paper_recipe(name, self.quick), steps=0), self.cache))

    def compiled(self, name: str) -> str:
        bundle = Path(self._scratch.name, name)
        compile_bundle(name, Sizes(Scenario.users, Scenario.antennas, Scenario.elements), bundle)
        return str(bundle)

    def time(self, panel: str, scenario: Scenario, methods: dict[str, Method]) -> list[Point]:
        """As `measure`, with each method's solves back to back. Between other methods', a model's caches go cold."""
        return [point for label, method in methods.items() for point in self.measure(panel, scenario, {label: method})]

    def measure(
        self,
        panel: str,
        scenario: Scenario,
        methods: dict[str, Method],
        x: float | str | None = None,
        error: float = 0.0,
    ) -> list[Point]:
        everything = list(methods.values())
        shared = self.solver_channels
        models = [method for method in everything if method.kind == "model"]
        count = self.model_channels if models else shared
        trials = enumerate(simulated_trials(scenario, count, error))
        tasks = ((trial, everything if sample < shared else models) for sample, trial in trials)
        scores = evaluate(self.workers, tasks, count, panel if x is None else f"{panel} = {x}")

        points = []
        for label, method in methods.items():
            rates = scores[method].rates()
            failures = scores[method].failures()
            for sample, failure in failures.items():
                warnings.warn(f"{label} failed on channel {sample}, which counts as zero: {failure}", stacklevel=1)
            on_shared = np.transpose(mean_with_interval(rates[:shared]))
            on_all = np.transpose(mean_with_interval(rates))
            for mark, (wsr, ci), (wsr_all, ci_all), seconds in zip(
                method.marks or [None], on_shared, on_all, scores[method].time(shared), strict=True
            ):
                points.append(
                    Point(panel, label, x, mark, wsr, ci, shared, wsr_all, ci_all, len(rates), seconds, len(failures))
                )
        return points
