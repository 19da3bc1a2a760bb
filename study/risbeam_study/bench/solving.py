"""`solve` and `compare`: the methods of `risbeam evaluate`, from Python."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam import Channel, Frame, InputError
from risbeam.control.budget import Budget
from risbeam.control.calls import FrameCall, Terms, slot_of
from risbeam.radio.physics import amplitude
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import UserAntennas, checked_user_antennas
from risbeam.simulation.drops import Batch
from risbeam.support.checks import flag_value, whole_number
from risbeam.support.parallel import Workers
from risbeam_study.bench import evaluation, report
from risbeam_study.bench.designers import designer_of
from risbeam_study.bench.method import MIN_POWER, SUM_RATE, Method
from risbeam_study.bench.objectives import FIGURES
from risbeam_study.bench.other_surfaces import channel_under, checked_surface
from risbeam_study.bench.trials import given_trial
from risbeam_study.solvers.designs import SampleError
from risbeam_study.solvers.iterative import SOLVERS

if TYPE_CHECKING:
    from risbeam_study import surfaces

NOMINAL_DBM = 30.0  # at which a method for the sum rate designs θ, if the least power is sought and none is given

Given = str | os.PathLike[str] | Callable[..., Any]  # a method: a name, a path or a function


class Rules(NamedTuple):
    """The options that hold for every method of a comparison."""

    bits: int | None = None
    levels: ArrayLike | None = None
    groups: ArrayLike | None = None
    max_streams: int | None = None
    per_antenna: bool = False
    objective: str = SUM_RATE
    sinr_db: float | None = None
    iterations: int | None = None
    surface: surfaces.Surface | None = None

    def terms(self, power_dbm: float | None, noise_dbm: ArrayLike, user_antennas: ArrayLike) -> Terms:
        if power_dbm is None and self.objective != MIN_POWER:
            raise InputError(f"power_dbm is needed for the objective {self.objective!r}")
        budget = Budget.checked(NOMINAL_DBM if power_dbm is None else power_dbm, noise_dbm)
        return Terms(budget, checked_user_antennas(user_antennas), flag_value("per_antenna", self.per_antenna))

    def method(self, given: Given, user_antennas: UserAntennas) -> Method:
        if not isinstance(given, str | os.PathLike) and not callable(given):
            raise InputError(f"a method must be a name, a path or a function, not {given!r}")
        name = "a function" if callable(given) else os.fspath(given)
        table = Surface(self.bits, self.levels, self.groups, shrink=True).table
        marks = None
        if self.iterations is not None and name in SOLVERS:
            marks = (whole_number("iterations", self.iterations, 1, 10**5),)
        return Method(
            name,
            bits=self.bits,
            marks=marks,
            levels=None if self.levels is None or not table else tuple(table.levels.tolist()),
            groups=None if self.groups is None else tuple(np.asarray(self.groups).tolist()),
            max_streams=self.max_streams,
            user_antennas=1 if np.max(user_antennas) == 1 else user_antennas,
            per_antenna=self.per_antenna,
            objective=self.objective,
            sinr_db=self.sinr_db,
            function=given if callable(given) else None,
            other_surface=None if self.surface is None else checked_surface(self.surface),
        )


def solve(
    method: Given,
    channel: Channel,
    weights: ArrayLike | None = None,
    *,
    power_dbm: float | None,
    noise_dbm: ArrayLike,
    bits: int | None = None,
    levels: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    max_streams: int | None = None,
    user_antennas: ArrayLike = 1,
    per_antenna: bool = False,
    objective: str = SUM_RATE,
    sinr_db: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    surface: surfaces.Surface | None = None,
) -> Frame:
    """Design θ and W by a solver, a baseline, a model, a function or FILE.py:NAME.

    The options from `power_dbm` to `per_antenna` are as for a `Controller`.
    `objective` is "sum-rate", "max-min" or "min-power". The last needs every user's `sinr_db`, and `power_dbm` may
    then be None. Targets that no power meets raise `InputError`, and so does a design that is not feasible.
    A solver runs until it has converged, unless `iterations` is given. `surface` is one of `risbeam_study.surfaces`,
    which "reference" and your own method serve, or None for the usual surface.
    """
    rules = Rules(bits, levels, groups, max_streams, per_antenna, objective, sinr_db, iterations, surface)
    terms = rules.terms(power_dbm, noise_dbm, user_antennas)
    call = FrameCall.checked(channel, weights, terms)
    chosen = rules.method(method, terms.user_antennas)
    trial = given_trial(call, 0, whole_number("seed", seed, 0, 2**64))
    whitened = trial.draws(1, stream=1)
    chosen.check(whitened.sizes())
    try:
        theta, precoder, *_ = next(designer_of(chosen)(whitened, np.random.default_rng(seed), trial.occasion))
    except SampleError as error:
        raise InputError(str(error)) from None

    states = None
    if (table := chosen.surface().table) and chosen.name != "no-ris":
        states = np.array([abs(table.levels - reflection).argmin() for reflection in theta])
    combined = channel_under(chosen, theta, Batch(*(x[0] for x in whitened)), trial.occasion)
    in_root_watts = amplitude(call.budget.power_dbm - 30) * precoder
    rates = call.terminals.rates(combined, precoder)
    return call.result(theta, states, slot_of(in_root_watts, rates, call.weights))


def compare(
    methods: Mapping[str, Given],
    channels: Iterable[Channel],
    weights: ArrayLike | None = None,
    *,
    power_dbm: float | None,
    noise_dbm: ArrayLike,
    user_antennas: ArrayLike | None = None,
    seed: int = 0,
    **options: Any,
) -> dict[str, SimpleNamespace]:
    """Score each method, by its label, on the same channels. The other options are those of `solve`.

    Each result has the fields of `risbeam evaluate --json` as attributes, such as `wsr`, `ci95` and `per_sample`.
    `weights` hold for every channel, and are 1 by default. `user_antennas` defaults to what `draw_channels` or
    `read_channels` states, or else to 1. A sample on which a method fails gives a warning, and counts in `failures`.
    """
    if unknown := sorted(options.keys() - set(Rules._fields)):
        raise InputError(f"compare has no option {unknown[0]!r}: it takes those of solve")
    if not isinstance(methods, Mapping) or not methods or not all(isinstance(x, str) and x for x in methods):
        raise InputError('methods must give each method a label, as in {"ours": "dualnet", "mine": design}')
    if not isinstance(channels, Iterable):
        raise InputError(f"channels must be an iterable of Channel, such as a list, not {type(channels).__name__}")
    rules = Rules(**options)
    if user_antennas is None:
        user_antennas = getattr(channels, "user_antennas", 1)
    terms = rules.terms(power_dbm, noise_dbm, user_antennas)
    whole_number("seed", seed, 0, 2**64)
    chosen = [replace(rules.method(x, terms.user_antennas), label=label) for label, x in methods.items()]

    def tasks() -> Iterator[evaluation.Task]:
        for sample, channel in enumerate(channels):
            trial = given_trial(FrameCall.checked(channel, weights, terms), sample, seed)
            sizes = trial.draws(1, stream=1).sizes()
            for method in chosen:
                method.check(sizes)
            yield trial, chosen

    evaluation.warm_model.cache_clear()  # a bundle may have been exported again since the last comparison
    with Workers(1) as workers:  # a function that was made in a script or a notebook cannot go to another process
        scores = evaluation.evaluate(workers, tasks(), len(channels) if isinstance(channels, Sized) else None)
    if not scores:
        raise InputError("channels is empty. An iterator is, once it has been used")
    figure = FIGURES[rules.objective]
    if failures := report.failures(scores):
        warnings.warn(report.of_failures(failures, figure), stacklevel=2)
    return {label: SimpleNamespace(**summary) for label, summary in report.summarise(scores, figure).items()}
