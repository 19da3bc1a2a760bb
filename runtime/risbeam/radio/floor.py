"""Serving the best user alone: the rate that a DualNet never falls below, and what replaces a design that failed."""

from __future__ import annotations

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import row_energy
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


def best_user_water_filling(
    terminals: Terminals, modes: Array, weights: Array, max_streams: int | None
) -> tuple[Array, Array]:
    """W [F, M, K] of unit power and its weighted rate [F], from the users' eigenmodes [F, U, R, M] and weights [F, U].

    Water-filling over its eigenmodes gives one user its capacity (Telatar, "Capacity of multi-antenna Gaussian
    channels", 1999).
    """
    counts = np.arange(1, modes.shape[2] + 1)
    is_allowed = counts <= (max_streams or len(counts))
    gains = np.maximum(np.where(is_allowed, row_energy(modes), 0), 1e-100)
    # Each floor is taken over the strongest mode's, or rounding would lose the power of 1 at a low SNR.
    floors = 1 / gains - 1 / gains[..., :1]
    level = ((1 + floors.cumsum(-1)) / counts).min(-1, keepdims=True)
    powers = np.where(gains > 1e-100, np.maximum(level - floors, 0), 0)
    scores = weights * np.log1p(powers * gains).sum(-1) / np.log(2)
    is_served = (np.arange(terminals.users) == scores.argmax(1)[:, np.newaxis]) & (weights > 0)
    amplitudes = is_served[..., np.newaxis] * np.sqrt(powers / gains)
    return adjoint(terminals.as_rows(amplitudes[..., np.newaxis] * modes)), scores.max(1)


def best_user_even_beam(terminals: Terminals, whitened: Array, weights: Array) -> Array:
    """W [F, M, K] with one beam that has a power of 1/M on each antenna, and the phases of the best eigenmode."""
    modes = terminals.eigenmodes(whitened)
    beams = np.exp(-1j * np.angle(modes)) / np.sqrt(whitened.shape[-1])
    snrs = row_energy(beams @ modes.swapaxes(-1, -2))  # [F, U, R], of each beam at its own user
    scores = terminals.as_rows((weights[..., np.newaxis] * np.log1p(snrs))[..., np.newaxis])
    is_sent = (np.arange(terminals.rows)[:, np.newaxis] == scores.argmax(1, keepdims=True)) & (scores > 0)
    precoder: Array = (is_sent * terminals.as_rows(beams)).swapaxes(1, 2)
    return precoder


def best_user_theta(direct: Array, cascaded: Array, weights: Array) -> Array:
    """Unit reflections [N] aimed at the best user of a whitened direct [F, K, M] and cascaded [F, K, N, M]."""
    designs = []
    for user in range(direct.shape[1]):
        theta = np.ones(cascaded.shape[2], cascaded.dtype)
        through = cascaded[:, user]
        for _ in range(ALIGNMENT_ROUNDS):
            channel = direct[:, user] + theta @ through
            theta = np.exp(-1j * np.angle((through @ channel.conj()[..., None]).sum((0, 2))))
        snr = (abs(direct[:, user] + theta @ through) ** 2).sum(-1)
        designs.append((weights[:, user] @ np.log1p(snr), theta))
    best: Array = max(designs, key=lambda design: design[0])[1]
    return best.astype(complex)
