"""Serving the best user alone: the rate that a DualNet never falls below, and what replaces a design that failed."""

from __future__ import annotations

import numpy as np

from risbeam.support.arrays import Array

ALIGNMENT_ROUNDS = 5  # from zero phases, of aiming a user's beam and then the surface


def best_user_precoding(whitened: Array, weights: Array) -> tuple[Array, Array]:
    """W [F, M, K] of unit power and the rates [F, K], for H [F, K, M] with each subband's best user served alone."""
    snr = (whitened.real**2 + whitened.imag**2).sum(-1)
    rates = np.log1p(snr) / np.log(2)
    served = np.arange(snr.shape[-1]) == (weights * rates).argmax(-1)[:, None]
    served &= weights * snr > 0
    amplitudes = served / np.sqrt(np.where(served, snr, 1))
    return (amplitudes[..., None] * whitened).conj().swapaxes(-1, -2), served * rates


def best_user_theta(direct: Array, cascaded: Array, weights: Array) -> Array:
    """Unit reflections [N] aimed at the best user of a whitened direct [F, K, M] and cascaded [F, K, N, M]."""
    designs = []
    for user in range(direct.shape[1]):
        theta, through = np.ones(cascaded.shape[2], cascaded.dtype), cascaded[:, user]
        for _ in range(ALIGNMENT_ROUNDS):
            channel = direct[:, user] + theta @ through
            theta = np.exp(-1j * np.angle((through @ channel.conj()[..., None]).sum((0, 2))))
        snr = (abs(direct[:, user] + theta @ through) ** 2).sum(-1)
        designs.append((weights[:, user] @ np.log1p(snr), theta))
    best: Array = max(designs, key=lambda design: design[0])[1]
    return best.astype(complex)
