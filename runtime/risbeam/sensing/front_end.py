"""What the Estimator and the Predictor both do to a real radio's soundings, before any model sees them.

A user's sounding is [F, R, M], for F subbands, R antennas of the user and M of the access point.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risbeam.radio.whitening import row_energy
from risbeam.support.arrays import Array, batches, equal_rows

LEAST_JUDGED = 8  # subbands. Among fewer, none is called junk
FALSE_ALARMS = 1e-4  # the most often that a sound subband is called junk
CHANCE_STRUCTURE = 3.0  # noise alone passes it once in 8,000 soundings
CLEAR_STRUCTURE = 8.0
LOUD = 4  # a power against the median
FAINT = 2.5  # a power against the noise
STRONG = 8.0  # likewise
ROUNDING = 1e-5  # of a power, in single precision
TINY = 1e-30


class Sounding(NamedTuple):
    """One user's, with its guard tones left out and its junk tones mended."""

    tones: Array  # [F], the numbers of the subbands that are not all zeros
    values: Array  # [F, R, M], in the radio's units
    level: float  # the RMS of the values
    unit: Array  # complex64, the values over that level
    structure: float  # how far neighbouring subbands are alike, in units of what noise alone would show


def cleaned(heard: Sequence[Array]) -> list[Sounding]:
    """Of soundings [F, R, M]. Those of one shape and one set of guard tones are cleaned together, which is quicker."""
    soundings: dict[int, Sounding] = {}
    for places in batches(values.shape for values in heard):
        stack = np.array([heard[place] for place in places], complex, order="C")
        is_used = energies(stack.reshape(*stack.shape[:2], -1)) > 0
        for rows in equal_rows(is_used):
            tones = np.flatnonzero(is_used[rows[0]])
            batch = stack if is_used.all() else stack[rows].take(tones, 1)
            soundings.update(zip([places[row] for row in rows], _cleaned(batch, tones), strict=True))
    return [soundings[index] for index in range(len(heard))]


def has_lost_structure(structure: Array | float, usual: float) -> Array | bool:
    """Whether a sounding is like noise, as a lost one or a spike is, though the user's usual one is not."""
    return (structure < CHANCE_STRUCTURE) & (usual > CLEAR_STRUCTURE)


def is_faint(sounding: Sounding, noise: float, usual: float) -> bool:
    """Whether it has about the noise's power and no structure, though the user's usual power is far more."""
    return sounding.level**2 < FAINT * noise and usual > STRONG * noise and sounding.structure < CHANCE_STRUCTURE


def energies(values: Array) -> Array:
    """The squared norms along the last axis, in the values' own precision."""
    return row_energy(values, values.real.dtype.type)


def _cleaned(batch: Array, tones: Array) -> list[Sounding]:
    """Of soundings [S, F, R, M] with no guard tone. It overwrites them."""
    count, subbands, rows, antennas = batch.shape
    columns = batch.reshape(count, subbands, rows * antennas)
    levels, units = _normalised(columns)
    structures = np.zeros(count)
    if subbands >= LEAST_JUDGED:
        powers = energies(units)
        products = _products(units, 1)
        # Each pair of neighbours counts alike, so that a spur cannot outvote the rest.
        likeness = (products / (np.sqrt(powers[:, :-1] * powers[:, 1:]) + TINY)).mean(1)
        structures = abs(likeness) * np.sqrt((subbands - 1) * rows * antennas)
        turns = np.exp(1j * np.angle(likeness))  # from one subband to the next
        is_junk = _junk(units, powers, products, turns)
        if is_junk.any():
            is_junk &= ~_lies_apart(tones) | (powers > LOUD * _median(powers))
            _mend(columns, is_junk, turns)
            levels, units = _normalised(columns)
    parts = zip(batch, levels.tolist(), units.reshape(batch.shape), structures.tolist(), strict=True)
    return [Sounding(tones, *part) for part in parts]


def _normalised(columns: Array) -> tuple[Array, Array]:
    """The RMS [S] of soundings [S, F, C], and the soundings over it as complex64."""
    levels = np.sqrt(energies(columns.reshape(len(columns), -1)) / max(columns[0].size, 1))
    units = np.empty(columns.shape, np.complex64)
    scales = 1 / np.where(levels > 0, levels, 1)
    np.multiply(columns.view(float), scales.reshape(-1, 1, 1), units.view(np.float32), casting="same_kind")
    return levels, units


def _junk(columns: Array, powers: Array, products: Array, turns: Array) -> Array:
    """[S, F]: the subbands that lie far from each neighbour, and from the line between the two."""
    back = turns.conj()[:, np.newaxis]
    steps = powers[:, :-1] + powers[:, 1:] - 2 * (back * products).real  # squared, between neighbours
    skips = _products(columns, 2)
    strides = powers[:, :-2] + powers[:, 2:] - 2 * (back**2 * skips).real  # likewise, between a subband's neighbours
    bends = (steps[:, :-1] + steps[:, 1:]) / 2 - strides / 4  # Apollonius's theorem
    is_step, is_bend = (x > _threshold(x.shape[1]) * (_median(x) + ROUNDING * _median(powers)) for x in (steps, bends))
    is_peak = np.minimum(steps[:, :-1], steps[:, 1:]) > bends / 3
    return np.column_stack([is_step[:, 0], is_bend & is_peak, is_step[:, -1]])


def _lies_apart(tones: Array) -> Array:
    """[F]: the subbands beside a gap in the band. They may differ from their neighbours, so only loud ones are junk."""
    spacings = np.diff(tones)
    is_gap = spacings > 2 * spacings.min()
    lies_apart: Array = np.append(is_gap, False) | np.append(False, is_gap)
    return lies_apart


def _products(columns: Array, lag: int) -> Array:
    """[S, F − lag], of each subband with the one so many after it."""
    products: Array = columns[:, :-lag, np.newaxis].conj() @ columns[:, lag:, :, np.newaxis]
    return products[..., 0, 0]


def _median(rows: Array) -> Array:
    """[S, 1]. It is several times quicker than NumPy's on so few numbers."""
    return np.sort(rows)[:, rows.shape[1] // 2, np.newaxis]


@lru_cache(maxsize=64)
def _threshold(count: int) -> float:
    """How many times their median one of so many Rayleigh powers passes only as a false alarm.

    This is the ordered-statistic detector (Rohling, "Radar CFAR thresholding in clutter and multiple target
    situations", 1983).
    """
    others = np.arange(count - 1, count // 2 - 1, -1)
    factors = np.geomspace(4, 1000, 100)
    chances = np.exp(np.log(others / (others + factors[:, np.newaxis])).sum(1))
    return float(factors[np.argmax(chances < FALSE_ALARMS)])


def _mend(columns: Array, is_junk: Array, turns: Array) -> None:
    """Put the line between the nearest sound subbands in place of each junk one, or at an edge the nearest alone."""
    subbands = is_junk.shape[1]
    places = np.arange(subbands)
    lefts = np.maximum.accumulate(np.where(is_junk, -1, places), 1)[is_junk]
    rights = np.minimum.accumulate(np.where(is_junk, subbands, places)[:, ::-1], 1)[:, ::-1][is_junk]
    lefts = np.where(lefts < 0, rights, lefts)
    rights = np.where(rights == subbands, lefts, rights)
    which, junk = np.nonzero(is_junk)
    right_shares = np.clip((junk - lefts) / np.maximum(rights - lefts, 1), 0, 1)
    of_left = (1 - right_shares) * turns[which] ** (junk - lefts)
    of_right = right_shares * turns[which] ** (junk - rights)
    columns[is_junk] = of_left[:, np.newaxis] * columns[which, lefts] + of_right[:, np.newaxis] * columns[which, rights]
