"""How the classical solvers are started and stopped, and the baselines that design no θ."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from itertools import islice

import numpy as np

from risbeam.radio.physics import combine, random_phases
from risbeam.simulation.scenario import Batch
from risbeam.support.arrays import Array
from risbeam_study.designs import Design, Designer, Occasion
from risbeam_study.method import Method
from risbeam_study.precoding import receive, wmmse, zero_forcing
from risbeam_study.problem import Problem, unit
from risbeam_study.reference import best_precoder, reference
from risbeam_study.solvers import SOLVERS, Iterates, ssca

MAX_ITERATIONS = {"bcd": 20_000, "ssca": 10_000, "wmmse-pi": 5000, "fp-admm": 5000, "wmmse-mo": 2000}
# A solver has converged once the last third of its iterations, or so many if that is more, gained less than this.
LEAST_WINDOW, LEAST_GAIN = 10, 3e-4
START_MODULUS = 0.01


def baseline(method: Method) -> Designer:
    surface = method.surface()

    def design(estimates: Batch, rng: np.random.Generator, _: Occasion) -> Iterator[Design]:
        direct, cascaded, weights = (x.mean(0) for x in estimates)
        if method.name == "reference":
            yield Design(*reference(surface, direct, cascaded, weights, rng))
            return
        theta = surface.realise(random_phases(rng, surface.free_phases(cascaded.shape[2])))[0]
        theta = theta * (method.name == "random")
        yield Design(theta, best_precoder(combine(direct, cascaded, theta), weights / weights.sum()))

    return design


def solver(method: Method) -> Designer:
    surface = method.surface()
    if method.name == "wmmse-mo":
        import_module("pymanopt")  # if it is missing, say so before any work

    def design(estimates: Batch, rng: np.random.Generator, _: Occasion) -> Iterator[Design]:
        direct, cascaded, weights = (x.mean(0) for x in estimates)
        problem = Problem.on_surface(surface, direct, cascaded, weights)
        theta = random_phases(rng, problem.elements)
        theta = gradient_start(problem, theta) if method.start == "gradient" else theta
        start = theta, wmmse(problem.combined(theta), problem.weights)
        marks = method.marks or ()
        if method.name == "ssca" and len(estimates.direct) > 1:
            iterates = ssca((Problem.on_surface(surface, *x) for x in zip(*estimates, strict=True)), *start)
            marks = marks or (len(estimates.direct) - 1,)  # its rate wavers, so it goes through all the estimates
        else:
            iterates = SOLVERS[method.name](problem, *start)

        for found in _stops(problem, iterates, marks, MAX_ITERATIONS[method.name]):
            theta, precoder = surface.realise(found.theta)[0], found.precoder
            # A curve over the iterations shows the solver's own W.
            if surface.table or method.name == "ssca" or len(method.marks or [0]) == 1:
                precoder = wmmse(combine(direct, cascaded, theta), problem.weights, precoder)
            yield found._replace(theta=theta, precoder=precoder)

    return design


def gradient_start(problem: Problem, phases: Array) -> Array:
    """The networks' first step: θ follows the gradient at a surface that hardly reflects."""
    channel = problem.combined(START_MODULUS * phases)
    precoder = zero_forcing(channel, problem.weights)
    return unit(problem.gradient(precoder, receive(channel, precoder, problem.weights)))


def _stops(problem: Problem, iterates: Iterates, marks: tuple[int, ...], cap: int) -> Iterator[Design]:
    """The iterate at each mark, or else the one at which the solver has converged."""
    rates: list[float] = []
    has_converged, last = False, max(marks, default=cap)
    for iteration, (theta, precoder) in enumerate(islice(iterates, last + 1)):
        if iteration % LEAST_WINDOW == 0:  # so that watching costs the solver next to nothing
            rates.append(receive(problem.combined(theta), precoder, problem.weights).rate.sum())
            has_converged = len(rates) > 1 and rates[-1] <= (1 + LEAST_GAIN) * rates[-1 - max(len(rates) // 3, 1)]
        if iteration in marks:
            yield Design(theta, precoder, iteration, not has_converged)
        elif not marks and has_converged:
            break
    if not marks:
        yield Design(theta, precoder, iteration, not has_converged)
