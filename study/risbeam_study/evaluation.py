"""Score methods on the same channels, with arithmetic that none of them supplies."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from risbeam.cli.display import progress
from risbeam.radio.physics import combine, user_rates
from risbeam.radio.sizes import Sizes
from risbeam.simulation.scenario import Batch, Drops, Scenario
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.parallel import Workers
from risbeam_study.designers import designer_of
from risbeam_study.designs import Design, Designer, Occasion, SampleError
from risbeam_study.method import Method
from risbeam_study.precoding import wmmse

FRESH_DRAWS = 20  # slots that one θ serves, when estimates are noisy


@dataclass(frozen=True)
class Trial:
    """One whitened channel. Every method sees the same estimates of it, and meets the same slots."""

    channel: Drops | Batch
    error: float
    seed: tuple[int, ...]
    occasion: Occasion = field(default_factory=Occasion)

    def draws(self, count: int, stream: int, line_of_sight: bool = False) -> Batch:
        channel, rng = self.channel, np.random.default_rng([*self.seed, stream])
        if line_of_sight and isinstance(channel, Drops):
            channel = channel.line_of_sight_only()
        draws = [channel.draw(rng, self.error) for _ in range(count if self.error else 1)]
        return Batch(*map(np.concatenate, zip(*draws, strict=True)))


def simulated_trials(scenario: Scenario, count: int, error: float = 0.0, seed: int = 0) -> Iterator[Trial]:
    """The first trials are the same whatever the count."""
    for sample in range(count):
        key = (seed, 3, sample)  # training and export take the streams below 3
        drops = scenario.drop(np.random.default_rng(key), 1).scaled(scenario.whitening)
        yield Trial(drops, error, key, Occasion(sample, scenario.power_dbm))


class Outcome(NamedTuple):
    """Of one method on one sample. The arrays have an entry for each of the method's marks."""

    rates: Array  # bit/s/Hz, and zero if it failed
    seconds: Array
    iterations: int | None = None
    is_capped: bool = False
    failure: str | None = None


class Scores(list[Outcome]):
    """A method's outcome on each sample."""

    def rates(self) -> Array:
        """[samples, marks]."""
        return np.array([outcome.rates for outcome in self])

    def time(self, samples: int | None = None) -> Array:
        """The median time of a solve, in seconds."""
        median: Array = np.median([outcome.seconds for outcome in self[:samples]], 0)
        return median

    def failures(self) -> dict[int, str]:
        return {sample: outcome.failure for sample, outcome in enumerate(self) if outcome.failure}


def mean_with_interval(values: Array) -> tuple[Array, Array]:
    """The mean over the first axis, and the half-width of its 95 % confidence interval."""
    if len(values) < 2:
        return values.mean(0), np.full(values.shape[1:], np.nan)
    return values.mean(0), stdtrit(len(values) - 1, 0.975) * values.std(0, ddof=1) / len(values) ** 0.5


Task = tuple[Trial, Sequence[Method]]


def evaluate(workers: Workers, tasks: Iterable[Task], count: int, label: str | None = None) -> dict[Method, Scores]:
    """A trial's methods run in turn, so that their times compare."""
    scores: dict[Method, Scores] = {}
    for outcomes in progress(workers.map(run_trial, tasks), count, "sample", label):
        for method, outcome in outcomes.items():
            scores.setdefault(method, Scores()).append(outcome)
    return scores


@lru_cache(maxsize=32)
def warm_designer(method: Method, sizes: Sizes, estimates: int) -> Designer:
    """Sessions and imports are no part of a solve, so a model has designed once at these sizes."""
    design, rng = designer_of(method), np.random.default_rng(0)
    if method.kind == "model":
        scenario = Scenario(*sizes)
        drops = scenario.drop(rng, 1).scaled(scenario.whitening)
        next(design(Trial(drops, 0.1 * (estimates > 1), (0,)).draws(estimates, 0), rng, Occasion()))
    return design


def run_trial(task: Task) -> dict[Method, Outcome]:
    trial, methods = task
    slots, most = trial.draws(FRESH_DRAWS, stream=1), max(method.estimates for method in methods)
    known = {los: trial.draws(most, 2, los) for los in {method.line_of_sight for method in methods}}
    return {
        method: _outcome(method, trial, Batch(*(x[: method.estimates] for x in known[method.line_of_sight])), slots)
        for method in methods
    }


def _outcome(method: Method, trial: Trial, estimates: Batch, slots: Batch) -> Outcome:
    rates, seconds = np.zeros((2, len(method.marks or [0])))
    design = warm_designer(method, slots.sizes(), len(estimates.direct))
    try:
        for start in range(method.starts):
            designs = design(estimates, np.random.default_rng([*trial.seed, 3, start]), trial.occasion)
            began, spent = perf_counter(), 0.0
            for mark, result in enumerate(designs):
                spent += perf_counter() - began
                rates[mark] = max(rates[mark], score(result, slots, bool(trial.error) or method.line_of_sight))
                seconds[mark] += spent
                began = perf_counter()
    except InputError:
        raise
    except SampleError as error:
        return Outcome(0 * rates, seconds, failure=str(error))
    except (ArithmeticError, ValueError, RuntimeError) as error:
        return Outcome(0 * rates, seconds, failure=f"{type(error).__name__}: {error}")
    return Outcome(rates, seconds, result.iterations, result.is_capped)


def score(design: Design, slots: Batch, resolve: bool) -> float:
    """The mean weighted sum rate. Where W is solved again, all methods get the same WMMSE, so θ alone differs."""
    theta, precoder = design.theta, design.precoder
    channel, weights = combine(slots.direct, slots.cascaded, theta.astype(complex)), slots.weights[0]
    if resolve:
        precoder = wmmse(channel, weights / weights.sum())
    rate = float((weights * user_rates(channel, precoder)).sum(-1).mean())
    if not np.isfinite(rate):
        raise ArithmeticError("the design is not finite")
    return rate
