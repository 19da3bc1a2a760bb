"""The signal model's formulas, in NumPy.

User k's channel is the row h_k = direct[k] + Σ_n θ[n] cascaded[k, n], and it receives h_k W.
A channel is *whitened* when it is scaled by √(power / noise), so that both become 1.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from risbeam.support.arrays import Array


def amplitude(db: Any) -> Any:
    """The amplitude ratio of a level in dB."""
    return 10 ** (db / 20)


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose of each matrix [..., ·, ·]."""
    return matrix.conj().swapaxes(-1, -2)


def combine(direct: Array, cascaded: Array, theta: Array) -> Array:
    """The channel [..., K, M] from direct [..., K, M], cascaded [..., K, N, M] and θ [..., N]."""
    combined: Array = direct + (theta[..., None, None, :] @ cascaded)[..., 0, :]
    return combined


def cascade(ap_ris: Array, ris_user: Array) -> Array:
    """The cascaded channel [..., K, N, M] of the links ap_ris [..., N, M] and ris_user [..., K, N]."""
    cascaded: Array = ris_user[..., None] * ap_ris[..., None, :, :]
    return cascaded


def user_rates(whitened: Array, precoder: Array) -> Array:
    """Rates [..., K] in bit/s/Hz of a whitened channel [..., K, M] under W [..., M, K] of unit power."""
    received = np.abs(whitened @ precoder) ** 2
    own = np.eye(received.shape[-1])
    sinr = (received * own).sum(-1) / (1 + (received * (1 - own)).sum(-1))
    rates: Array = np.log1p(sinr) / np.log(2)
    return rates


def random_phases(rng: np.random.Generator, *shape: int) -> Array:
    """Reflections drawn uniformly from the unit circle."""
    phases: Array = np.exp(2j * np.pi * rng.random(shape))
    return phases
