"""Taking out the phase and the timing offset that each of a real radio's soundings has.

A timing offset turns each subband by a phase that grows along the band, at some *slope*. Neither changes a rate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.sensing.front_end import TINY, energies
from risbeam.support.arrays import Array

PADDING = 3  # the least, of the FFT that finds a slope
FIRST_GUESS_LEAD = 0.2  # in its miss


class Comparison(NamedTuple):
    """Of a sounding with two guesses. A miss is the share of the sounding's power that lies elsewhere."""

    misses: list[float]  # of each guess, with each subband's phase left free, as it is for the rate
    told_miss: float  # of the better guess, with nothing left free
    aligned_miss: float  # of the better guess, once the sounding is aligned
    aligned: Array  # [F, R, M]


def compared(guesses: Array, soundings: Array, tones: Array) -> list[Comparison]:
    """Of soundings [S, F, R, M] of unit power on these subbands [F], with two guesses [S, 2, F, R, M] of each.

    Each is aligned to its first guess, unless that is far worse than the second.
    """
    count, subbands = soundings.shape[:2]
    norms = np.sqrt(energies(guesses.reshape(count, 2, -1)) * soundings[0].size) + TINY
    products = guesses.reshape(count, 2, subbands, 1, -1) @ soundings.conj().reshape(count, 1, subbands, -1, 1)
    cosines = products[..., 0, 0].conj() / norms[..., np.newaxis]  # [S, 2, F], each subband's part
    misses = np.maximum(1 - abs(cosines).sum(2) ** 2, 0)

    reference = np.where(misses[:, :1] < misses[:, 1:] + FIRST_GUESS_LEAD, cosines[:, 0], cosines[:, 1])
    turns = undoing(peak_slopes(delay_spectra(reference, tones)), tones)
    turns *= np.exp(-1j * np.angle((reference * turns).sum(1, keepdims=True)))
    told_misses = 1 - np.maximum(cosines.real.sum(2).max(1), 0) ** 2
    aligned_misses = 1 - abs(cosines @ turns[..., np.newaxis]).max((1, 2)) ** 2
    aligned = soundings * turns[..., np.newaxis, np.newaxis]
    parts = zip(misses.tolist(), told_misses.tolist(), aligned_misses.tolist(), aligned, strict=True)
    return [Comparison(*part) for part in parts]


def delay_spectra(products: Array, tones: Array) -> Array:
    """|Σ_f products[..., f] e^(−j · slope · tones[f])|, as [..., D] on a fine grid of slopes from 0 to 2π.

    Where the products are a sounding's with a reference, this is their cross-correlation, and its peak is the likeliest
    delay (Knapp and Carter, "The generalized correlation method for estimation of time delay", 1976).
    """
    from scipy import fft  # which is slow to import

    span = int(tones[-1] - tones[0]) + 1
    padded = np.zeros((*products.shape[:-1], 2 ** (PADDING * span).bit_length()), np.complex64)
    padded[..., tones - tones[0]] = products
    spectra: Array = abs(fft.fft(padded, overwrite_x=True))
    return spectra


def peak_slopes(spectra: Array) -> Array:
    """[S], in radians for each subband: the top of the parabola through each spectrum's [S, D] highest point."""
    points = spectra.shape[1]
    peaks = spectra.argmax(1)
    before, top, after = spectra[np.arange(len(peaks)), (peaks + np.array([[-1], [0], [1]])) % points]
    offsets = (after - before) / (2 * (2 * top - before - after) + TINY)
    slopes: Array = 2 * np.pi * (((peaks + offsets) / points + 0.5) % 1 - 0.5)
    return slopes


def undoing(slopes: Array, tones: Array) -> Array:
    """The turns [S, F] that take these slopes [S] out, and leave the band's centre as it is."""
    angles = np.outer(-slopes, tones - (tones[0] + tones[-1]) / 2).astype(np.float32)
    turns: Array = np.cos(angles) + 1j * np.sin(angles)
    return turns
