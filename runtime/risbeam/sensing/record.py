"""How a track's latest predictions went against the soundings that followed them."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from risbeam.sensing.front_end import ROUNDING

TRIALS = 8
SURE = 1.5  # standard errors, by which the filter must lead the last sounding
CHANCE = 1.2  # unrelated soundings of six entries miss each other by only 1 / 1.2
LEAST_JUMP = 0.45  # a step of 3 dB in the gain stays under it
LEAST_SURPRISE = 0.02  # of a sounding's power
SMOOTH = 0.25  # the correlation of neighbouring changes of the level, in a fade
NOISE_MISS = 0.85  # of the last sounding
LEAST_MATCH = 0.4  # of a sounding's power. A user whom neither way predicts so well moves too fast


class Trial(NamedTuple):
    """A miss is the share of a sounding's power that lay elsewhere than expected."""

    gap: float  # in seconds since the sounding before
    filter_miss: float  # with each subband's phase left free, as it is for the rate
    last_miss: float  # likewise, of the sounding before
    whole_miss: float  # of the better of the two, with nothing left free but what the track aligns
    weight: float  # the sounding's power against the usual, up to 1
    jump: float  # of the level from the sounding before, against the usual level
    excess: float  # of the squared error in one entry, over what the track expected


class Record:
    def __init__(self) -> None:
        self.trials: deque[Trial] = deque(maxlen=TRIALS)

    def add(self, trial: Trial) -> None:
        self.trials.append(trial)

    def miss(self, latest: int) -> float:
        """The mean of the latest so many."""
        return fmean([trial.whole_miss for trial in self.trials][-latest:])

    def understatement(self) -> float:
        """By how much the errors have lately been larger than expected, or 0."""
        return max(fmean([trial.excess for trial in self.trials]), 0) if self.trials else 0.0

    def likeness(self) -> float:
        """The mean cosine between one sounding and the next, less its part that is chance."""
        if not self.trials:
            return 1.0
        miss = fmean([trial.last_miss for trial in self.trials])
        return math.sqrt(max(1 - CHANCE * miss, 0))

    def favours_the_filter(self) -> bool:
        """By Student's paired t-test on the logs of the misses, which one wild sounding cannot sway."""
        leads = [math.log((x.last_miss + ROUNDING) / (x.filter_miss + ROUNDING)) for x in self.trials]
        mean = fmean(leads)
        count = len(leads)
        variance = sum((lead - mean) ** 2 for lead in leads) / max(count - 1, 1)
        is_sure = mean > SURE * math.sqrt(variance / count)
        return is_sure and fmean([x.last_miss - x.filter_miss for x in self.trials]) > ROUNDING

    def is_surprised_by(self, trial: Trial) -> bool:
        """Whether it misses five times as much as the worst before it, matches half as much, or jumps in level."""
        if not self.trials:
            return False
        longer = max(trial.gap / max(x.gap for x in self.trials), 1)
        worst = min(max(x.weight * x.whole_miss for x in self.trials) * longer**2, 1)
        has_jumped = abs(trial.jump) > max(4 * longer * max(abs(x.jump) for x in self.trials), LEAST_JUMP)
        miss = trial.weight * trial.whole_miss
        misses_far_more = miss > 5 * worst + LEAST_SURPRISE
        matches_far_less = 1 - miss < (1 - worst) / 2
        return has_jumped or misses_far_more or matches_far_less

    def is_fading(self, trial: Trial) -> bool:
        """Whether the level's changes go on from each other. Those of a wavering gain undo each other."""
        jumps = [x.jump for x in (*self.trials, trial)]
        return sum(a * b for a, b in pairwise(jumps)) > SMOOTH * sum(x**2 for x in jumps)

    def is_of_noise(self) -> bool:
        """Whether no sounding has been like the one before it."""
        return all(trial.last_miss > NOISE_MISS for trial in self.trials)

    def is_too_fast(self) -> bool:
        return len(self.trials) == TRIALS and self.miss(TRIALS) > 1 - LEAST_MATCH
