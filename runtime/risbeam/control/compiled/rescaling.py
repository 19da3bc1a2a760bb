"""How a call with numbers beyond float32 is put so that the C can serve it: whitened here, and under unit powers.

Its W is then scored on the true channel.
"""

from __future__ import annotations

import numpy as np

from risbeam.control.calls import FrameCall, SlotCall
from risbeam.support.arrays import Array

LEAST_FLOAT32_SNR = 1e-20  # of a subband's best user. No design changes below it
MOST_FLOAT32_SNR = 1e24  # of any user, likewise
LEAST_WEIGHT = 1e-30
MOST_WEIGHT = 1e30
LEAST_FLOAT32_IMPORTANCE = 1e-15  # of a subband's weights against another's


def has_float32_terms(call: SlotCall | FrameCall) -> bool:
    """Whether its powers and its weights can go to the C as they are."""
    return call.budget.is_moderate and call.weights.least > LEAST_WEIGHT and call.weights.total < MOST_WEIGHT


def whitening_gains(call: SlotCall | FrameCall, energy: Array) -> Array:
    """The call's gains [F, K], as far as float32 reaches. `energy` [F, K] bounds each row's squared norm."""
    gains = call.terminals.of_rows(call.budget.gains)
    is_scheduled = call.terminals.of_rows(call.weights.values) > 0
    best_snr = np.where(is_scheduled, gains**2 * energy, 0).max(1, keepdims=True)
    lift = LEAST_FLOAT32_SNR / np.where(best_snr > 0, np.minimum(best_snr, LEAST_FLOAT32_SNR), LEAST_FLOAT32_SNR)
    most = np.sqrt(MOST_FLOAT32_SNR / np.maximum(energy, 1e-280))
    whitening: Array = np.minimum(gains * np.sqrt(lift), most)
    return whitening


def rescaled_weights(call: SlotCall | FrameCall) -> Array:
    """[F, U] within float32. A subband that counts for next to nothing keeps the shares of its users."""
    peaks = call.weights.values.max(1, keepdims=True)
    shares = call.weights.values / np.where(peaks > 0, peaks, 1)
    importance = np.maximum(peaks / (peaks.max() or 1), LEAST_FLOAT32_IMPORTANCE)
    rescaled: Array = shares * importance
    return rescaled
