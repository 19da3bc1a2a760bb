"""Score methods on the same channels, with arithmetic that none of them supplies."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from risbeam.cli.display import progress
from risbeam.radio.sizes import Sizes
from risbeam.simulation.drops import Batch
from risbeam.simulation.scenario import Scenario
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.parallel import Workers
from risbeam_study.bench.designers import designer_of
from risbeam_study.bench.method import SUM_RATE, ZERO_FORCING, Method
from risbeam_study.bench.objectives import FIGURES, best_precoder_for, figure_of
from risbeam_study.bench.other_surfaces import channel_under
from risbeam_study.bench.trials import Trial
from risbeam_study.solvers.designs import Design, Designer, Occasion, SampleError
from risbeam_study.solvers.precoding import wmmse

FRESH_DRAWS = 20  # slots that one θ serves, when estimates are noisy


class Outcome(NamedTuple):
    """Of one method on one sample. The arrays have an entry for each of the method's marks."""

    rates: Array  # the objective's figure: a rate in bit/s/Hz, or a power in dBm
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


def evaluate(
    workers: Workers, tasks: Iterable[Task], count: int | None, label: str | None = None
) -> dict[Method, Scores]:
    """A trial's methods run in turn, so that their times compare."""
    scores: dict[Method, Scores] = {}
    for outcomes in progress(workers.map(run_trial, tasks), count, "sample", label):
        for method, outcome in outcomes.items():
            scores.setdefault(method, Scores()).append(outcome)
    return scores


def warm_designer(method: Method, sizes: Sizes, estimates: int) -> Designer:
    """Sessions are no part of a solve, so a model has designed once at these sizes."""
    runs_a_model = method.kind == "model" or method.name == ZERO_FORCING
    return warm_model(method, sizes, estimates) if runs_a_model else designer_of(method)


@lru_cache(maxsize=32)
def warm_model(method: Method, sizes: Sizes, estimates: int) -> Designer:
    design = designer_of(method)
    rng = np.random.default_rng(0)
    users = method.terminals(sizes.users).users
    scenario = Scenario(*sizes._replace(users=users), user_antennas=method.user_antennas)
    drops = scenario.drop(rng, 1).scaled(scenario.whitening)
    with suppress(SampleError):  # a target may be out of reach on this channel, which is not the user's
        next(design(Trial(drops, 0.1 if estimates > 1 else 0.0, (0,)).draws(estimates, 0), rng, Occasion()))
    return design


def run_trial(task: Task) -> dict[Method, Outcome]:
    trial, methods = task
    slots = trial.draws(FRESH_DRAWS, stream=1)
    most = max(method.estimates for method in methods)
    known = {los: trial.draws(most, 2, los) for los in {method.line_of_sight for method in methods}}
    if trial.pilots:
        known = {False: trial.learned(trial.pilots, methods[0])}
    return {
        method: _outcome(method, trial, Batch(*(x[: method.estimates] for x in known[method.line_of_sight])), slots)
        for method in methods
    }


def _outcome(method: Method, trial: Trial, estimates: Batch, slots: Batch) -> Outcome:
    seconds = np.zeros(len(method.marks or [0]))
    rates = np.full_like(seconds, -np.inf)
    of_failure = np.full_like(seconds, FIGURES[method.objective].of_failure)
    design = warm_designer(method, slots.sizes(), len(estimates.direct))
    try:
        for start in range(method.starts):
            designs = design(estimates, np.random.default_rng([*trial.seed, 3, start]), trial.known_occasion())
            began = perf_counter()
            spent = 0.0
            for mark, result in enumerate(designs):
                spent += perf_counter() - began
                rates[mark] = max(rates[mark], score(method, result, trial, slots))
                seconds[mark] += spent
                began = perf_counter()
    except InputError:
        raise
    except SampleError as error:
        return Outcome(of_failure, seconds, failure=str(error))
    except (ArithmeticError, ValueError, RuntimeError) as error:
        return Outcome(of_failure, seconds, failure=f"{type(error).__name__}: {error}")
    return Outcome(rates, seconds, result.iterations, result.is_capped)


def score(method: Method, design: Design, trial: Trial, slots: Batch) -> float:
    """The objective's mean. Where θ came from estimates, all methods get W in the same way, so θ alone differs."""
    channels = channel_under(method, design.theta.astype(complex), slots, trial.occasion)
    weights = slots.weights[0]
    precoder = design.precoder
    is_estimated = bool(trial.error) or method.line_of_sight
    if is_estimated and method.is_plain and method.objective == SUM_RATE:
        precoder = wmmse(channels, weights / weights.sum())
    elif is_estimated or trial.pilots:
        precoder = np.array([best_precoder_for(method, channel, weights) for channel in channels])
    figure = figure_of(method, channels, precoder, weights, trial.occasion.power_dbm)
    if not np.isfinite(figure):
        raise ArithmeticError("the design is not finite")
    return figure
