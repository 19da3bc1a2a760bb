"""The reference: a slow search from many starts, in float64. It takes nothing from the networks.

It climbs the rate of the virtual uplink, whose variables are the phases and K powers on each subband, by L-BFGS.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from risbeam.bundles.effort import Effort
from risbeam.control.search import Search
from risbeam.radio.floor import ALIGNMENT_ROUNDS
from risbeam.radio.physics import adjoint, combine, random_phases
from risbeam.radio.surface import Surface
from risbeam.radio.uplink import LEAST_POWER, Uplink, as_powers, next_powers
from risbeam.simulation.drops import rayleigh
from risbeam.support.arrays import Array
from risbeam_study.solvers.precoding import TINY, normalise, receive, wmmse
from risbeam_study.solvers.problem import Problem, unit

STARTS = 48
STAGES = ((STARTS, 60), (16, 100), (6, 150), (2, 300))  # how many of the best go on, and for how many iterations
POWER_ROUNDS = 60
REVIVAL = 0.05  # of the weights, added to ζ before each stage: L-BFGS is slow to bring back a user who has none
STATE_EFFORT = Effort(rotations=128, starts=32, rounds=40)
SEARCHED = 3  # continuous designs that the search over states starts from


def best_precoder(channel: Array, weights: Array) -> Array:
    """W [F, M, K] for a whitened H [F, K, M]: the fixed-point iteration on ζ from 3K + 1 starts, and then WMMSE."""
    eye = np.eye(channel.shape[1])
    emphases = np.vstack([np.ones(len(eye)), eye + 1e-6, 1 + 9 * eye, 1 + 1e-6 - eye])  # alone, raised and dropped
    uplink = Uplink(
        np.broadcast_to(channel, (len(emphases), *channel.shape)), as_powers(emphases[:, None] * weights), weights
    )
    for _ in range(POWER_ROUNDS):
        uplink = Uplink(uplink.channels, next_powers(uplink.zeta, uplink.slope(), weights), weights)
    precoders = _precoder(uplink)
    best = receive(channel, precoders, weights).rate.argmax(0)
    return wmmse(channel, weights, precoders[best, np.arange(len(channel))])


def reference(
    surface: Surface, direct: Array, cascaded: Array, weights: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """θ [N] and W [F, M, K], for a whitened direct [F, K, M], cascaded [F, K, N, M] and weights [F, K]."""
    problem = Problem.on_surface(surface, direct, cascaded, weights)
    thetas, zetas = _starts(problem, rng)
    for count, iterations in STAGES:
        thetas, zetas, rates = _climb(problem, thetas[:count], zetas[:count], iterations)
        order = np.argsort(-rates)
        thetas = thetas[order]
        zetas = zetas[order]
        if count >= SEARCHED:
            diverse = thetas[:SEARCHED], zetas[:SEARCHED]

    if table := surface.table:
        arrays = {"direct": problem.direct[None], "cascaded": problem.cascaded[None], "weights": problem.weights}
        search = Search(table, STATE_EFFORT, arrays, is_shrunk=True)
        precoders = _precoder(Uplink(problem.combined(diverse[0]), diverse[1], problem.weights))
        found = [search.best(*design) for design in zip(diverse[0], precoders, strict=True)]
        uniform = table.spread[:, np.newaxis].repeat(problem.elements, 1)
        finalists, _ = surface.settings(table, np.unique(np.vstack([found, uniform]), axis=0))
    else:
        finalists, _ = surface.realise(thetas)

    channels = combine(direct, cascaded, finalists[:, None])
    designs = [
        (channel, theta, best_precoder(channel, problem.weights))
        for channel, theta in zip(channels, finalists, strict=True)
    ]
    if not table:  # its own powers may be better than any that the starts lead to
        own = _precoder(Uplink(channels[0], zetas[0], problem.weights))
        designs.append((channels[0], finalists[0], wmmse(channels[0], problem.weights, own)))
    _, theta, precoder = max(designs, key=lambda x: receive(x[0], x[2], problem.weights).rate.sum())
    return theta, precoder


def _precoder(uplink: Uplink) -> Array:
    """W ∝ Hᴴ S diag(√(α/s)), whose downlink rates are the uplink's once ζ has converged."""
    return normalise(adjoint(uplink.channels) @ uplink.inverse * np.sqrt(uplink.weights / uplink.s)[..., None, :])


def _starts(problem: Problem, rng: np.random.Generator) -> tuple[Array, Array]:
    """θ [S, N] and ζ [S, F, K]. A quarter are random phases, and the others aim at one user or a random mix."""
    users = problem.direct.shape[1]
    mixes = rng.dirichlet(np.full(users, 0.5), STARTS)
    mixes[:users] = np.eye(users)
    thetas = random_phases(rng, STARTS, problem.elements)
    aimed = thetas[: 3 * STARTS // 4]
    for _ in range(ALIGNMENT_ROUNDS // 2):
        channels = problem.combined(aimed)
        beams = channels / (np.linalg.norm(channels, axis=-1, keepdims=True) + TINY)
        aimed[:] = unit(
            problem.pull_back(mixes[: len(aimed), None, :, None] * (problem.weights > 0)[..., None] * beams)
        )
    return thetas, as_powers((mixes[:, None] + 0.1 * abs(rayleigh(rng, STARTS, 1, users)) ** 2) * problem.weights)


def _climb(problem: Problem, thetas: Array, zetas: Array, iterations: int) -> tuple[Array, Array, Array]:
    """θ, ζ and the rate of each start. They climb together, as one sum, so that NumPy's calls serve them all."""
    weights = problem.weights
    elements = problem.elements
    roots = np.sqrt(zetas + REVIVAL * as_powers(weights))

    def visit(phases: Array, roots: Array) -> tuple[Uplink, Array, Array]:
        """With ∂rate / ∂conj(θ) turned by the phases, and ∂rate / ∂log ζ."""
        theta = np.exp(1j * phases)
        powers = roots**2 + LEAST_POWER
        uplink = Uplink(problem.combined(theta), powers / powers.sum(-1, keepdims=True), weights)
        pull = uplink.slope() @ uplink.channels
        return uplink, theta.conj() * problem.pull_back(pull), (pull * uplink.channels.conj()).real.sum(-1)

    # Each variable is scaled by its rough curvature.
    uplink, pull, gains = visit(np.angle(thetas), roots)
    of_phases = abs(pull) + abs(pull).mean(1, keepdims=True)
    of_roots = np.broadcast_to(4 * gains.sum(-1, keepdims=True), roots.shape).reshape(len(roots), -1)
    curvatures = np.hstack([of_phases, of_roots])
    unit_rate = max(uplink.rate.max(), TINY)
    scales = 1 / np.sqrt(np.maximum(curvatures / unit_rate, 1e-9))

    def variables(x: Array) -> tuple[Array, Array]:
        both = x.reshape(scales.shape) * scales
        return both[:, :elements], both[:, elements:].reshape(roots.shape)

    def loss(x: Array) -> tuple[float, Array]:
        phases, roots = variables(x)
        uplink, pull, gains = visit(phases, roots)
        of_roots = (gains - uplink.zeta * gains.sum(-1, keepdims=True)) * roots / (roots**2 + LEAST_POWER)
        gradient = 2 * np.hstack([pull.imag, of_roots.reshape(len(roots), -1)]) * scales
        return -uplink.rate.sum() / unit_rate, -gradient.ravel() / unit_rate

    first = np.hstack([np.angle(thetas), roots.reshape(len(roots), -1)]) / scales
    options = {"maxiter": iterations, "maxcor": 6, "ftol": 1e-8, "gtol": 0}
    phases, roots = variables(minimize(loss, first.ravel(), jac=True, method="L-BFGS-B", options=options).x)
    uplink, _, _ = visit(phases, roots)
    return np.exp(1j * phases), uplink.zeta, uplink.rate
