"""How a track's latest predictions went against the soundings that followed them."""

from __future__ import annotations

import math
from collections import deque
from statistics import fmean
from typing import NamedTuple

from risbeam.sensing.front_end import ROUNDING

TRIALS = 8
SURE = 1.5  # standard errors, by which the filter must lead the last sounding
NOISE_MISS = 0.85  # of the last sounding
LEAST_MATCH = 0.4  # of a sounding's power. A user whom neither way predicts so well moves too fast


class Trial(NamedTuple):
    """A miss is the share of a sounding's power that lay elsewhere than expected."""

    gap: float  # in seconds since the sounding before
    filter_miss: float  # with each subband's phase left free, as it is for the rate
    last_miss: float  # likewise, of the sounding before
    whole_miss: float  # of the better of the two, with nothing left free but what the track aligns
    weight: float  # the sounding's power against the usual, up to 1


class Record:
    def __init__(self) -> None:
        self.trials: deque[Trial] = deque(maxlen=TRIALS)

    def add(self, trial: Trial) -> None:
        self.trials.append(trial)

    def miss(self, latest: int) -> float:
        """The mean of the latest so many."""
        return fmean([trial.whole_miss for trial in self.trials][-latest:])

    def favours_the_filter(self) -> bool:
        """By Student's paired t-test on the logs of the misses, which one wild sounding cannot sway."""
        leads = [math.log((x.last_miss + ROUNDING) / (x.filter_miss + ROUNDING)) for x in self.trials]
        mean, count = fmean(leads), len(leads)
        variance = sum((lead - mean) ** 2 for lead in leads) / max(count - 1, 1)
        is_sure = mean > SURE * math.sqrt(variance / count)
        return is_sure and fmean([x.last_miss - x.filter_miss for x in self.trials]) > ROUNDING

    def is_surprised_by(self, trial: Trial) -> bool:
        """Whether it misses five times as much as the worst before it, or matches half as much."""
        if not self.trials:
            return False
        longer = max(trial.gap / max(x.gap for x in self.trials), 1)
        worst = min(max(x.weight * x.whole_miss for x in self.trials) * longer**2, 1)
        return trial.weight * trial.whole_miss > min(5 * worst + 0.02, (1 + worst) / 2)

    def is_of_noise(self) -> bool:
        """Whether no sounding has been like the one before it."""
        return all(trial.last_miss > NOISE_MISS for trial in self.trials)

    def is_too_fast(self) -> bool:
        return len(self.trials) == TRIALS and self.miss(TRIALS) > 1 - LEAST_MATCH
