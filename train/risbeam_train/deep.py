"""DualNet-deep: more starts, and then L-BFGS on the phases and the uplink powers, unrolled."""

from __future__ import annotations

from contextlib import nullcontext
from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.bundles.effort import DEEP_EFFORTS, DEEP_RACES
from risbeam.bundles.slot_kinds import GreedySlot
from risbeam_train import alone
from risbeam_train.algebra import TINY, Complex, dot, nudged, parts, polar, times_j, twice_along
from risbeam_train.cell import Cell, shares
from risbeam_train.dualnet import DualNet, design, joined
from risbeam_train.network import Design
from risbeam_train.uplink import LEAST_POWER, Uplink

LAYERS = 6
KINDS = 4
MEMORY = 5
REVIVAL = 0.1  # of a user's weight, added to its ζ: L-BFGS is slow to bring back a user who has none


class Point(NamedTuple):
    """One place for each start. `x` is [S, 1, 1, F·K + N]: √ζ up to scale, then the phases' offsets in rad."""

    x: Tensor
    rate: Tensor  # [S, 1, 1, 1]
    gradient: Tensor


class Landscape:
    """The uplink's rate around the θ [S, 1, 1, N] that the learned layers found."""

    def __init__(self, cell: Cell, theta: Complex) -> None:
        self.cell = cell
        self.origin = theta

    def roots(self, x: Tensor) -> Tensor:
        subbands, users, _ = self.cell.weights.shape[-3:]
        return x[..., : subbands * users].reshape(*x.shape[:-3], subbands, users, 1)

    def variables(self, x: Tensor) -> tuple[Complex, Tensor]:
        subbands, users, _ = self.cell.weights.shape[-3:]
        root = self.roots(x)
        offset = x[..., subbands * users :]
        theta = self.origin * twice_along(offset.cos()) + times_j(self.origin) * twice_along(offset.sin())
        return theta, shares(root * root + LEAST_POWER)

    def visit(self, x: Tensor) -> tuple[Point, Tensor]:
        """The point at x, and an estimate of the diagonal of its inverse Hessian."""
        theta, zeta = self.variables(x)
        uplink = Uplink(self.cell.combined(theta), zeta, self.cell.weights)
        gain = uplink.power_gradient()
        root = self.roots(x)
        of_root = (gain - zeta * gain.sum(-2, keepdim=True)) * root / (root * root + LEAST_POWER)
        pull = self.cell.pull_back(uplink.channel_gradient())
        of_phase = parts(pull * times_j(theta)).sum(-2)

        root_stiffness = 2 * uplink.marginal_gain().sum(-2, keepdim=True).expand_as(root)
        stiffness = coordinates(root_stiffness, polar(nudged(pull))[1].squeeze(-2))
        return Point(x, uplink.rate(), 2 * coordinates(of_root, of_phase)), (2 * stiffness + TINY).reciprocal()


def coordinates(of_roots: Tensor, of_phases: Tensor) -> Tensor:
    """One value for each entry of x, from [S, F, K, 1] and [S, 1, 1, N]."""
    return torch.cat([of_roots.reshape(*of_phases.shape[:-1], -1), of_phases], -1)


def climb(landscape: Landscape, x: Tensor, steps: int) -> Tensor:
    """L-BFGS with no branch: a step that fails is not taken, but its curvature is kept, and the next is shorter."""
    here, diagonal = landscape.visit(x)
    pairs: list[tuple[Tensor, Tensor, Tensor]] = []
    length = scale = x.new_tensor(1.0)
    for _ in range(steps):
        trial, _ = landscape.visit(here.x + length * direction(here.gradient, pairs, scale * diagonal))
        step = trial.x - here.x
        change = here.gradient - trial.gradient
        curvature = dot(step, change)
        concave = curvature > TINY
        better = trial.rate > here.rate
        pairs = [*pairs, (step, change, torch.where(concave, curvature.reciprocal(), x.new_tensor(0.0)))][-MEMORY:]
        scale = torch.where(concave, curvature / (dot(change, change * diagonal) + TINY**2), scale)
        length = torch.where(better, torch.where(concave, x.new_tensor(1.0), 2 * length), 0.3 * length)
        here = Point(*(torch.where(better, new, old) for new, old in zip(trial, here, strict=True)))
    return here.x


def direction(gradient: Tensor, pairs: list[tuple[Tensor, Tensor, Tensor]], scale: Tensor) -> Tensor:
    """The two-loop recursion, over pairs of a step, the gradient's fall along it, and 1 / their product."""
    amounts = []
    for step, change, rho in reversed(pairs):
        amounts.append(rho * dot(step, gradient))
        gradient = gradient - amounts[-1] * change
    move = scale * gradient
    for (step, change, rho), amount in zip(pairs, reversed(amounts), strict=True):
        move = move + (amount - rho * dot(change, move)) * step
    return move


class DeepDualNet(DualNet):
    """Only the learned layers train: `iterations` counts the L-BFGS steps after them."""

    subbands = 32
    slot_kind = GreedySlot(starts=8, receiver_rounds=39, price_rounds=10)
    efforts = DEEP_EFFORTS
    races = DEEP_RACES

    def __init__(self, iterations: int, width: int, refinements: int) -> None:
        super().__init__(LAYERS, width, refinements, KINDS)
        self.iterations = iterations

    def frame(self, cells: list[Cell]) -> Design:
        (cell,) = cells
        theta, zeta = self.descend(cell)
        landscape = Landscape(cell, theta)
        revived = zeta + REVIVAL * shares(cell.weights)
        x = coordinates(revived.sqrt(), torch.zeros_like(theta.chunk(2, -1)[0]))
        # The climb counts as a constant. At its top that still gives the rate's true gradient in the channel.
        with torch.no_grad() if x.requires_grad else nullcontext():
            x = climb(landscape, x, self.iterations)
        return joined(design(cell, *landscape.variables(x)), alone.designs(cell))
