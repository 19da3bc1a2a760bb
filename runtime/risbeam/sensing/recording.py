"""A long recording: its older pilots join a fit to the latest ones, for as far back as they are of the same channel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.sensing.angles import Angles
from risbeam.sensing.front_end import energies
from risbeam.sensing.user_model import Patterns, UserModel
from risbeam.sensing.weak_beams import links_with_weak_beams
from risbeam.support.arrays import Array

SCANS = 6
BLOCK = 128  # pilots that are judged together
MORE_ERROR = 1.25  # the most that a block's error may differ by
DOUBT = 3.0  # standard deviations beyond that
BRIDGE = 1.9  # a Brownian bridge passes this once in 1,400 times
LEAST_SINGULAR = 1e-5  # relative: below this, patterns count as dependent


class Recorded(NamedTuple):
    links: Array  # the direct one and then the paths, [1 + N, C]
    noise_share: float  # of their power


def with_older(latest: UserModel, reflections: Array, older: Array, antennas: int) -> Recorded | None:
    """A fit to the latest model's soundings, and to those older ones [T, C] under reflections [T, N] that agree.

    It is None if none do.
    """
    predicted = latest.predicted(reflections)
    if latest.seeks_phases:
        older = _turned_onto(predicted, older)
    recent = latest.phases[:, np.newaxis] * latest.soundings
    recent_errors = latest.left_out_errors(recent)
    first = max(_first_as_well_predicted(older - predicted, recent_errors), _first_correlated(older, predicted))
    if first == len(older):
        return None
    reflections = np.concatenate([reflections[first:], latest.patterns.reflections])
    regressors = np.column_stack([np.ones(len(reflections)), reflections])
    soundings = np.concatenate([older[first:], recent])
    found = _fitted(regressors, soundings, latest.patterns.angles, antennas)
    if latest.seeks_phases:  # the better channel gives better phases
        found = _fitted(regressors, _turned_onto(regressors @ found.links, soundings), latest.patterns.angles, antennas)
    return found


def _first_as_well_predicted(older_errors: Array, recent_errors: Array) -> int:
    """Chow's predictive test ("Tests of equality between sets of coefficients in two linear regressions", 1960).

    It goes back block by block, and notices even a slow drift where the noise is low.
    """
    usual = energies(recent_errors).mean()
    errors = energies(older_errors)
    first = len(errors)
    while first:
        start = first - BLOCK if first >= 2 * BLOCK else 0  # the oldest block takes what is left
        block = errors[start:first]
        chance = np.exp(DOUBT * np.sqrt(1 / len(block) + 1 / len(recent_errors)))
        if block.mean() > MORE_ERROR * chance * usual:
            break
        first -= len(block)
    return first


def _first_correlated(older: Array, predicted: Array) -> int:
    """Where the soundings begin to go with their predictions, which shows under noise that hides their errors.

    It is the turning point of a cumulative sum (Page, "Continuous inspection schemes", 1954).
    """
    along = (predicted.conj() * older).sum(1).real / np.sqrt(energies(predicted) * energies(older) + 1e-300)
    sums = np.cumsum(along - along.mean())
    first = int(sums.argmin()) + 1
    if -sums.min() <= BRIDGE * along.std() * np.sqrt(len(along)) or first == len(along):
        return 0
    return first if along[:first].mean() < along[first:].mean() / 2 else 0


def _fitted(regressors: Array, soundings: Array, angles: Angles | None, antennas: int) -> Recorded:
    """To soundings [T, C] under regressors [T, 1 + N], in a time that hardly grows with T.

    The soundings' part in the span of the regressors is a sufficient statistic, and the rest shows the noise. So a fit
    to one row for each independent pattern loses nothing (the Fisher-Neyman factorisation).
    """
    left, values, right = np.linalg.svd(regressors, full_matrices=False)
    count = len(soundings)
    rank = int((values > LEAST_SINGULAR * values[0]).sum())
    left = left[:, :rank]
    values = values[:rank, np.newaxis]
    right = right[:rank]
    inside = adjoint(left) @ soundings
    noise = energies(soundings - left @ inside).sum() / max(count - rank, 1)
    noise_share = float(np.clip(noise / max(energies(inside).mean(), 1e-300), 1e-4, 1))
    scale = np.sqrt(rank / count)  # which makes a row about as large as a pattern
    rows = scale * values * right
    statistics = scale * inside

    def model(waves: Angles | None) -> UserModel:
        return UserModel(
            Patterns(rows[:, 1:], waves, noise_share, direct=rows[:, 0]), statistics, coherent=True, scans=SCANS
        )

    # In rich scattering, waves would only fit the noise.
    if count >= 2 * rank and not (angles and model(None).shows_a_wave(angles)):
        return Recorded(adjoint(right) @ (inside / values), noise_share)
    links = links_with_weak_beams(model(angles), antennas)
    # A posterior mean is weaker than the channel, and a θ that is designed on it would serve too few users.
    predicted = rows @ links
    unshrinking = np.vdot(predicted, statistics).real / max(np.vdot(predicted, predicted).real, 1e-300)
    return Recorded(unshrinking * links, noise_share)


def _turned_onto(predicted: Array, soundings: Array) -> Array:
    turned: Array = soundings * np.exp(-1j * np.angle((predicted.conj() * soundings).sum(1, keepdims=True)))
    return turned
