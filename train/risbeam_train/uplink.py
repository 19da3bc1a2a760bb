"""The virtual uplink. Duality takes W out of the problem, and leaves K powers ζ that sum to 1 on each subband."""

from __future__ import annotations

from functools import cached_property

import torch
from torch import Tensor

from risbeam_train.algebra import TINY, Complex, diagonal, dot, embed, normalise, twice
from risbeam_train.inverse import loaded_inverse

LEAST_POWER = 1e-7  # keeps 1/ζ finite for a user who is not served


class Uplink:
    """The MMSE receiver of H [..., K, M] under powers ζ and weights α, both [..., K, 1].

    With S = (diag(1/ζ) + H Hᴴ)⁻¹ and s = diag S, user k's MSE is s_k / ζ_k. The derivatives of the
    rate all come from T = S diag(α/s) S.
    """

    def __init__(self, channel: Complex, zeta: Tensor, weights: Tensor) -> None:
        self.channel = embed(channel)
        self.zeta = zeta
        self.weights = weights
        self.gram = channel @ self.channel.mT
        self.inverse = loaded_inverse(self.gram, zeta.reciprocal())
        self.s = diagonal(self.inverse.rows)

    @property
    def mse(self) -> Tensor:
        return self.s / self.zeta

    def rate(self) -> Tensor:
        """The weighted sum rate over the band, [..., 1, 1, 1], in nats."""
        return (self.weights * (self.zeta / self.s).log()).sum((-3, -2), keepdim=True)

    @cached_property
    def t(self) -> Complex:
        return self.inverse.rows @ (twice(self.weights / self.s) * self.inverse.embedded)

    def channel_gradient(self) -> Complex:
        """∂rate / ∂conj(H) = T H."""
        return self.t @ self.channel

    def power_gradient(self) -> Tensor:
        """∂rate / ∂log ζ = α − diag T / ζ, as diag(T H Hᴴ), which keeps its digits at a low SNR."""
        return dot(self.t, self.gram)

    def marginal_gain(self) -> Tensor:
        """The power gradient, kept positive: normalised, it is the next ζ of the fixed-point iteration."""
        return torch.maximum(self.power_gradient(), self.zeta.new_tensor(TINY))

    def precoder(self) -> Complex:
        """W ∝ Hᴴ S diag(√(α/s)), whose downlink rates are the uplink's once ζ has converged."""
        return normalise(((self.weights / self.s + TINY**2).sqrt() * self.inverse.rows) @ self.channel)
