"""The gains that whiten a channel for a float32 graph. SNRs are power ratios with the full gain of both arrays."""

from __future__ import annotations

import warnings

import numpy as np

from risbeam.support.arrays import Array
from risbeam.support.errors import UnitsWarning

LOWEST_SNR = 0.1  # float32 graphs design well from here to the next
HIGHEST_SNR = 1e8  # and the design hardly changes beyond the two
LEAST_IMPORTANCE = 1e-6  # of a subband's weights against another's, so that squares of their ratio fit float32
PLAUSIBLE_DB = (-60, 125)
HEADROOM = 1 - 1e-6  # float32's rounding must not lift W over the power limit
LOADING = 1 + 2e-6  # of a Gram matrix's diagonal: it keeps the pivots of a singular one positive in float32
ROUNDED_ENTRIES = 32  # of a W whose norm float32 gets right to within that


def fits_float32(energy: float) -> bool:
    """Whether float32 holds an array of this squared norm, with room for sums of its entries."""
    return 1e-50 < energy < 1e50


def in_float32_range(weights: Array, total: float) -> Array:
    """Weights that sum to `total`, scaled only where they have to be. A graph normalises them itself."""
    return weights if 1e-6 < total < 1e6 else weights / total


def row_energy(array: Array, dtype: type[np.floating] = np.float64) -> Array:
    """The squared norms [...] of complex rows [..., C], in `dtype` and with no copy of a contiguous array."""
    parts = np.ascontiguousarray(array).view(array.real.dtype)
    energy: Array = np.einsum("...c,...c->...", parts, parts, dtype=dtype)
    return energy


def band_energy(array: Array) -> Array:
    """The squared norm [F] of each subband's complex matrix, in its own precision. It is inf where that overflows."""
    parts = np.ascontiguousarray(array).view(array.real.dtype).reshape(len(array), 1, -1)
    with np.errstate(over="ignore"):
        energy: Array = (parts @ parts.swapaxes(1, 2)).ravel()
    return energy


def user_energy(direct: Array, cascaded: Array, gain: float = 1.0) -> Array:
    """A bound [..., K] on ‖h_k‖² over reflections of this modulus, to within a factor of 2."""
    reflected = row_energy(cascaded.reshape(*direct.shape[:-1], -1))
    energy: Array = row_energy(direct) + gain**2 * cascaded.shape[-2] * reflected
    return energy


def design_scales(gains: Array, energy: Array, weights: Array) -> tuple[Array, Array]:
    """What to whiten a band by, and the weights to design with. All are [..., F, K], though `gains` may be [K].

    Each subband is moved by itself into the SNRs where a graph designs well. A rate that low is in proportion to
    the SNR, so a subband that is lifted has its weights cut to match. An idle one gets weights that hardly count.
    A user who is capped has its weight raised by the rate that this hides.
    """
    snr = gains**2 * energy
    warn_of_units(float(snr.max()))
    best = np.where(weights > 0, snr, 0).max(-1, keepdims=True)
    lift = np.maximum(LOWEST_SNR / np.maximum(best, 1e-200), 1)
    moved = np.minimum(gains * np.sqrt(lift), np.sqrt(HIGHEST_SNR / np.maximum(energy, 1e-290)))

    if snr.max() > HIGHEST_SNR:
        weights = weights * np.log(np.maximum(snr, HIGHEST_SNR)) / np.log(HIGHEST_SNR)
    sums = weights.sum(-1, keepdims=True)
    shares = np.divide(weights, sums, out=np.ones(weights.shape), where=sums > 0)
    return moved, shares * np.maximum(_of_the_peak(_of_the_peak(sums) / lift), LEAST_IMPORTANCE)


def _of_the_peak(values: Array) -> Array:
    """[..., F, 1], over their largest on the band."""
    peaks = values.max(-2, keepdims=True)
    shares: Array = values / np.where(peaks > 0, peaks, 1)
    return shares


def warn_of_units(best_snr: float) -> None:
    low, high = PLAUSIBLE_DB
    if best_snr and not low <= 10 * np.log10(best_snr) <= high:
        # The text holds no measured figure, so that Python shows it once and not in every slot.
        message = (
            f"the best user's SNR is {f'below {low}' if best_snr < 1 else f'above {high}'} dB: check the units. "
            "Channels are linear amplitude gains and powers are in dBm. "
            "If the noise is already divided out of the channel, it is 0 dBm beside a power in dB"
        )
        warnings.warn(message, UnitsWarning, stacklevel=2)
