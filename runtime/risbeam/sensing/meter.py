"""What patterns that were read more than once say of a rig: how its gain drifts, and how much its meter wavers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.support.arrays import Array, equal_rows

DRIFT_PIECES = 4  # the gain is piecewise linear in time
DRIFT_DB = 1.5  # it may move by about this in each piece
USUAL_NOISE_DB = 0.5
MOST_NOISE_DB = 3.0
NOISE_OF_A_STEP = 0.4  # the least noise, against the meter's resolution
RMS_OF_A_MEDIAN = 1.48  # of Gaussian errors, against their median size
REWEIGHTINGS = 10
TAILS = 6  # the noise is Student's t with so many degrees of freedom


class Meter(NamedTuple):
    drift_db: Array  # [T], the gain at each reading against that at the last
    noise_db: float  # RMS


def trust(misfit: Array) -> Array:
    """How much a reading counts that is off by this, in units of the noise: about 1, and far less for a wild one."""
    weights: Array = (TAILS + 1) / (TAILS + misfit**2)
    return weights


def pattern_numbers(states: Array) -> Array:
    """A number [T] for each pattern of [T, N], in the order in which they first occur."""
    numbers = np.empty(len(states), int)
    for number, rows in enumerate(equal_rows(states)):
        numbers[rows] = number
    return numbers


def gauge(states: Array, readings_db: Array) -> Meter:
    """From patterns [T, N] and their readings [T], oldest first.

    The drift is fitted by iteratively reweighted least squares, with the weights of Student's t.
    """
    least_db = NOISE_OF_A_STEP * max(np.diff(np.unique(readings_db)).min(initial=1), 0.01)
    numbers = pattern_numbers(states)
    is_repeated = np.bincount(numbers)[numbers] > 1
    if not is_repeated.any():
        return Meter(np.zeros(len(states)), USUAL_NOISE_DB)

    time = np.linspace(0, DRIFT_PIECES, len(states))[:, None]
    ramps = np.clip(np.arange(1, DRIFT_PIECES + 1) - time, 0, 1)
    numbers = np.unique(numbers[is_repeated], return_inverse=True)[1]
    columns = np.column_stack([ramps, readings_db])[is_repeated]
    spare_share = 1 - (numbers.max() + 1) / len(numbers)
    weights = np.ones(len(numbers))
    noise_db = MOST_NOISE_DB
    for _ in range(REWEIGHTINGS):
        # Each pattern has a level of its own, which taking out its mean removes.
        means = np.column_stack([np.bincount(numbers, weights * x) / np.bincount(numbers, weights) for x in columns.T])
        centred = columns - means[numbers]
        slopes = centred[:, :-1].T
        changes = centred[:, -1]
        prior = np.eye(DRIFT_PIECES) * (np.clip(noise_db, USUAL_NOISE_DB / 2, USUAL_NOISE_DB) / DRIFT_DB) ** 2
        falls = np.linalg.solve(weights * slopes @ slopes.T + prior, weights * slopes @ changes)
        errors = changes - falls @ slopes
        spread_db = RMS_OF_A_MEDIAN * np.median(abs(errors)) / spare_share**0.5
        noise_db = float(np.clip(spread_db, least_db, MOST_NOISE_DB))
        weights = trust(errors / max(noise_db, USUAL_NOISE_DB / 2))  # the drift is never exactly linear
    return Meter(ramps @ falls, noise_db)
