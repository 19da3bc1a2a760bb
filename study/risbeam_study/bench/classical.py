"""How the classical solvers are started and stopped, and the baselines that design no θ."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from importlib import import_module
from itertools import islice

import numpy as np

from risbeam.radio.physics import combine, random_phases
from risbeam.radio.surface import Surface
from risbeam.simulation.drops import Batch
from risbeam.support.arrays import Array
from risbeam_study.bench.method import MAX_MIN, MIN_POWER, Method
from risbeam_study.bench.objectives import best_precoder_for, target_sinr
from risbeam_study.solvers import fairness, mimo
from risbeam_study.solvers.designs import Design, Designer, Occasion
from risbeam_study.solvers.iterative import MIMO_SOLVER, SOLVERS, Iterates, ssca
from risbeam_study.solvers.precoding import receive, wmmse, zero_forcing
from risbeam_study.solvers.problem import Problem, unit
from risbeam_study.solvers.reference import reference

MAX_ITERATIONS = {"bcd": 20_000, "ssca": 10_000, "wmmse-pi": 5000, "fp-admm": 5000, "wmmse-mo": 2000, MIMO_SOLVER: 5000}
# A solver has converged once the last third of its iterations, or so many if that is more, gained less than this.
LEAST_WINDOW = 10
LEAST_GAIN = 3e-4
START_MODULUS = 0.01


def baseline(method: Method) -> Designer:
    surface = method.surface()

    def design(estimates: Batch, rng: np.random.Generator, _: Occasion) -> Iterator[Design]:
        direct, cascaded, weights = (x.mean(0) for x in estimates)
        if method.name == "reference":
            yield _reference(method, surface, Batch(direct, cascaded, weights), rng)
            return
        theta = surface.realise(random_phases(rng, surface.free_phases(cascaded.shape[2])))[0]
        if method.name != "random":
            theta = np.zeros_like(theta)
        yield Design(theta, best_precoder_for(method, combine(direct, cascaded, theta), weights))

    return design


def _reference(method: Method, surface: Surface, channel: Batch, rng: np.random.Generator) -> Design:
    direct, cascaded, weights = channel
    if method.objective == MAX_MIN:
        theta = fairness.max_min_theta(surface, direct[0], cascaded[0], rng)
    elif method.objective == MIN_POWER:
        theta = fairness.least_power_theta(surface, direct[0], cascaded[0], target_sinr(method), rng)
    elif method.is_plain:
        return Design(*reference(surface, *channel, rng))
    else:
        terminals = method.terminals(direct.shape[1])
        return Design(*mimo.mimo_reference(surface, terminals, method.per_antenna, *channel, rng))
    return Design(theta, best_precoder_for(method, combine(direct, cascaded, theta), weights))


def solver(method: Method) -> Designer:
    surface = method.surface()
    if method.name == "wmmse-mo":
        import_module("pymanopt")  # if it is missing, say so before any work

    def design(estimates: Batch, rng: np.random.Generator, _: Occasion) -> Iterator[Design]:
        direct, cascaded, weights = (x.mean(0) for x in estimates)
        terminals = method.terminals(direct.shape[1])
        problem = Problem.on_surface(surface, direct, cascaded, weights, terminals)
        converged = wmmse if terminals.is_single else partial(mimo.wmmse, terminals)
        theta = random_phases(rng, problem.elements)
        if method.start == "gradient":
            theta = gradient_start(Problem.on_surface(surface, direct, cascaded, terminals.of_rows(weights)), theta)
        start = theta, converged(problem.combined(theta), problem.weights)
        marks = method.marks or ()
        if method.name == "ssca" and len(estimates.direct) > 1:
            iterates = ssca((Problem.on_surface(surface, *x) for x in zip(*estimates, strict=True)), *start)
            marks = marks or (len(estimates.direct) - 1,)  # its rate wavers, so it goes through all the estimates
        else:
            iterates = SOLVERS[method.name](problem, *start)

        for found in _stops(problem, iterates, marks, MAX_ITERATIONS[method.name]):
            theta = surface.realise(found.theta)[0]
            precoder = found.precoder
            if method.per_antenna:  # θ is designed under the total power
                precoder = best_precoder_for(method, combine(direct, cascaded, theta), weights)
            elif surface.table or method.name == "ssca" or len(method.marks or [0]) == 1:  # a curve shows its own W
                precoder = converged(combine(direct, cascaded, theta), problem.weights, precoder)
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
    has_converged = False
    last = max(marks, default=cap)
    for iteration, (theta, precoder) in enumerate(islice(iterates, last + 1)):
        if iteration % LEAST_WINDOW == 0:  # so that watching costs the solver next to nothing
            rates.append(problem.rate(theta, precoder))
            has_converged = len(rates) > 1 and rates[-1] <= (1 + LEAST_GAIN) * rates[-1 - max(len(rates) // 3, 1)]
        if iteration in marks:
            yield Design(theta, precoder, iteration, not has_converged)
        elif not marks and has_converged:
            break
    if not marks:
        yield Design(theta, precoder, iteration, not has_converged)
