"""A run of one user's soundings under one θ, with the filter on them and a record of how well it has done."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from risbeam.sensing.alignment import Comparison, compared
from risbeam.sensing.front_end import ROUNDING, SPIKE, Sounding
from risbeam.sensing.wiener import Filter
from risbeam.support.arrays import Array, batches

SOUNDINGS = 20  # the latest so many count
LEARNED_AT, LEARNED_EVERY = (2, 3, 5, 8, 12, 16, 20), 32  # soundings, after which the filter is learned again
RECORD = 8  # of the latest predictions, that are judged against the soundings which followed
LEAST_STEP, MOST_STEP = 0.05, 14.0  # of the gain, in nepers. Past the second, single precision cannot hold both
SURE = 2  # standard errors, by which the filter must lead the last sounding
LONGEST_PAUSE = 3  # times the span of the soundings before it


class Trial(NamedTuple):
    """How a sounding went against what the track expected. A miss is the share of its power that lay elsewhere."""

    gap: float  # in seconds since the sounding before
    filter_miss: float  # with each subband's phase left free, as it is for the rate
    last_miss: float  # likewise, of the sounding before
    whole_miss: float  # of the better of the two, with nothing left free but what the track aligns


class Fit(NamedTuple):
    """A sounding as it would join a track."""

    sounding: Sounding
    time: float
    aligned: Array  # [F, R, M], of unit power
    step: float  # of the radio's gain against the track's, in nepers
    trial: Trial


class Track:
    """If it `aligns`, each sounding may have a phase, a timing offset and a gain of its own."""

    def __init__(self, sounding: Sounding, time: float, aligns: bool, turn: int) -> None:
        """`turn` sets when the filter is learned again, so that all users' turns do not fall on one call."""
        self.aligns = aligns
        self.turn = turn
        self.count = 1
        self.last = sounding
        self.unit = sounding.level  # the soundings are kept in units of the first one's level
        self.level = 1.0  # the last one's, in those units
        self.gain = self.unit  # from those units to the radio's, at its usual gain
        self.soundings = deque([sounding.unit], maxlen=SOUNDINGS)
        self.times = deque([time], maxlen=SOUNDINGS)
        self.steps = deque([0.0], maxlen=SOUNDINGS)
        self.structures = deque([sounding.structure], maxlen=SOUNDINGS)
        self.record: deque[Trial] = deque(maxlen=RECORD)
        self.filter = Filter(sounding.unit[np.newaxis], np.zeros(1))
        self.trusts_filter = self.filter.statistics.noise > 0

    def admits(self, sounding: Sounding, time: float) -> bool:
        """Not if it has other guard tones, is of another scale altogether, or comes after a long pause."""
        is_late = self.count > 3 and time - self.times[-1] > LONGEST_PAUSE * (self.times[-1] - self.times[0])
        is_of_scale = abs(self._step(sounding)) < MOST_STEP
        return is_of_scale and not is_late and sounding.tones.tobytes() == self.last.tones.tobytes()

    def guesses(self, time: float) -> tuple[Array, Array]:
        """Of a sounding then: the filter's, which has less noise and a smoother phase, and the last sounding."""
        return self.filter.channel(self._reach(time - self.times[-1])), self.soundings[-1]

    def fit(self, sounding: Sounding, time: float, comparison: Comparison) -> Fit:
        filter_miss, last_miss = comparison.misses
        whole_miss = comparison.aligned_miss if self.aligns else comparison.told_miss
        trial = Trial(time - self.times[-1], filter_miss, last_miss, whole_miss)
        step = self._step(sounding)
        if not self._is_gain_step(step, last_miss):
            step = 0.0
        return Fit(sounding, time, comparison.aligned if self.aligns else sounding.unit, step, trial)

    def is_surprised_by(self, trial: Trial) -> bool:
        """Whether it misses five times as much as the record's worst, or matches half as much."""
        if not self.record:
            return False
        gaps, _, _, misses = zip(*self.record, strict=True)
        worst = min(max(misses) * max(trial.gap / max(gaps), 1) ** 2, 1)
        return bool(trial.whole_miss > min(5 * worst + 0.02, (1 + worst) / 2))

    def add(self, fit: Fit) -> None:
        self.count += 1
        self.last = fit.sounding
        self.level = fit.sounding.level / (self.unit * math.exp(fit.step))
        self.soundings.append(fit.aligned * self.level)
        self.times.append(fit.time)
        self.steps.append(fit.step)
        self.structures.append(fit.sounding.structure)
        self.record.append(fit.trial)
        self.gain = self.unit * math.exp(_midmean(self.steps))
        leads = [trial.last_miss - trial.filter_miss for trial in self.record]
        self.trusts_filter = _is_surely_positive(leads)

        ages = np.array(self.times) - fit.time
        is_turn = self.count > SOUNDINGS and (self.count + self.turn) % LEARNED_EVERY == 0
        if is_turn or self.count in LEARNED_AT:
            self.filter = Filter(np.array(self.soundings), ages)
        else:
            self.filter.add(self.soundings[-1], ages)

    def channel(self, time: float) -> tuple[Array, float]:
        """[F, R, M] then, and the factor to the radio's units. It is the filter's if that has lately done better."""
        if self.trusts_filter:
            return self.filter.channel(self._reach(time - self.times[-1])), self.gain
        return self.last.values, self.gain * self.level / self.last.level

    def error(self, time: float) -> float:
        """The mean squared error of one entry of that."""
        statistics, ahead = self.filter.statistics, time - self.times[-1]
        if not self.trusts_filter:
            return self.gain**2 * (statistics.noise + statistics.ageing(ahead))
        reach = self._reach(ahead)
        return self.gain**2 * (self.filter.error(reach) + statistics.ageing(ahead - reach))

    def _reach(self, ahead: float) -> float:
        """How far ahead to ask the filter. Past half of what it has seen, and two periods, it only denoises."""
        span = self.times[-1] - self.times[0]
        return ahead if ahead <= span / 2 or ahead <= 2 * min(span, self.filter.statistics.period) else 0.0

    def _step(self, sounding: Sounding) -> float:
        """From the last sounding's level, in nepers."""
        return math.log(sounding.level / (self.unit * self.level))

    def _is_gain_step(self, step: float, last_miss: float) -> bool:
        """A channel changes its level by no more than it changes its direction, so a larger step is the radio's."""
        statistics, entries = self.filter.statistics, self.last.unit.size
        of_noise = 1 - (statistics.power / (statistics.power + statistics.noise)) ** 2  # the miss of a still channel
        chance = 4 * of_noise / entries + 1 / entries**2  # a few entries show little of a direction
        change = math.sqrt(max(last_miss - of_noise, 0) + chance)
        return abs(step) > max(change, LEAST_STEP if self.aligns else SPIKE)


def _midmean(values: Iterable[float]) -> float:
    """The mean of the middle half. One wild value does not move it, and it wavers less than the median."""
    ranked = sorted(values)
    quarter = (len(ranked) + 1) // 4
    return fmean(ranked[quarter : len(ranked) - quarter])


def _is_surely_positive(leads: list[float]) -> bool:
    """Student's paired t-test. One wild sounding can make a mean positive, but not by this much."""
    mean, count = fmean(leads), len(leads)
    variance = sum((lead - mean) ** 2 for lead in leads) / max(count - 1, 1)
    return mean > SURE * math.sqrt(variance / count) + ROUNDING


def fits(offers: list[tuple[Track, Sounding]], time: float) -> dict[Track, Fit]:
    """How each sounding would join a track that admits it. Many are compared at once, which is quicker."""
    found = {}
    for places in batches((sounding.unit.shape, sounding.tones.tobytes()) for _, sounding in offers):
        tracks, soundings = zip(*(offers[place] for place in places), strict=True)
        guesses = np.array([track.guesses(time) for track in tracks])
        comparisons = compared(guesses, np.array([sounding.unit for sounding in soundings]), soundings[0].tones)
        for track, sounding, comparison in zip(tracks, soundings, comparisons, strict=True):
            found[track] = track.fit(sounding, time, comparison)
    return found
