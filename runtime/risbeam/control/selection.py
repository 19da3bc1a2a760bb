"""The few users who stand for all in the frame graph."""

from __future__ import annotations

import numpy as np

from risbeam.control.calls import FrameCall
from risbeam.support.arrays import Array


def shortlist(call: FrameCall, subband: int, count: int) -> Array:
    """In rising order, so many rows with the highest weighted rates alone on this subband."""
    weights = call.terminals.of_rows(call.weights.values[subband])
    snr = call.row_gains() ** 2 * call.channel._user_energy()[subband]
    promise = weights / weights.max() * (np.log1p(snr) + 1e-200)  # any weight comes before none
    return np.sort(np.argsort(-promise, kind="stable")[:count])
