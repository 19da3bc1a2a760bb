"""One whitened band, and its rate's surrogate and gradient in θ."""

from __future__ import annotations

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals, terminals_of
from risbeam.support.arrays import Array
from risbeam_study.solvers.precoding import TINY, Reception


class Problem:
    """Every array but θ has a first axis of F subbands, and the rate is the sum over them."""

    def __init__(self, direct: Array, cascaded: Array, weights: Array, terminals: Terminals | None = None) -> None:
        """direct [F, K, M], cascaded [F, K, N, M] and weights [F, U]. By default each row is a user."""
        self.terminals = terminals or terminals_of(1, direct.shape[1])
        self.direct = direct.astype(complex)
        self.cascaded = cascaded.astype(complex)
        self.weights = weights / weights.sum()
        self.elements = cascaded.shape[2]
        self._by_element = np.moveaxis(self.cascaded, 2, 0).reshape(self.elements, -1)

    @classmethod
    def on_surface(
        cls, surface: Surface, direct: Array, cascaded: Array, weights: Array, terminals: Terminals | None = None
    ) -> Problem:
        """For a free phase in each group, on the channel that it sees on average once it is rounded."""
        surface.free_phases(cascaded.shape[2])  # refuses groups of another length
        direct, cascaded = surface.equivalent(direct, cascaded)
        return cls(direct, surface.gain * cascaded, weights, terminals)

    def combined(self, theta: Array) -> Array:
        """H [..., F, K, M] under θ [..., N]."""
        channel: Array = self.direct + (theta @ self._by_element).reshape(*theta.shape[:-1], *self.direct.shape)
        return channel

    def rate(self, theta: Array, precoder: Array) -> float:
        """The weighted sum, in nats."""
        return float(np.vdot(self.weights, self.terminals.rates(self.combined(theta), precoder)) * np.log(2))

    def pull_back(self, of_channel: Array) -> Array:
        """The gradient [..., N] in θ of a function with this gradient [..., F, K, M] in H."""
        gradient: Array = (of_channel.reshape(*of_channel.shape[:-3], -1).conj() @ self._by_element.T).conj()
        return gradient

    def gradient(self, precoder: Array, reception: Reception) -> Array:
        """v − Aθ = ∂rate / ∂conj(θ), with W held."""
        gains, r, b, _ = reception
        in_gains = (r * b)[..., None] * np.eye(b.shape[-1]) - abs(b[..., None]) ** 2 * gains
        return self.pull_back(in_gains @ adjoint(precoder))

    def phase_gradient(self, theta: Array, precoder: Array, reception: Reception) -> Array:
        gradient: Array = 2 * (theta.conj() * self.gradient(precoder, reception)).imag
        return gradient

    def surrogate(self, precoder: Array, reception: Reception) -> tuple[Array, Array]:
        """R [F·K², N] and v [N] of the surrogate 2 Re(θᴴv) − θᴴAθ. A = RᴴR is never built."""
        through = (self.cascaded @ precoder[:, None]).swapaxes(2, 3)
        factor = (abs(reception.b)[..., None, None] * through).reshape(-1, self.elements)
        if len(factor) > 2 * self.elements:  # N rows give the same A, which keeps the solvers linear in F
            factor = np.linalg.qr(factor, "r")
        return factor, self.gradient(precoder, reception._replace(gains=self.direct @ precoder))


def unit(x: Array) -> Array:
    nudged = x + TINY
    on_circle: Array = nudged / abs(nudged)
    return on_circle
