"""WMMSE on a fixed, whitened channel H [..., K, M], with W [..., M, K] and weights α [..., K]."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.support.arrays import Array

TINY = 1e-150  # keeps a silent cell's divisions finite
CONVERGED = 1e-5  # the relative gain of a step at which WMMSE stops
MAX_STEPS = 200


class Reception(NamedTuple):
    """The auxiliaries that all the solvers' surrogates share. In WMMSE's terms, r b = α λ u and |b|² = α λ |u|²."""

    gains: Array  # Y = HW
    r: Array  # √(α (1 + SINR))
    b: Array  # r Y_kk / (1 + Σ_i |Y_ki|²)
    rate: Array  # [...], the weighted sum in nats


def receive(channel: Array, precoder: Array, weights: Array) -> Reception:
    gains = channel @ precoder
    powers = gains.real**2 + gains.imag**2
    wanted = powers.diagonal(0, -2, -1)
    unwanted = 1 + (powers.sum(-1) - wanted)
    sinr = wanted / unwanted
    r = np.sqrt(weights * (1 + sinr))
    return Reception(gains, r, r * gains.diagonal(0, -2, -1) / (wanted + unwanted), (weights * np.log1p(sinr)).sum(-1))


def normalise(precoder: Array) -> Array:
    scaled: Array = precoder / np.sqrt((precoder.real**2 + precoder.imag**2).sum((-2, -1), keepdims=True) + TINY**2)
    return scaled


def regularised_beams(channel: Array, uplink: Array) -> Array:
    """(Hᴴ diag(uplink) H + Σ uplink · I)⁻¹ Hᴴ up to scale, pushed through to a K×K system."""
    shares = uplink / (uplink.sum(-1, keepdims=True) + TINY)
    system = channel @ adjoint(channel) * shares[..., None, :] + np.eye(channel.shape[-2])
    return adjoint(np.linalg.solve(system, channel))


def zero_forcing(channel: Array, weights: Array) -> Array:
    """Regularised, with the weights as the users' powers."""
    beams = regularised_beams(channel, weights)
    return normalise(beams * np.sqrt(weights)[..., None, :] / (np.linalg.norm(beams, axis=-2, keepdims=True) + TINY))


def wmmse_step(channel: Array, reception: Reception) -> Array:
    target = reception.r * reception.b
    target = target / (abs(target).max(-1, keepdims=True) + TINY)
    return normalise(regularised_beams(channel, abs(reception.b) ** 2) * target[..., None, :])


def wmmse(channel: Array, weights: Array, precoder: Array | None = None, steps: int = MAX_STEPS) -> Array:
    """To convergence, or for `steps` if that comes first."""
    precoder = zero_forcing(channel, weights) if precoder is None else precoder
    rate = np.zeros(())
    for _ in range(steps):
        reception = receive(channel, precoder, weights)
        if (reception.rate <= rate * (1 + CONVERGED)).all():
            break
        precoder = wmmse_step(channel, reception)
        rate = reception.rate
    return precoder
