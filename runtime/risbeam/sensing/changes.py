"""Which pilots a fitted model shows not to belong: those of a user who has left, and single wild ones."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from risbeam.sensing.front_end import TINY, energies
from risbeam.sensing.user_model import UserModel, whitener
from risbeam.support.arrays import Array

SETTLED, RUN = 12, 6  # pilots that were predicted well, and then those that are not
LEAST_MISS, JUMP = 0.4, 4.0  # of that run, and against the miss before it
LEAST_JUDGED = 24  # pilots. Among fewer, none is called wild
WILD, MOST_WILD = 12.0, 0.15  # times the median error, and the share of the pilots that may be


def first_of_the_present_user(model: UserModel) -> int:
    """The row after the latest change of user, or 0.

    At a change, the pilots on one side stop predicting those on the other. Either side may be the longer one, so it
    looks both ways.
    """
    turned, count = model.judged(), len(model.precision)
    if count < SETTLED + RUN or model.left_out_error() < RUN / count * LEAST_MISS / 4:  # as it nearly always is
        return 0
    forwards = _jumps(_misses(model.precision[::-1, ::-1], turned[::-1])[::-1])
    backwards = _jumps(_misses(model.precision, turned)[::-1])
    return max([*forwards[-1:], *(count - row for row in backwards[:1])], default=0)


def wild_rows(model: UserModel) -> Array:
    """[T]: the pilots that the others predict far worse than they should, as a lost one or a spike.

    This is the studentised deleted residual (Cook and Weisberg, "Residuals and influence in regression", 1982).
    """
    turned = model.judged()
    errors = model.left_out_errors(turned)
    sizes = energies(errors)
    studentised = sizes * model.precision.diagonal().real
    is_large = sizes > np.maximum(energies(turned), energies(turned - errors)) / 2
    is_wild: Array = is_large & (studentised > WILD * np.median(studentised))
    return is_wild & (len(is_wild) >= LEAST_JUDGED and is_wild.mean() < MOST_WILD)


def _misses(precision: Array, turned: Array) -> Array:
    """[T], from 0 to 2: how far each sounding lies from what the later rows predict, against the size of both.

    A Cholesky factor gives those innovations (Kailath, "An innovations approach to least-squares estimation", 1968).
    """
    factor = whitener(precision)
    errors = factor @ turned / factor.diagonal().real[:, np.newaxis]
    misses: Array = energies(errors) / (energies(turned) + energies(turned - errors) + TINY)
    return misses


def _jumps(misses: Array) -> list[int]:
    """The rows at which a run of large misses begins after small ones."""
    windows = sliding_window_view(misses, SETTLED + RUN)
    before = np.sort(windows[:, :SETTLED])[:, 2 * SETTLED // 3]
    after = np.sort(windows[:, SETTLED:])[:, 1]  # all but one are as large as this
    least = np.maximum(JUMP * before, LEAST_MISS)
    rows = SETTLED + np.flatnonzero((after > least) & (windows[:, SETTLED] > least))
    starts: list[int] = rows[np.diff(rows, prepend=-RUN) >= RUN].tolist()
    return starts
