"""The few users who stand for all in the frame graph."""

from __future__ import annotations

import numpy as np

from risbeam.control.calls import FrameCall
from risbeam.radio.paths import ALL, Picks


def shortlist(call: FrameCall, subband: int, count: int) -> Picks:
    """In rising order, so many rows with the highest weighted rates alone on this subband."""
    if count == call.terminals.rows:
        return ALL
    weights = call.terminals.row_weights(call.weights.values[subband])
    snr = call.row_gains() ** 2 * call.channel._user_energy()[subband]
    promise = weights / weights.max() * (np.log1p(snr) + 1e-200)  # any weight comes before none
    return np.sort(np.argsort(-promise, kind="stable")[:count])
