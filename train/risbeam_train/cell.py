"""The signal model in torch, for whitened channels: power and noise are both 1.

Tensors end in the same four axes, [S, F, K, ·]: the *starts*, which are designs tried side by side, the subbands,
the users, and a row. One that does not vary along an axis has size 1 there, so θ is [S, 1, 1, N]. Training puts
batch axes before them. A precoder is held as Wᴴ, one row for each user's beam.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from risbeam_train.algebra import (
    Complex,
    Embedded,
    embed,
    from_pairs,
    identity,
    norm,
    normalise,
    nudged,
    parts,
    polar,
    top_rows,
)

# The rows that a complex number's two parts take in the real matrix which multiplies by it.
AS_MATRIX = [[[[1.0, 0.0], [0.0, -1.0]]], [[[0.0, 1.0], [1.0, 0.0]]]]
FEW_BEAMS = 16  # for more, the constant that sums their powers, which grows as their cube, is too large


class Cell:
    """A frame's channel, laid out so that both directions through the surface are one product."""

    def __init__(self, direct: Tensor, cascaded: Tensor, weights: Tensor) -> None:
        """direct [..., F, K, M, 2], cascaded [..., F, K, N, M, 2] and weights [..., F, K] of any sum."""
        *self.batch, subbands, users, antennas, _ = direct.shape
        self.direct: Complex = from_pairs(direct).unsqueeze(-4)  # [1, F, K, M]
        self.weights = shares(weights.unsqueeze(-1).unsqueeze(-4), (-3, -2))  # [1, F, K, 1]
        # The cascaded channel is by far the largest tensor, so it gets to its place in only two copies.
        self._paths = cascaded.flatten(-2)
        by_antenna = self._paths.mT.reshape(*self.batch, subbands, users, 1, antennas, 2, -1)
        embedded = cascaded.new_tensor(AS_MATRIX) @ by_antenna
        self.by_user = embedded.reshape(*self.batch, subbands, users, 2 * antennas, -1)  # real [F, K, 2M, 2N]
        self._surface = self.by_user.flatten(-4, -2)

    def combined(self, theta: Complex) -> Complex:
        """H [S, F, K, M] under θ [S, 1, 1, N]."""
        flat = theta.flatten(-4, -2) @ self._surface.mT + self.direct.flatten(-3)
        return flat.reshape(*flat.shape[:-1], *self.direct.shape[-3:])

    def pull_back(self, gradient: Complex) -> Complex:
        """The gradient in θ of a function with this gradient in H. It is the adjoint of `combined`."""
        return (gradient.flatten(-3) @ self._surface).unsqueeze(-2).unsqueeze(-2)

    def aimed(self, gradient: Complex) -> tuple[Complex, Tensor]:
        """The θ that follows this gradient in H furthest, and the moduli [S, 1, 1, 1, N] of its `pull_back`."""
        return polar(nudged(gradient.flatten(-3) @ self._surface).unsqueeze(-2).unsqueeze(-2))

    @cached_property
    def covariance(self) -> Complex:
        """cascaded[k]ᴴ cascaded[k], as [1, F, K, M, M]. It is made once a frame."""
        return (top_rows(self.by_user) @ self.by_user.mT).unsqueeze(-5)

    def reach(self) -> Tensor:
        """A bound on each user's power through the surface, (Σ_n ‖cascaded[k, n]‖)², as [1, F, K, 1]."""
        amplitude = norm(self._paths).sum(-2).unsqueeze(-4)
        return amplitude * amplitude

    def dominant_directions(self) -> Embedded:
        """Nearly a projector [1, F, M, M] onto the antennas' directions that reach the surface best."""
        covariance = embed(normalise(self.covariance.sum(-3)))
        return covariance @ covariance

    def blank_theta(self) -> Complex:
        """A single start with every phase at zero."""
        ones = torch.ones_like(self._paths[..., :1, :1, :, :1]).reshape(*self.batch, 1, 1, 1, -1)
        return torch.cat([ones, 0 * ones], -1)


class Reception(NamedTuple):
    """What the users receive: (HW)ᴴ [..., K, K] with a row for each beam, and each user's two powers [..., K, 1]."""

    gains: Complex
    wanted: Tensor
    unwanted: Tensor  # interference and noise

    @property
    def sinr(self) -> Tensor:
        return self.wanted / self.unwanted

    @property
    def own_gains(self) -> Complex:
        """The diagonal of HW, as a matrix [..., K, K]."""
        eye = identity(self.gains.shape[-2], self.gains)
        return self.gains * torch.cat([eye, -eye], -1)


def receive(channel: Complex, precoder: Complex) -> Reception:
    """channel is H [..., K, M], and precoder is Wᴴ [..., K, M]."""
    gains = precoder @ embed(channel).mT
    eye = identity(gains.shape[-2], gains)
    if len(eye) > FEW_BEAMS:
        powers = parts(gains * gains).sum(-2)
        return Reception(gains, (powers * eye).sum(-1, keepdim=True), (powers * (1 - eye)).sum(-2).unsqueeze(-1) + 1)
    # One product with a constant sums each user's squares, over its own beam or over the others.
    powers = (gains * gains).reshape(-1, 2 * len(eye) ** 2)
    of_user = eye.repeat(2 * len(eye), 1)
    own = eye.repeat(1, 2).reshape(-1, 1)
    wanted = powers @ (of_user * own)
    unwanted = powers @ (of_user * (1 - own)) + torch.ones_like(eye[0])
    return Reception(gains, *(x.reshape(*gains.shape[:-1], 1) for x in (wanted, unwanted)))


def rates(sinr: Tensor) -> Tensor:
    """log(1 + SINR), within 0.04 %. ONNX has no log1p, and float32 would round a low SINR away."""
    return torch.minimum(sinr, (sinr + (1 + 2.4e-7)).log())


def band_rate(sinr: Tensor, weights: Tensor) -> Tensor:
    """Each start's weighted sum rate [..., S] over the band, in nats."""
    return (weights * rates(sinr)).sum((-3, -2, -1))


def shares(powers: Tensor, axes: int | tuple[int, ...] = -2) -> Tensor:
    """Scale [..., K, 1] to sum to 1 over the users, or over other axes."""
    return powers / powers.sum(axes, keepdim=True)


def precoder_pairs(precoder: Complex) -> Tensor:
    """W as [..., M, K, 2], from Wᴴ [..., K, M]."""
    conjugate = parts(precoder) * precoder.new_tensor([[1.0], [-1.0]])
    return conjugate.mT.transpose(-3, -2)
