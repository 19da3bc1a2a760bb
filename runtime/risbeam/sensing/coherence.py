"""Whether a user's pilots share one phase reference, as far as they show it with no model of the surface."""

from __future__ import annotations

import numpy as np

from risbeam.sensing.pilots import Pilots
from risbeam.support.arrays import Array, equal_rows

LEAST_TURN = 0.35  # in radians. Less is put down to the users' motion
DOUBT = 3.5  # standard deviations
CHANCE = 1e-3
JUDGED = 256  # the latest soundings, which show how many of their columns are independent


def repeats_agree(pilots: Pilots) -> bool | None:
    """Whether pilots under one pattern have one phase. None if no pattern repeats, or the noise hides the phases."""
    columns = pilots.columns
    verdicts = []
    for first, *others in equal_rows(pilots.states):
        for other in others:
            product = np.vdot(columns[first], columns[other])
            match = min(abs(product) / (np.linalg.norm(columns[first]) * np.linalg.norm(columns[other]) or 1), 1)
            # The Cramér-Rao bound on a phase difference (Bendat and Piersol, "Random data", on the cross-spectrum).
            deviation = np.sqrt((1 - match**2) / (2 * columns.shape[1])) / max(match, 1e-9)
            most = LEAST_TURN + DOUBT * deviation
            if most < np.pi / 2:
                verdicts.append(abs(np.angle(product)) < most)
    if len(verdicts) < 2 and all(verdicts):  # one pair may agree by chance
        return None
    return bool(np.mean(verdicts) > 0.8)


def beats_random_phases(reflections: Array, columns: Array) -> bool:
    """Whether least squares explains more of soundings [T, C] under reflections [T, N] than chance would.

    This is the F-test of a regression. Columns that go together count as fewer, by the approximation of Satterthwaite,
    "An approximate distribution of estimates of variance components", 1946.
    """
    from scipy.special import fdtrc  # which is slow to import

    regressors = np.column_stack([np.ones(len(columns)), reflections])
    columns = columns / (abs(columns).max() or 1)
    fit, _, rank, _ = np.linalg.lstsq(regressors, columns, rcond=1e-6)
    fitted = regressors @ fit
    spare = len(columns) - rank
    if not spare or not columns.any():
        return False
    powers = np.linalg.svd(columns[-JUDGED:], compute_uv=False) ** 2
    freedom = 2 * powers.sum() ** 2 / (powers @ powers)  # of one sounding
    ratio = (np.sum(abs(fitted) ** 2) / rank) / (np.sum(abs(columns - fitted) ** 2) / spare + 1e-30)
    return bool(fdtrc(freedom * rank, freedom * spare, ratio) < CHANCE)
