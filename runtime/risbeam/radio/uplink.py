"""The virtual uplink, by which the state search scores many channels without designing a W for each.

By duality, any rates of K users who send to the access point with powers ζ that sum to 1 can be had on the downlink.
"""

from __future__ import annotations

import numpy as np

from risbeam.support.arrays import Array

LEAST_POWER = 1e-9  # keeps 1/ζ finite for a user who is not served


class Uplink:
    """The MMSE receiver of whitened channels H [..., F, K, M], under powers ζ [..., F, K] and weights α [F, K]."""

    def __init__(self, channels: Array, zeta: Array, weights: Array) -> None:
        users = channels.shape[-2]
        loaded = channels @ channels.conj().swapaxes(-1, -2)
        loaded.reshape(*loaded.shape[:-2], -1)[..., :: users + 1] += 1 / zeta
        self.channels = channels
        self.zeta = zeta
        self.weights = weights
        self.inverse = np.linalg.inv(loaded)  # S
        self.s = self.inverse.diagonal(0, -2, -1).real  # user k's MSE is s_k / ζ_k
        self.rate: Array = (weights * np.log(zeta / self.s)).sum((-2, -1))  # over the band, in nats

    def slope(self, pick: tuple[Array, ...] = ()) -> Array:
        """T = S diag(α/s) S, [..., F, K, K], of some of the channels. The rate rises by trace(T · Δ(H Hᴴ))."""
        inverse = self.inverse[pick]
        slope: Array = (inverse * (self.weights / self.s[pick])[..., np.newaxis, :]) @ inverse
        return slope


def next_powers(zeta: Array, slope: Array, weights: Array) -> Array:
    """One step of the fixed-point iteration on ζ."""
    return as_powers(weights - slope.diagonal(0, -2, -1).real / zeta)


def as_powers(gains: Array) -> Array:
    """[..., K], scaled to sum to 1."""
    gains = np.fmax(gains, 1e-30)  # and not NaN, which an old graph's W may bring
    powers: Array = gains / gains.sum(-1, keepdims=True) + LEAST_POWER
    return powers


def powers_of(channel: Array, precoder: Array, weights: Array) -> Array:
    """The ζ [F, K] that goes with a good W [F, M, K] on H [F, K, M]: α · SINR over all that a user receives."""
    received = abs(channel @ precoder) ** 2
    wanted = received.diagonal(0, -2, -1)
    total = received.sum(-1) + 1
    return as_powers(weights * wanted / (total * np.maximum(total - wanted, 1)))
