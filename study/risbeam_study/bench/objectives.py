"""What a method is judged by, and the best W for that on a whitened H [F, K, M]."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from risbeam import Controller
from risbeam.radio.physics import amplitude
from risbeam.support.arrays import Array
from risbeam_study.bench.method import MAX_MIN, MIN_POWER, SUM_RATE, Method
from risbeam_study.solvers import fairness, mimo
from risbeam_study.solvers.reference import best_precoder


class Figure(NamedTuple):
    key: str  # in JSON and in a CSV
    column: str
    axis: str
    of_failure: float  # what a sample counts as when a method gives nothing for it


FIGURES = {
    SUM_RATE: Figure("wsr", "rate in bit/s/Hz", "weighted sum rate (bit/s/Hz)", 0.0),
    MAX_MIN: Figure("least_rate", "least rate in bit/s/Hz", "the worst user's rate (bit/s/Hz)", 0.0),
    MIN_POWER: Figure("least_power_dbm", "power in dBm", "transmit power (dBm)", np.nan),
}


def target_sinr(method: Method) -> float:
    assert method.sinr_db is not None
    return float(amplitude(method.sinr_db) ** 2)


def best_precoder_for(method: Method, channel: Array, weights: Array) -> Array:
    """W [F, M, K] under the method's objective and limits. It has unit power, but for least power."""
    if method.objective == MAX_MIN:
        return fairness.max_min_precoder(channel[0])[np.newaxis]
    if method.objective == MIN_POWER:
        return fairness.least_power_precoder(channel[0], target_sinr(method))[np.newaxis]
    if method.max_streams:  # WMMSE cannot count streams
        return slot_precoder(method, "dualnet-deep", channel, weights)
    if method.is_plain:
        return best_precoder(channel, weights / weights.sum())
    return mimo.best_for(method.terminals(channel.shape[1]), method.per_antenna, channel, weights / weights.sum())


def slot_precoder(method: Method, model: str, channel: Array, weights: Array) -> Array:
    """A model's W under the method's limits."""
    return _controller(model, **method.limits()).update_slot(channel, weights).precoder


@cache
def _controller(model: str, **limits: Any) -> Controller:
    """For whitened channels: at 30 dBm, which is 1 W, for both powers, they go through as they are."""
    return Controller(30, 30, model=model, **limits)


def figure_of(method: Method, channel: Array, precoder: Array, weights: Array, power_dbm: float) -> float:
    """Its mean over any leading axes of the channel, which was whitened by `power_dbm`."""
    if method.objective == MIN_POWER:
        return float(power_dbm + 10 * np.log10((abs(precoder) ** 2).sum((-2, -1)).mean()))
    rates = method.terminals(channel.shape[-2]).rates(channel, precoder)
    return float((rates.min(-1) if method.objective == MAX_MIN else (weights * rates).sum(-1)).mean())
