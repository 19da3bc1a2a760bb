"""How a call with powers of its own, or with numbers beyond float32, is put so that the C can serve it."""

from __future__ import annotations

import numpy as np

from risbeam.control.budget import Budget
from risbeam.control.compiled.library import SINGLE
from risbeam.radio.terminals import Terminals
from risbeam.support.arrays import Array

LEAST_SNR, MOST_SNR = 1e-20, 1e24  # of a subband's best user and of any. No design changes beyond them
LEAST_WEIGHT, MOST_WEIGHT = 1e-30, 1e30


class Rescaling:
    """A channel times `gains` [F, K] has the call's SNRs under the C's powers, as far as float32 reaches."""

    def __init__(self, budget: Budget, c_budget: Budget, terminals: Terminals, energy: Array, weights: Array) -> None:
        """`energy` [F, K] is each row's squared norm, or a bound on it."""
        self.budget, self.c_budget = budget, c_budget
        gains, weights = terminals.of_rows(budget.gains), terminals.row_weights(weights)
        snr = gains**2 * energy
        best = np.where(weights > 0, snr, 0).max(1, keepdims=True)
        lift = LEAST_SNR / np.where(best > 0, np.minimum(best, LEAST_SNR), LEAST_SNR)
        most = np.sqrt(MOST_SNR / np.maximum(energy, 1e-280))
        whitening = np.minimum(gains * np.sqrt(lift), most)
        self.is_true = bool((whitening == gains).all())
        self.gains: Array = whitening / np.resize(c_budget.gains, terminals.users)[terminals.owner]

    def precoder(self, of_c: Array) -> Array:
        """The C's W [F, M, K], at the call's power."""
        precoder: Array = of_c.astype(complex) * (self.budget.root_watts / self.c_budget.root_watts)
        return precoder


def link_fits(link: Array) -> bool:
    """Whether float32 holds it as it is. The C may still refuse it."""
    if link.dtype == SINGLE:
        return True
    energy = float(np.vdot(link, link).real)
    return 1e-50 < energy < 1e50 or not link.any()


def weights_fit(weights: Array) -> bool:
    """Whether float32 holds all of [K] or [F, K] that are not zero, and one is not."""
    if weights.size == weights.shape[-1]:
        values = weights.ravel().tolist()  # for a handful of numbers, Python is quicker than NumPy
        least, most = min(filter(None, values), default=0), max(values)
    else:
        least, most = weights.min(where=weights != 0, initial=np.inf), weights.max()
    return bool(LEAST_WEIGHT < least <= most < MOST_WEIGHT)


def rescaled_weights(weights: Array) -> Array:
    """[F, K] within float32. A subband that counts for next to nothing keeps the shares of its users."""
    peaks = weights.max(1, keepdims=True)
    shares = weights / np.where(peaks > 0, peaks, 1)
    importance = np.maximum(peaks / (peaks.max() or 1), 1e-15)
    rescaled: Array = shares * importance
    return rescaled
