"""Max-min fairness and least power, for users of one antenna on one tone. Channels H [..., K, M] are whitened.

In the virtual uplink, some powers ζ give all users one SINR, and the downlink can have the same. Under the weights for
which that ζ is stationary, the weighted sum rate has the least rate's gradient in θ. Least power is the same problem,
inverted.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq, minimize

from risbeam.radio.physics import adjoint, combine, random_phases
from risbeam.radio.states import StateTable
from risbeam.radio.surface import Surface
from risbeam.radio.uplink import Uplink
from risbeam.support.arrays import Array
from risbeam_study.solvers.designs import SampleError
from risbeam_study.solvers.precoding import TINY
from risbeam_study.solvers.problem import Problem

STAGES = ((24, 80), (6, 200), (3, 400))  # how many of the best starts go on, and for how many iterations
MOST_SNR = 1e11  # of the weakest user. Targets that this does not meet are limited by interference, and not by noise
POWER_ROUNDS = 3
ROTATIONS = 64
SEARCHED = 6
TRIED_CHANGES = 48


class Balance:
    """The uplink in which all users have one SINR, under a total power of 1."""

    def __init__(self, channels: Array, zeta: Array | None = None, steps: int = 40) -> None:
        self.channels = channels
        if zeta is None:
            zeta = 1 / ((abs(channels) ** 2).sum(-1) + TINY)
        for _ in range(steps):
            self._visit(zeta / zeta.sum(-1, keepdims=True))
            levels = np.log(self.sinr)
            if np.ptp(levels, axis=-1).max() < 1e-8:
                break
            # Newton's step towards one level, kept short while that is far.
            towards, per_level = np.moveaxis(self._solved(self.jacobian(), [levels, np.ones_like(levels)]), -1, 0)
            level = (self.zeta * towards).sum(-1, keepdims=True) / (self.zeta * per_level).sum(-1, keepdims=True)
            step = level * per_level - towards
            zeta = self.zeta * np.exp(step / np.maximum(abs(step).max(-1, keepdims=True) / 2, 1))
        self.least: Array = self.sinr.min(-1)

    def _visit(self, zeta: Array) -> None:
        self.zeta = zeta
        uplink = Uplink(self.channels[..., np.newaxis, :, :], zeta[..., np.newaxis, :], np.ones(1))
        self.inverse = uplink.inverse[..., 0, :, :]
        self.s = uplink.s[..., 0, :]
        self.beams = self.inverse @ self.channels  # as the rows of Wᴴ, up to their powers
        gained = np.einsum("...km,...km->...k", self.beams, self.channels.conj()).real  # 1 − MSE, with all its digits
        self.sinr = np.maximum(gained * zeta / self.s, TINY)

    def jacobian(self) -> Array:
        """∂log SINR_k / ∂log ζ_j."""
        coupling = abs(self.inverse) ** 2 / (self.s[..., :, None] * self.zeta[..., None, :])
        others = 1 - np.eye(self.s.shape[-1])
        jacobian: Array = np.eye(self.s.shape[-1]) - others * coupling * (1 + 1 / self.sinr)[..., None]
        return jacobian

    def gradient(self) -> Array:
        """∂log SINR / ∂conj(H), with the balance kept."""
        shares = self._solved(self.jacobian().swapaxes(-1, -2), [self.zeta])[..., 0]
        weights = shares / shares.sum(-1, keepdims=True) * (1 + 1 / self.sinr)
        gradient: Array = (self.inverse * (weights / self.s)[..., None, :]) @ self.beams
        return gradient

    def precoder(self) -> Array:
        """W [M, K] of unit power, with the uplink's SINR for every user."""
        beams = adjoint(self.beams / np.linalg.norm(self.beams, axis=-1, keepdims=True))
        gains = abs(self.channels @ beams) ** 2
        own = np.diag(gains.diagonal())
        powers = abs(np.linalg.solve(own / self.least - (gains - own), np.ones(len(gains))))
        precoder: Array = beams * np.sqrt(powers / powers.sum())
        return precoder

    @staticmethod
    def _solved(matrix: Array, columns: list[Array]) -> Array:
        """Where interference alone limits the users, the Jacobian is singular but for this loading."""
        return np.linalg.solve(matrix + 1e-12 * np.eye(matrix.shape[-1]), np.stack(columns, -1))


def max_min_precoder(channel: Array) -> Array:
    """W [M, K]. It is zero if a user is out of all reach, as the least rate then is."""
    if not channel.any(1).all():
        return np.zeros(channel.shape[::-1], complex)
    return Balance(channel).precoder()


def least_power(channel: Array, sinr: float) -> float:
    """That gives every user this SINR, or ∞ if none does."""
    weakest = float((abs(channel) ** 2).sum(1).min())

    def excess(log_power: float) -> float:
        return float(np.log(Balance(np.exp(log_power / 2) * channel).least / sinr))

    if not weakest or excess(most := np.log(MOST_SNR * max(sinr, 1) ** 0.25 / weakest)) < 0:
        return np.inf
    return float(np.exp(brentq(excess, np.log(sinr / weakest / 2), most, xtol=1e-9)))


def least_power_precoder(channel: Array, sinr: float) -> Array:
    """W [M, K], in units of the power that the channel was whitened by."""
    power = least_power(channel, sinr)
    if np.isinf(power):
        raise SampleError(f"infeasible: no power gives all {len(channel)} users an SINR of {10 * np.log10(sinr):g} dB")
    precoder: Array = power**0.5 * Balance(power**0.5 * channel).precoder()
    return precoder


def max_min_theta(surface: Surface, direct: Array, cascaded: Array, rng: np.random.Generator) -> Array:
    """θ [N], for direct [K, M] and cascaded [K, N, M]."""
    problem = Problem.on_surface(surface, direct[np.newaxis], cascaded[np.newaxis], np.ones((1, len(direct))))
    thetas = random_phases(rng, STAGES[0][0], problem.elements)
    if not problem.combined(thetas[0])[0].any(1).all():  # a user is out of reach under any θ
        return surface.realise(thetas[0]).thetas
    for count, iterations in STAGES:
        thetas = _climb(problem, thetas[:count], iterations)
    if not surface.table:
        return surface.of_elements(thetas[0])
    return surface.settings(surface.table, _search(problem, surface.table, thetas)).thetas


def least_power_theta(surface: Surface, direct: Array, cascaded: Array, sinr: float, rng: np.random.Generator) -> Array:
    """The max-min θ at the least power of the one before. The first power would do if no user disturbed another."""
    reach = np.linalg.norm(direct, axis=1) + np.linalg.norm(cascaded, axis=2).sum(1)
    power = float((sinr / np.maximum(reach, 1e-100) ** 2).sum())
    found = []
    for _ in range(POWER_ROUNDS):
        theta = max_min_theta(surface, power**0.5 * direct, power**0.5 * cascaded, rng)
        found.append((least_power(combine(direct, cascaded, theta), sinr), theta))
        if len(direct) == 1:  # its best θ is the same at any power
            break
        power = min(found[-1][0], 1e3 * power)
    return min(found, key=lambda design: design[0])[1]


def _climb(problem: Problem, thetas: Array, iterations: int) -> Array:
    """The starts [S, N] after L-BFGS on the log of the SINR, best first. They climb together, as one sum."""
    balance = Balance(problem.combined(thetas)[:, 0])
    scale = problem.elements**0.5

    def loss(x: Array) -> tuple[float, Array]:
        nonlocal balance
        thetas = np.exp(1j * scale * x.reshape(-1, problem.elements))
        balance = Balance(problem.combined(thetas)[:, 0], balance.zeta)
        pull = problem.pull_back(balance.gradient()[:, np.newaxis])
        return -np.log(balance.least).sum(), -2 * scale * (thetas.conj() * pull).imag.ravel()

    options = {"maxiter": iterations, "ftol": 1e-10, "gtol": 1e-6}
    found = minimize(loss, np.angle(thetas).ravel() / scale, jac=True, method="L-BFGS-B", options=options)
    thetas = np.exp(1j * scale * found.x.reshape(thetas.shape))
    ordered: Array = thetas[np.argsort(-Balance(problem.combined(thetas)[:, 0]).least)]
    return ordered


def _search(problem: Problem, table: StateTable, thetas: Array) -> Array:
    """The best states [G] that changes of one element lead to, from these phases rounded under many rotations."""

    def balance(states: Array) -> Balance:
        return Balance(problem.combined(table.offsets[states])[..., 0, :, :])

    turns = np.exp(2j * np.pi * np.arange(ROTATIONS) / ROTATIONS)[:, np.newaxis, np.newaxis]
    rounded = table.states(turns * thetas).reshape(-1, problem.elements)
    starts = np.unique(np.vstack([rounded, table.spread[:, np.newaxis].repeat(problem.elements, 1)]), axis=0)
    ends = []
    for states in starts[np.argsort(-balance(starts).least)[:SEARCHED]]:
        here = balance(states)
        for _ in range(4 * problem.elements):
            promise = (table.steps[states] * problem.pull_back(here.gradient()[np.newaxis]).conj()[:, np.newaxis]).real
            elements, choices = np.unravel_index(np.argsort(-promise, None)[:TRIED_CHANGES], promise.shape)
            tried = np.tile(states, (len(elements), 1))
            tried[np.arange(len(tried)), elements] = table.neighbours[states[elements], choices]
            sinrs = balance(tried).least
            if sinrs.max() <= here.least * (1 + 1e-7):
                break
            states = tried[sinrs.argmax()]
            here = balance(states)
        ends.append((float(here.least), states))
    best: Array = max(ends, key=lambda end: end[0])[1]
    return best
