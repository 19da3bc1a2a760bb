"""Judging a model of the power by readings that it has not seen, which is cross-validation."""

from __future__ import annotations

import numpy as np

from risbeam.sensing.meter import pattern_numbers
from risbeam.support.arrays import Array

FOLDS = 5
LEAST_HELD = 4
LEAST_CORRELATION = 0.35


def held_out(states: Array, fold: int) -> Array:
    """[T]: the readings that one of `FOLDS` fits leaves out. A pattern's repeats go with it, or would give it away."""
    is_held: Array = pattern_numbers(states) % FOLDS == FOLDS - 1 - fold
    return is_held


def folds(states: Array) -> list[Array]:
    """What each of the fits leaves out. There are none if one of them would be left with no reading."""
    of_each = [held_out(states, fold) for fold in range(FOLDS)]
    return [] if any(is_held.all() for is_held in of_each) else of_each


def bears_out(readings: Array, predicted: Array) -> bool:
    """Whether readings [T] surely go with their predictions.

    It takes Spearman's rank correlation, which a wild reading cannot sway, less two standard deviations in Fisher's z.
    """
    if len(readings) < LEAST_HELD or np.ptp(readings) == 0 or np.ptp(predicted) == 0:
        return False
    correlation = np.corrcoef(_ranks(readings), _ranks(predicted))[0, 1]
    least = np.tanh(np.arctanh(LEAST_CORRELATION) + 2 / np.sqrt(len(readings) - 3))
    return bool(correlation > least)


def _ranks(values: Array) -> Array:
    """Equal values, which a coarse meter gives, share the mean of their ranks."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Array = (counts.cumsum() - counts / 2)[places]
    return ranks
