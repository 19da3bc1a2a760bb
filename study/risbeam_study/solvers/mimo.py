"""Users with several antennas, and a limit on each antenna: MIMO WMMSE, and a joint climb in θ and W.

Channels are whitened, H [F, K, M] has a row for each antenna of each user, and the weights are [F, U].
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.optimize import minimize

from risbeam.control.antenna_limit import precode_limited
from risbeam.control.streams import precode_streams
from risbeam.radio.physics import adjoint, combine, random_phases
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals
from risbeam.support.arrays import Array
from risbeam_study.solvers.precoding import CONVERGED, MAX_STEPS, TINY, normalise
from risbeam_study.solvers.problem import Problem
from risbeam_study.solvers.reference import best_precoder, reference

PRICE_ROUNDS = 8
RECEIVER_ROUNDS = 2
RANDOM_STARTS = 3
CLIMBS = 2
ITERATIONS = 250
ROTATIONS = 16
REVIVAL = 0.03  # of the matched filters, added to W before a climb: a column of zeros would stay so


def wmmse_step(terminals: Terminals, channel: Array, weights: Array, precoder: Array) -> Array:
    """Each user's MMSE receiver and MSE matrix, and then the W that is best for those."""
    by_user = terminals.by_user(channel)
    received = by_user @ precoder[:, np.newaxis]
    own = received @ terminals.by_user(np.eye(terminals.rows)).swapaxes(-1, -2)
    eye = np.eye(own.shape[-1])
    receivers = np.linalg.solve(eye + received @ adjoint(received), own)
    foreign = received * terminals.is_foreign
    precisions = eye + adjoint(own) @ np.linalg.solve(eye + foreign @ adjoint(foreign), own)  # the inverse MSE matrices

    wanted = weights[..., None, None] * precisions @ adjoint(receivers)
    noise_price = np.einsum("furs,fusr->f", wanted, receivers).real + TINY
    targets = terminals.as_rows(wanted @ by_user) / noise_price[:, None, None]
    curvature = adjoint(terminals.as_rows(adjoint(receivers) @ by_user)) @ targets
    return normalise(np.linalg.solve(curvature + np.eye(channel.shape[-1]), adjoint(targets)))


def wmmse(terminals: Terminals, channel: Array, weights: Array, precoder: Array | None = None) -> Array:
    """To convergence under the total power, from the best W for the eigenmodes unless another is given."""
    if precoder is None:
        precoder = precode_streams(best_precoder, terminals, RECEIVER_ROUNDS, channel, weights)
    rate = np.zeros(())
    for _ in range(MAX_STEPS):
        last_rate = rate
        rate = (weights * terminals.rates(channel, precoder)).sum(-1)
        if (rate <= last_rate * (1 + CONVERGED)).all():
            break
        precoder = wmmse_step(terminals, channel, weights, precoder)
    return precoder


def best_for(terminals: Terminals, per_antenna: bool, channel: Array, weights: Array) -> Array:
    if not per_antenna:
        return wmmse(terminals, channel, weights)
    return precode_limited(partial(wmmse, terminals), terminals, PRICE_ROUNDS, channel, weights)


def climb(problem: Problem, theta: Array, precoder: Array, per_antenna: bool) -> tuple[Array, Array]:
    """L-BFGS on the downlink's rate, in the phases and in W. On one tone it can keep every antenna at its limit."""
    terminals = problem.terminals
    weights = problem.weights
    elements = problem.elements
    axes, length = ((2,), precoder.shape[1] ** -0.5) if per_antenna else ((1, 2), 1.0)
    matched = adjoint(problem.combined(theta)) * (terminals.of_rows(weights) > 0)[:, np.newaxis]
    first = np.ascontiguousarray(precoder + REVIVAL * normalise(matched))
    unit_rate = max(problem.rate(theta, precoder), TINY)
    phase_scale = elements**0.5  # a phase moves the rate far less than an entry of W does

    def variables(x: Array) -> tuple[Array, Array, Array]:
        raw = np.ascontiguousarray(x[elements:]).view(complex).reshape(first.shape)
        gains = length / np.sqrt((abs(raw) ** 2).sum(axes, keepdims=True) + TINY)
        return np.exp(1j * phase_scale * x[:elements]), gains * raw, gains

    def loss(x: Array) -> tuple[float, Array]:
        theta, precoder, gains = variables(x)
        channel = problem.combined(theta)
        slopes = terminals.slopes(channel @ precoder, weights)
        of_phases = phase_scale * (theta.conj() * problem.pull_back(slopes @ adjoint(precoder))).imag
        of_precoder = adjoint(channel) @ slopes
        outward = (precoder.conj() * of_precoder).real.sum(axes, keepdims=True) / length**2
        gradient = np.concatenate([of_phases, (gains * (of_precoder - outward * precoder)).ravel().view(float)])
        return -problem.rate(theta, precoder) / unit_rate, -2 * gradient / unit_rate

    start = np.concatenate([np.angle(theta) / phase_scale, first.ravel().view(float)])
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS, "ftol": 1e-9, "gtol": 0})
    return variables(found.x)[:2]


def mimo_reference(
    surface: Surface,
    terminals: Terminals,
    per_antenna: bool,
    direct: Array,
    cascaded: Array,
    weights: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """As `reference`. It climbs from that one's θ, which takes antennas for users, and from a few random ones."""
    problem = Problem.on_surface(surface, direct, cascaded, weights, terminals)
    of_rows = reference(surface, direct, cascaded, terminals.of_rows(weights), rng)[0]
    climbs_limited = per_antenna and len(direct) == 1
    designs = []
    for theta in (surface.phases_of(of_rows), *random_phases(rng, RANDOM_STARTS, problem.elements)):
        for _ in range(CLIMBS):
            theta, precoder = climb(problem, theta, wmmse(terminals, problem.combined(theta), problem.weights), False)
        designs.append((theta, precoder))
    theta, precoder = max(designs, key=lambda design: problem.rate(*design))
    if climbs_limited:
        theta, precoder = climb(
            problem, theta, best_for(terminals, True, problem.combined(theta), problem.weights), True
        )

    def rate(design: tuple[Array, Array]) -> float:
        return float(np.vdot(weights, terminals.rates(combine(direct, cascaded, design[0]), design[1])))

    def completed(theta: Array, per_antenna: bool) -> tuple[Array, Array]:
        return theta, best_for(terminals, per_antenna, combine(direct, cascaded, theta), problem.weights)

    if not surface.table:
        theta = surface.of_elements(theta)
        own = [(theta, precoder)] if climbs_limited or not per_antenna else []
        return max([completed(theta, per_antenna), *own], key=rate)
    turns = np.exp(2j * np.pi * np.arange(ROTATIONS) / ROTATIONS)[:, np.newaxis]
    finalists = np.unique([of_rows, *surface.realise(turns * theta).thetas], axis=0)
    return completed(max((completed(x, False) for x in finalists), key=rate)[0], per_antenna)
