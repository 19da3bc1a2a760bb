"""A run of one user's soundings under one θ, with the filter on them and a record of how well it has done."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from risbeam.sensing.alignment import Comparison, compared
from risbeam.sensing.bins import LEAST_BINS
from risbeam.sensing.front_end import CHANCE_STRUCTURE, LEAST_JUDGED, Sounding
from risbeam.sensing.record import Record, Trial
from risbeam.sensing.wiener import Filter
from risbeam.support.arrays import Array, batches

SOUNDINGS = 20  # the latest so many count
LEARNED_AT = (2, 3, 5, 8, 12, 16, 20)  # soundings, after which the filter is learned again
LEARNED_EVERY = 32  # soundings, from then on
LEAST_SHARE = 0.25  # of the signal in a sounding. What seems noise may be motion
NOISELESS = 0.999  # from this share on, a sounding is not shrunk
LONGEST_PAUSE = 3  # times the span of the soundings before it
LEAST_STEP = 0.14  # of the gain, in nepers
FLOOR_ERROR = 0.07  # in what the noise floor says of a step
LARGEST_HIDDEN_STEP = 1.0  # where no floor shows
MOST_STEP = 14.0  # past which single precision cannot hold both soundings


class Kept(NamedTuple):
    time: float
    values: Array  # [F, R, M], aligned and in the track's units
    level: float  # their RMS
    step: float  # of the radio's gain against the track's
    structure: float


class Fit(NamedTuple):
    """A sounding as it would join a track."""

    sounding: Sounding
    time: float
    aligned: Array  # [F, R, M], of unit power
    trial: Trial


class Track:
    """If it `aligns`, each sounding may have a phase, a timing offset and a gain of its own."""

    def __init__(self, sounding: Sounding, time: float, aligns: bool, turn: int) -> None:
        """`turn` sets when the filter is learned again, so that all users' turns do not fall on one call."""
        self.aligns = aligns
        self.turn = turn
        self.count = 1
        self.last = sounding
        self.first_level = sounding.level  # the unit in which the soundings are kept
        self.gain = self.first_level  # from that unit to the radio's, at its usual gain
        self.kept = deque([Kept(time, sounding.unit, 1.0, 0.0, sounding.structure)], maxlen=SOUNDINGS)
        self.record = Record()
        self.filter = Filter(sounding.unit[np.newaxis], np.zeros(1))
        self.trusts_filter = self.filter.statistics.noise > 0

    @property
    def structures(self) -> list[float]:
        return [kept.structure for kept in self.kept]

    def admits(self, sounding: Sounding, time: float) -> bool:
        """Not if it has other guard tones, is of another scale altogether, or comes after a long pause."""
        is_late = self.count > 3 and self._since(time) > LONGEST_PAUSE * self._span()
        is_of_scale = abs(math.log(sounding.level / self.first_level)) < MOST_STEP
        return is_of_scale and not is_late and sounding.tones.tobytes() == self.last.tones.tobytes()

    def guesses(self, time: float) -> tuple[Array, Array]:
        """Of a sounding then: the filter's, which has less noise and a smoother phase, and the last sounding."""
        return self.filter.channel(self._reach(self._since(time))), self.kept[-1].values

    def fit(self, sounding: Sounding, time: float, comparison: Comparison) -> Fit:
        # In a fade a channel turns quickly, though it changes no more than usual. So a miss there counts for less.
        statistics = self.filter.statistics
        level = max(sounding.level / self.gain, self.kept[-1].level)
        weight = min(level**2 / statistics.heard, 1)
        filter_miss, last_miss = comparison.misses
        whole_miss = comparison.aligned_miss if self.aligns else comparison.told_miss
        jump = (sounding.level - self.last.level) / self.gain / math.sqrt(statistics.heard)
        excess = 0.0
        if not statistics.has_floor:  # statistics from so few entries flatter themselves
            missed = (filter_miss if self.trusts_filter else last_miss) * (sounding.level / self.gain) ** 2
            excess = missed - statistics.noise - self._modelled_error(self._since(time))
        trial = Trial(self._since(time), filter_miss, last_miss, whole_miss, weight, jump, excess)
        return Fit(sounding, time, comparison.aligned if self.aligns else sounding.unit, trial)

    def add(self, fit: Fit) -> None:
        level = fit.sounding.level / self.first_level
        bins = self.filter.statistics.bins.forward(fit.aligned[np.newaxis])[0]
        step = self._gain_step(level, bins, fit.trial)
        level /= math.exp(step)
        self.kept.append(Kept(fit.time, fit.aligned * level, level, step, fit.sounding.structure))
        self.count += 1
        self.last = fit.sounding
        self.gain = self.first_level * math.exp(_midmean(kept.step for kept in self.kept))
        self.record.add(fit.trial)
        self.trusts_filter = self.record.favours_the_filter() or self._is_buried()

        ages = np.array([kept.time - fit.time for kept in self.kept])
        is_turn = self.count > SOUNDINGS and (self.count + self.turn) % LEARNED_EVERY == 0
        if is_turn or self.count in LEARNED_AT:
            self.filter = Filter(np.array([kept.values for kept in self.kept]), ages)
        else:
            self.filter.add(bins * level, ages)

    def channel(self, time: float) -> tuple[Array, float]:
        """[F, R, M] then, and the factor to the radio's units. It is the filter's if that has lately done better."""
        if self.trusts_filter:
            return self.filter.channel(self._reach(self._since(time))), self.gain
        return self.last.values, self._signal_share() * self.gain / (self.first_level * math.exp(self.kept[-1].step))

    def error(self, time: float) -> float:
        """The mean squared error of one entry of that."""
        return self.gain**2 * (self._modelled_error(self._since(time)) + self.record.understatement())

    def noise_and_ageing(self) -> tuple[float, float]:
        """The noise in the radio's units, and the share of the power that ages over the seconds squared."""
        statistics = self.filter.statistics
        aged = statistics.ageing(statistics.period) / statistics.heard
        return self.gain**2 * (statistics.noise + self.record.understatement()), aged / statistics.period**2

    def _modelled_error(self, ahead: float) -> float:
        statistics = self.filter.statistics
        if not self.trusts_filter:
            return self._signal_share() * statistics.noise + statistics.ageing(ahead)
        reach = self._reach(ahead)
        return self.filter.error(reach) + statistics.ageing(ahead - reach)

    def _signal_share(self) -> float:
        """Of a sounding's power, which is its Wiener gain. Noise would also turn one sounding away from the next."""
        statistics = self.filter.statistics
        share = max(statistics.power / statistics.heard, self.record.likeness(), LEAST_SHARE)
        return 1.0 if share > NOISELESS else share

    def _since(self, time: float) -> float:
        return time - self.kept[-1].time

    def _span(self) -> float:
        return self.kept[-1].time - self.kept[0].time

    def _reach(self, ahead: float) -> float:
        """How far ahead to ask the filter. Past half of what it has seen, and two periods, it only denoises."""
        span = self._span()
        return ahead if ahead <= span / 2 or ahead <= 2 * min(span, self.filter.statistics.period) else 0.0

    def _is_buried(self) -> bool:
        """Whether a band's soundings are like noise over the subbands and over time. The last is then no guide."""
        is_band = len(self.last.tones) >= LEAST_JUDGED and self.last.unit.size >= LEAST_BINS
        return is_band and self.record.is_of_noise() and fmean(self.structures) < CHANCE_STRUCTURE

    def _gain_step(self, level: float, bins: Array, trial: Trial) -> float:
        """Of a sounding with this level, from its bins [B] at unit power. A fade moves the level too."""
        if not self.aligns or len(bins) < LEAST_BINS:
            return 0.0
        statistics = self.filter.statistics
        last = self.kept[-1]
        of_level = math.log(level / last.level)
        # Only a step of the gain moves the noise floor.
        if floor := statistics.floor_against_noise(bins):
            of_floor = math.log(level) + math.log(floor) / 2
            is_step = abs(of_floor) > LEAST_STEP and of_level / of_floor > 0.5
            return min(max(of_level, of_floor - FLOOR_ERROR), of_floor + FLOOR_ERROR) if is_step else 0.0
        # A strong channel may hide the floor. But a fade is smooth, or else turns the channel by about as much.
        least = max(LEAST_STEP, math.sqrt(trial.last_miss))
        is_step = least < abs(of_level - last.step) < LARGEST_HIDDEN_STEP and not self.record.is_fading(trial)
        return of_level if is_step else last.step


def _midmean(values: Iterable[float]) -> float:
    """The mean of the middle half. One wild value does not move it, and it wavers less than the median."""
    ranked = sorted(values)
    quarter = (len(ranked) + 1) // 4
    return fmean(ranked[quarter : len(ranked) - quarter])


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
