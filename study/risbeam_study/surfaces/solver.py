"""One solver for every kind of surface: L-BFGS on the surface's free variables and on W, from many starts.

torch finds the gradient, so a kind needs only its map. The starts climb together, and the worst drop out in stages.
In the first stage W is the MMSE beams, and only their powers are free. A free W would leave so much interference
at a high SNR that dropping a user pays at once, and that user would never return.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from risbeam.support.arrays import Array
from risbeam_study.solvers.precoding import TINY
from risbeam_study.surfaces.scene import Scene
from risbeam_train.physical import rates_of

STARTS = 32
EXPLORING_STEPS = 80  # with MMSE beams
STAGES = ((8, 100), (3, 200), (1, 300))  # with a free W: how many of the best go on, and for how many steps
MEMORY = 20  # of L-BFGS

# From a scene, the surface's free variables and W's, to W [S, F, M, K] of unit power.
Precoding = Callable[[Scene, Tensor, Tensor], Tensor]


def best_design(scene: Scene, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """θ and W [F, M, K] of unit power, for weights [F, U]."""
    weights = weights / weights.sum()
    free = torch.tensor(scene.surface.start(rng, STARTS, scene.elements))
    # Each start favours other users, and a user with no weight gets nothing.
    shares = rng.dirichlet(np.ones(scene.terminals.rows), (STARTS, 1)) * (scene.terminals.of_rows(weights) > 0)
    free, precoder = _climb(scene, weights, _mmse_beams, free, torch.tensor(np.sqrt(shares)), EXPLORING_STEPS)
    for count, steps in STAGES:
        free, precoder = _climb(scene, weights, _free_beams, free[:count], precoder[:count], steps)
    return scene.theta(free, precoder)[0].numpy(), precoder[0].numpy()


def _mmse_beams(scene: Scene, free: Tensor, amplitudes: Tensor) -> Tensor:
    """Hᴴ (I + diag(p) H Hᴴ)⁻¹, with columns of the powers p. Their roots are `amplitudes` [S, F, K], normalised."""
    amplitudes = normalize(amplitudes, dim=-1, eps=TINY)
    antennas = scene.ap_ris.shape[-1]
    precoder: Tensor = torch.eye(antennas, dtype=torch.complex128).expand(len(free), 1, -1, -1) / antennas**0.5
    rounds = 2 if scene.surface.noise_watts else 1  # an amplifier's θ depends on W in turn
    for _ in range(rounds):
        channel = scene.whitened(scene.theta(free, precoder))
        regularised = torch.eye(channel.shape[-2]) + amplitudes.square().unsqueeze(-1) * (channel @ channel.mH)
        beams = torch.linalg.solve(regularised, channel.mH, left=False)
        precoder = normalize(beams, dim=-2, eps=TINY) * amplitudes.unsqueeze(-2)
    return precoder


def _free_beams(scene: Scene, free: Tensor, beams: Tensor) -> Tensor:
    return normalize(beams.flatten(-2), dim=-1, eps=TINY).reshape(beams.shape)


def _climb(
    scene: Scene, weights: Array, precoding: Precoding, free: Tensor, of_precoder: Tensor, steps: int
) -> tuple[Tensor, Tensor]:
    """The surface's free variables and W after so many steps, with the best start first."""
    # W's variables get the norm of the surface's, so that a step turns both by about as much.
    scale = free[0].norm() / len(weights) ** 0.5
    of_precoder = (scale * of_precoder).contiguous().requires_grad_()
    free = free.contiguous().clone().requires_grad_()

    def sum_rates() -> Tensor:
        precoder = precoding(scene, free, of_precoder)
        rates = rates_of(scene.terminals, scene.whitened(scene.theta(free, precoder)) @ precoder)
        return (torch.tensor(weights) * rates).sum((1, 2))

    optimiser = torch.optim.LBFGS(
        [free, of_precoder], max_iter=steps, tolerance_grad=0, history_size=MEMORY, line_search_fn="strong_wolfe"
    )
    unit_rate = max(float(sum_rates().detach().max()), TINY)

    def loss() -> Tensor:
        optimiser.zero_grad()
        total = -sum_rates().sum() / unit_rate
        torch.autograd.backward(total)
        return total

    optimiser.step(loss)  # type: ignore[no-untyped-call]
    with torch.no_grad():
        order = sum_rates().argsort(descending=True)
        return free[order], precoding(scene, free, of_precoder)[order]
