"""The classical solvers. Each yields θ [N] and W [F, M, K] at its start and after every iteration, without end.

WMMSE-PI is Algorithm 1 of Jin et al. FP-ADMM is from arXiv 1905.07920, and BCD, WMMSE-MO and SSCA are
from arXiv 1912.11999, both by Guo, Liang, Chen and Larsson.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import count, repeat
from typing import Any

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.support.arrays import Array
from risbeam_study.solvers import mimo
from risbeam_study.solvers.precoding import TINY, normalise, receive, wmmse, wmmse_step
from risbeam_study.solvers.problem import Problem, unit

Iterates = Iterator[tuple[Array, Array]]
Solver = Callable[[Problem, Array, Array], Iterates]  # from a first θ and W

MIMO_SOLVER = "wmmse-mimo"
ADMM_ROUNDS = 30
CONJUGATE_GRADIENT_STEPS = 10
SSCA_WMMSE_STEPS = 3
BACKTRACKS = 12


def wmmse_pi(problem: Problem, theta: Array, precoder: Array, inner_steps: int = 100) -> Iterates:
    """Power iteration on B + ‖B‖ I, with B = [[−A, v], [vᴴ, 0]], then one WMMSE step."""
    channel = problem.combined(theta)
    while True:
        yield theta, precoder
        factor, v = problem.surrogate(precoder, receive(channel, precoder, problem.weights))
        back = adjoint(factor)
        gamma = np.sqrt(np.linalg.norm(factor @ back) ** 2 + 2 * np.vdot(v, v).real)
        first_gain = 0.0
        for _ in range(inner_steps):
            moved = unit((v - back @ (factor @ theta) + gamma * theta) * (np.vdot(theta, v) + gamma))
            step = moved - theta
            theta = moved
            gain = np.vdot(step, step).real  # the objective rises by about γ times this
            if gain <= 0.01 * (first_gain := first_gain or gain):
                break
        channel = problem.combined(theta)
        precoder = wmmse_step(channel, receive(channel, precoder, problem.weights))


def bcd(problem: Problem, theta: Array, precoder: Array) -> Iterates:
    """A gradient step in the phases, backtracked on the rate after a prox-linear step in W."""
    previous = precoder
    previous_lipschitz = np.zeros(())
    momentum = 1.0
    length = np.inf
    reception = receive(problem.combined(theta), precoder, problem.weights)
    while True:
        yield theta, precoder
        gradient = problem.phase_gradient(theta, precoder, reception)
        next_momentum = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        length = min(2 * length, 1 / (abs(gradient).max() + TINY))
        for _ in range(BACKTRACKS):
            moved = theta * np.exp(1j * length * gradient)
            channel = problem.combined(moved)
            _, r, b, _ = receive(channel, precoder, problem.weights)
            curvature = adjoint(channel) * abs(b[:, None]) ** 2 @ channel
            lipschitz = np.linalg.norm(curvature, axis=(1, 2), keepdims=True) + TINY
            weight = np.minimum((momentum - 1) / next_momentum, 0.9999 * np.sqrt(previous_lipschitz / lipschitz))
            ahead = precoder + weight * (precoder - previous)
            stepped = normalise(ahead + (adjoint(channel) * (r * b)[:, None] - curvature @ ahead) / lipschitz)
            after = receive(channel, stepped, problem.weights)
            if after.rate.sum() >= reception.rate.sum() + 0.4 * length * (gradient @ gradient):
                break
            length /= 2
        else:  # the extrapolation overshot: restart it, and the search
            previous = precoder
            momentum = 1.0
            length = np.inf
            continue
        theta = moved
        previous = precoder
        precoder = stepped
        reception = after
        previous_lipschitz = lipschitz
        momentum = next_momentum


def fp_admm(problem: Problem, theta: Array, precoder: Array) -> Iterates:
    """ADMM on the surrogate in θ, then one WMMSE step."""
    channel = problem.combined(theta)
    while True:
        yield theta, precoder
        factor, v = problem.surrogate(precoder, receive(channel, precoder, problem.weights))
        gram = factor @ adjoint(factor)
        mu = 2 * np.linalg.eigvalsh(gram)[-1] + 1e-9 * abs(v).max() + TINY
        woodbury = adjoint(np.linalg.solve(gram + mu * np.eye(len(gram)), factor))  # μ (A + μI)⁻¹ = I − this F
        target = v / mu
        free = theta
        dual = (v - adjoint(factor) @ (factor @ theta)) / mu
        for _ in range(ADMM_ROUNDS):
            theta = unit(free + dual)
            free = target + theta - dual
            free = free - woodbury @ (factor @ free)
            dual = dual + free - theta
        channel = problem.combined(theta)
        precoder = wmmse_step(channel, receive(channel, precoder, problem.weights))


def wmmse_mo(problem: Problem, theta: Array, precoder: Array) -> Iterates:
    """Riemannian conjugate gradient on the rate with W held, then WMMSE to convergence."""
    import pymanopt

    circles = pymanopt.manifolds.ComplexCircle(problem.elements)
    latest: dict[str, Any] = {}

    def reception(point: Array) -> Any:
        if latest.get("point") is not point:  # Pymanopt asks for the cost and the gradient one after the other
            latest.update(point=point, reception=receive(problem.combined(point), precoder, problem.weights))
        return latest["reception"]

    task = pymanopt.Problem(
        circles,
        pymanopt.function.numpy(circles)(lambda point: -float(reception(point).rate.sum())),
        euclidean_gradient=pymanopt.function.numpy(circles)(
            lambda point: -2 * problem.gradient(precoder, reception(point))
        ),
    )
    while True:
        yield theta, precoder
        latest.clear()
        flat = 1e-4 * float(reception(theta).rate.sum()) / problem.elements**0.5 + TINY
        optimizer = pymanopt.optimizers.ConjugateGradient(
            "PolakRibiere", max_iterations=CONJUGATE_GRADIENT_STEPS, min_gradient_norm=flat, verbosity=0
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # its β is 0/0 once it has converged
            theta = optimizer.run(task, initial_point=theta).point
        precoder = wmmse(problem.combined(theta), problem.weights, precoder)


def ssca(estimates: Iterable[Problem], theta: Array, precoder: Array) -> Iterates:
    """Stochastic successive convex approximation: each iteration takes a new estimate."""
    mean = np.zeros(len(theta))
    scale = 0.0
    for iteration, problem in zip(count(1), estimates):
        yield theta, precoder
        channel = problem.combined(theta)
        weight = iteration**-0.501
        precoder = wmmse(channel, problem.weights, precoder, SSCA_WMMSE_STEPS)
        gradient = problem.phase_gradient(theta, precoder, receive(channel, precoder, problem.weights))
        mean = (1 - weight) * mean + weight * gradient
        scale = scale or abs(gradient).max()
        theta = theta * np.exp(1j * weight * mean / (scale + TINY))


def wmmse_mimo(problem: Problem, theta: Array, precoder: Array) -> Iterates:
    """For users with any antennas: a gradient step in the phases, backtracked on the rate after a WMMSE step."""
    terminals = problem.terminals
    weights = problem.weights
    rate = problem.rate(theta, precoder)
    length = np.inf
    while True:
        yield theta, precoder
        pull = problem.pull_back(terminals.gradient(problem.combined(theta), precoder, weights))
        gradient = 2 * (theta.conj() * pull).imag
        length = min(2 * length, 1 / (abs(gradient).max() + TINY))
        for _ in range(BACKTRACKS):
            moved = theta * np.exp(1j * length * gradient)
            stepped = mimo.wmmse_step(terminals, problem.combined(moved), weights, precoder)
            if (reached := problem.rate(moved, stepped)) >= rate + 0.4 * length * (gradient @ gradient):
                break
            length /= 2
        theta = moved
        precoder = stepped
        rate = reached


SOLVERS: dict[str, Solver] = {
    "wmmse-pi": wmmse_pi,
    "bcd": bcd,
    "wmmse-mo": wmmse_mo,
    "fp-admm": fp_admm,
    MIMO_SOLVER: wmmse_mimo,
    "ssca": lambda problem, theta, precoder: ssca(repeat(problem), theta, precoder),
}
