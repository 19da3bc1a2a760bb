"""Which pilots a fitted model shows not to belong: those of a user who has left, and single wild ones."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from risbeam.sensing.front_end import TINY, energies
from risbeam.sensing.user_model import UserModel, whitener
from risbeam.support.arrays import Array

SETTLED = 12  # pilots that were predicted well before a change
RUN = 6  # pilots after it that are not
LEAST_MISS = 0.2  # the share of their power that is missed in that run
JUMP = 5.0  # its errors against those before
LEAST_JUDGED = 24  # pilots. Among fewer, none is called wild
LOUD = 10  # times the power of all neighbours but the loudest
WILD = 12.0  # times the median error
MOST_WILD = 0.15  # the share of the pilots that may be wild


def first_of_the_present_user(model: UserModel) -> int:
    """The row after the latest change of user, or 0.

    At a change, the pilots on one side stop predicting those on the other. Either side may be the longer one, so it
    looks both ways.
    """
    turned = model.judged()
    count = len(model.precision)
    if count < SETTLED + RUN or model.left_out_error() < RUN / count * LEAST_MISS / 2:  # as it nearly always is
        return 0
    forwards = _jumps(model.precision[::-1, ::-1], turned[::-1])
    backwards = _jumps(model.precision, turned)
    return max([*forwards, *(count - later for later in backwards)], default=0)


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
    can_judge = len(is_wild) >= LEAST_JUDGED and is_wild.mean() < MOST_WILD
    return is_wild if can_judge else np.zeros_like(is_wild)


def loud_rows(powers: Array) -> Array:
    """[T]: the pilots whose power [T] is far above their neighbours'. Aimed ones are loud too, but come in runs."""
    if len(powers) < LEAST_JUDGED:
        return np.zeros(len(powers), bool)
    neighbours = sliding_window_view(np.pad(powers, RUN, "reflect"), 2 * RUN + 1)
    is_loud: Array = powers > LOUD * np.sort(neighbours)[:, -3]
    return is_loud


def _jumps(precision: Array, turned: Array) -> list[int]:
    """Going back from the last of soundings [T, ·]: after how many a run begins that the later ones do not predict.

    A Cholesky factor gives those innovations (Kailath, "An innovations approach to least-squares estimation", 1968).
    """
    factor = whitener(precision)
    innovations = factor @ turned
    surprises = energies(innovations)[::-1]  # against what the model expects, so that aiming does not change them
    errors = innovations / factor.diagonal().real[:, np.newaxis]
    misses = (energies(errors) / (energies(turned) + energies(turned - errors) + TINY))[::-1]

    windows = sliding_window_view(surprises, SETTLED + RUN)
    least = JUMP * np.sort(windows[:, :SETTLED])[:, 2 * SETTLED // 3]
    is_jump = (windows[:, SETTLED] > least) & (np.sort(windows[:, SETTLED:])[:, 1] > least)  # all but one of the run
    is_large = np.median(sliding_window_view(misses[SETTLED:], RUN), 1) > LEAST_MISS
    counts = SETTLED + np.flatnonzero(is_jump & is_large)
    starts: list[int] = counts[np.diff(counts, prepend=-RUN) >= RUN].tolist()
    return starts
