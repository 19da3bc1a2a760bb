"""Which plane waves show in soundings that share no phase: the first guess of a fit that has to find the phases too.

Whitened, the soundings hold each of a few rays along a direction of its own. The power along that direction follows
the power that the patterns give the ray's wave, and no phase changes either. This is the spectral start of sparse
phase retrieval (Netrapalli, Jain and Sanghavi, "Phase retrieval using alternating minimization", 2013).
"""

from __future__ import annotations

import numpy as np

from risbeam.sensing.angles import Angles
from risbeam.sensing.front_end import TINY
from risbeam.support.arrays import Array

RANK = 3  # of the soundings' components, that are searched for directions
OVER_NOISE = 4  # a component counts from so many times the faintest. Whitening a weaker one would only raise its noise
FAINT = 0.001, 0.02  # the bounds on that, against the strongest
SHARPNESS = 10  # of a score, against how well the two powers go together


def likeliest_waves(angles: Angles, reflections: Array, principal: Array, count: int) -> tuple[Array, Array]:
    """So many waves' numbers [A] and their scores [A], from reflections [T, N] and principal components [T, ·]."""
    strengths = (abs(principal) ** 2).sum(0)
    least = np.clip(OVER_NOISE * strengths[-1], *(share * strengths[0] for share in FAINT))
    strengths = strengths[strengths > least][:RANK]
    rank = len(strengths)
    whitened = principal[:, :rank] / np.sqrt(strengths)
    products = (whitened[:, :, np.newaxis] * whitened[:, np.newaxis].conj()).reshape(len(whitened), -1)
    covariances = _with_each_wave(angles, reflections, products - products.mean(0))

    picks = np.argsort(-np.linalg.norm(covariances, axis=1))[:count]
    directions = np.linalg.eigh(covariances[picks].reshape(-1, rank, rank))[1][:, :, -1]
    heard = _standardised(abs(whitened @ directions.conj().T) ** 2)
    offered = _standardised(abs(reflections @ angles.waves(picks)) ** 2)
    correlations = np.clip((heard * offered).sum(0), 0, 1).astype(float)
    return picks, (abs(directions) ** 2 @ strengths) * correlations**SHARPNESS + TINY


def _with_each_wave(angles: Angles, reflections: Array, swings: Array) -> Array:
    """[waves, ·]: how swings [T, ·] of zero mean go with each wave's power under the patterns, over its spread."""
    parts = swings.view(np.float32)  # real and imaginary, as a product of real matrices is quicker
    together = np.zeros((angles.count, parts.shape[1]), np.float32)
    sums, squares = np.zeros((2, angles.count))
    for rows, spectra in angles.spectra(reflections):
        together += spectra.T @ parts[rows]
        sums += spectra.sum(0)
        squares += (spectra**2).sum(0)
    spreads = np.sqrt(np.maximum(squares - sums**2 / len(swings), 1e-9))
    covariances: Array = together.view(np.complex64) / spreads[:, np.newaxis].astype(np.float32)
    return covariances


def _standardised(columns: Array) -> Array:
    """With zero mean and unit norm."""
    swings = columns - columns.mean(0)
    standardised: Array = swings / (np.linalg.norm(swings, axis=0) + TINY)
    return standardised
