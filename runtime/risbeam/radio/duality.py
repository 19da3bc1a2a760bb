"""A channel's weighted sum rate and its gradient, from the virtual uplink and with no W.

By duality, the downlink can have any rates that the users get on the uplink with powers that sum to 1 (Vishwanath,
Jindal and Goldsmith, "Duality, achievable rates, and sum-rate capacity of Gaussian MIMO broadcast channels", 2003).
There user u mixes its rows H_u by a matrix A_u, which for one antenna is the root of its power. With G = A H,

    S = (I + G Gᴴ)⁻¹,   rate = −Σ_u α_u log det S_uu,   T = S diag(α_u S_uu⁻¹) S,   ∂rate / ∂conj(G) = T G.

A starts from the weights. Each iteration replaces it by the rate's gradient in A, scaled to a total power of 1. That
soon leaves the users who are not worth serving with no power. controller/duality.c is the twin of this file.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import LOADING, row_energy
from risbeam.support.arrays import Array

TINY = 1e-300


@dataclass(frozen=True)
class Duality:
    terminals: Terminals
    streams: int  # the most that may be sent
    iterations: int

    def rate_and_gradient(self, channel: Array, weights: Array) -> tuple[Array, Array]:
        """The rate [...] in nats and ∂rate / ∂conj(H), of a whitened H [..., K, M] with each row's weight [..., K]."""
        gram = channel @ adjoint(channel) * _loading(self.terminals.rows)
        is_limited = self.streams < min(channel.shape[-2:])
        mixing = Powers(weights) if self.terminals.is_single else Blocks(weights, self.terminals)
        may_silence_modes = self.iterations > 0 and (self.terminals.users > 1 or is_limited)
        if may_silence_modes and isinstance(mixing, Blocks):
            mixing.turn_to_eigenmodes(gram)
        for _ in range(self.iterations):
            inverse = mixing.inverse(gram)
            mixing.follow(mixing.slope(inverse), gram)
        if is_limited:
            mixing.keep_strongest(self.streams)
        inverse = mixing.inverse(gram)
        return mixing.rate(inverse), mixing.gradient(mixing.slope(inverse), channel)


class Powers:
    """A for users of one antenna, as its diagonal [..., K]."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self.roots = _of_unit_norm(np.sqrt(weights))

    def inverse(self, gram: Array) -> Array:
        """S, from H Hᴴ."""
        products = self.roots[..., np.newaxis] * self.roots[..., np.newaxis, :]
        return np.linalg.inv(products * gram + _identity(gram.shape[-1]))

    def slope(self, inverse: Array) -> Array:
        """T A, from S."""
        emphases = self.weights / _diagonal(inverse)
        slope: Array = inverse @ (emphases[..., np.newaxis] * self.roots[..., np.newaxis, :] * inverse)
        return slope

    def follow(self, slope: Array, gram: Array) -> None:
        """Become the rate's gradient in A. A row that would turn round falls silent."""
        gradient = np.einsum("...kj,...jk->...k", slope, gram).real
        self.roots = _of_unit_norm(np.maximum(gradient, 0))

    def keep_strongest(self, streams: int) -> None:
        self.roots = _of_unit_norm(np.where(_ranks(self.roots) < streams, self.roots, 0))

    def rate(self, inverse: Array) -> Array:
        rate: Array = -(self.weights * np.log(_diagonal(inverse))).sum(-1)
        return rate

    def gradient(self, slope: Array, channel: Array) -> Array:
        gradient: Array = self.roots[..., np.newaxis] * slope @ channel
        return gradient


class Blocks:
    """Likewise for users of several antennas, as a block-diagonal matrix [..., K, K]."""

    def __init__(self, weights: Array, terminals: Terminals) -> None:
        self.weights = weights
        self.owner = terminals.owner
        self.is_own = terminals.is_own
        self.matrix = _of_unit_norm(np.sqrt(weights))[..., np.newaxis] * _identity(terminals.rows)

    def turn_to_eigenmodes(self, gram: Array) -> None:
        """Make each row one of its user's eigenmodes, so that a harmful mode can fall silent by itself."""
        own = self.is_own * gram / (_diagonal(gram).sum(-1) + TINY)[..., np.newaxis, np.newaxis]
        _, modes = np.linalg.eigh(own + np.diag(2 * self.owner))  # the shift keeps the users apart and in order
        self.matrix = self.matrix @ (self.is_own * adjoint(modes))

    def inverse(self, gram: Array) -> Array:
        return np.linalg.inv(self.matrix @ gram @ adjoint(self.matrix) + _identity(len(self.is_own)))

    def slope(self, inverse: Array) -> Array:
        emphases = self.weights[..., np.newaxis] * np.linalg.inv(self.is_own * inverse)
        slope: Array = inverse @ emphases @ inverse @ self.matrix
        return slope

    def follow(self, slope: Array, gram: Array) -> None:
        gradient = self.is_own * (slope @ gram)
        is_useful = (gradient * self.matrix.conj()).real.sum(-1) > 0
        self._keep_rows(gradient, is_useful)

    def keep_strongest(self, streams: int) -> None:
        self._keep_rows(self.matrix, _ranks(row_energy(self.matrix)) < streams)

    def rate(self, inverse: Array) -> Array:
        roots = _diagonal(np.linalg.cholesky(self.is_own * inverse))
        rate: Array = -2 * (self.weights * np.log(roots)).sum(-1)
        return rate

    def gradient(self, slope: Array, channel: Array) -> Array:
        gradient: Array = adjoint(self.matrix) @ slope @ channel
        return gradient

    def _keep_rows(self, matrix: Array, is_kept: Array) -> None:
        """Become these rows [..., K] of a matrix, with a total power of 1."""
        power = (is_kept * row_energy(matrix)).sum(-1, keepdims=True)
        self.matrix = (is_kept / np.sqrt(power + TINY))[..., np.newaxis] * matrix


@cache
def _identity(rows: int) -> Array:
    return np.eye(rows)


@cache
def _loading(rows: int) -> Array:
    """What float32 needs in C."""
    return np.where(_identity(rows), LOADING, 1)


def _diagonal(matrix: Array) -> Array:
    return matrix.diagonal(0, -2, -1).real


def _of_unit_norm(roots: Array) -> Array:
    unit: Array = roots / np.sqrt((roots * roots).sum(-1, keepdims=True) + TINY)
    return unit


def _ranks(values: Array) -> Array:
    """Along the last axis, from 0 for the largest."""
    return np.argsort(-values, kind="stable").argsort()
