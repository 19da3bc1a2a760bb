"""The channel that best explains the complex responses to known reflections."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.drift import without_drift
from risbeam.radio.whitening import row_energy
from risbeam.support.arrays import Array, equal_rows
from risbeam.support.checks import gains, shaped
from risbeam.support.errors import InputError

LEAST_SINGULAR = 1e-6  # relative: below this, patterns count as dependent
LEAST_SPARE = 8  # patterns, from which a fit can be refused
LEAST_OVER_NOISE = 1.5  # a fit that is two thirds noise is refused
LEAST_EXPLAINED = 0.5  # of the responses' variation over the patterns


def least_squares(thetas: ArrayLike, responses: ArrayLike, wideband: bool) -> tuple[Array, Array]:
    """direct [..., K, M] and cascaded [..., K, N, M] from reflections [T, N] and the channels [T, ..., K, M]."""
    axes = "TFKM" if wideband else "TKM"
    thetas = gains("thetas", thetas, "TN")
    responses = shaped("responses", responses, axes, hint_of_a_band=not wideband)
    responses = gains("responses", responses, axes)
    patterns, elements = thetas.shape
    if len(responses) != patterns:
        raise InputError(
            f"thetas holds {patterns} patterns and responses {len(responses)}: give one for each. "
            "For a recording without the repeats that probe_patterns ends with, pass thetas[: len(responses)]"
        )
    needed = f"{elements} elements and the direct link need at least {elements + 1} independent patterns"
    if patterns <= elements:
        raise InputError(f"thetas holds {patterns} patterns, and {needed}")
    repeats = [(first, row) for first, *others in equal_rows(thetas) for row in others]
    earlier, later = np.array(repeats, int).reshape(-1, 2).T
    if len(later):
        responses = without_drift(responses, earlier, later)
    measured = responses.reshape(patterns, -1).astype(complex)
    fit = _correlated_with_repeats(thetas, measured, earlier, later)
    if fit is None:
        design = np.column_stack([np.ones(patterns, complex), thetas])
        fit, _, rank, _ = np.linalg.lstsq(design, measured, rcond=LEAST_SINGULAR)
        if rank <= elements:
            raise InputError(f"thetas holds only {rank} independent patterns, and {needed}: see probe_patterns")
    _judge(measured, fit[0] + thetas @ fit[1:], elements)
    links = fit.reshape(-1, *responses.shape[1:])
    return links[0], np.moveaxis(links[1:], 0, -2)


def _correlated_with_repeats(thetas: Array, measured: Array, earlier: Array, later: Array) -> Array | None:
    """As `_correlated`, where the rows `later` repeat the rows `earlier`. They join by the Woodbury identity."""
    if len(later) > thetas.shape[1]:
        return None
    firsts = np.delete(np.arange(len(thetas)), later)
    both = _correlated(thetas[firsts], np.column_stack([measured[firsts], firsts[:, np.newaxis] == earlier]))
    if both is None:
        return None
    fit, influences = np.split(both, [measured.shape[1]], 1)
    design = np.column_stack([np.ones(len(later)), thetas[later]])
    surprises = np.linalg.solve(np.eye(len(later)) + design @ influences, measured[later] - design @ fit)
    updated: Array = fit + influences @ surprises
    return updated


def _correlated(thetas: Array, measured: Array) -> Array | None:
    """The fit [1 + N, ·] by correlation alone, where the patterns are orthogonal as a Hadamard matrix's are."""
    means = thetas.mean(0, complex)
    centred = thetas - means
    energies = row_energy(centred.T)
    if energies.min() <= len(thetas) * (LEAST_SINGULAR * max(1, abs(means).max())) ** 2:
        return None
    # Columns that are not orthogonal would all but surely mix a random vector's entries.
    probe = np.random.default_rng(0).uniform(1, 2, len(means)) / np.sqrt(energies)
    if not np.allclose(((centred @ probe).conj() @ centred).conj(), energies * probe, rtol=1e-10, atol=0):
        return None
    paths = (centred.T @ measured.conj()).conj() / energies[:, None]
    return np.vstack([measured.mean(0) - means @ paths, paths])


def _judge(measured: Array, fitted: Array, elements: int) -> None:
    """What the fit leaves, for each spare pattern, estimates the noise in one response."""
    spare = len(measured) - elements - 1
    variation = (abs(measured - measured.mean(0)) ** 2).sum()
    if not spare or variation <= 1e-12 * (abs(measured) ** 2).sum():
        return
    left = (abs(measured - fitted) ** 2).sum()
    cause = "They are noisy, or have no common phase reference. With only their power, use risbeam.Tuner"
    if spare >= LEAST_SPARE and (variation - left) / elements < LEAST_OVER_NOISE * left / spare:
        raise InputError(
            f"a fit explains the responses hardly better than it would noise, so it is no channel. {cause}"
        )
    if left / spare > (1 - LEAST_EXPLAINED) * variation / (len(measured) - 1):
        message = "the fitted channel explains less than half of how the responses vary, so rates from it are too high"
        warnings.warn(f"{message}. {cause}", stacklevel=4)
