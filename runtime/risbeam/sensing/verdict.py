"""What a log of readings is worth: the states that it points to, and how far they can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from risbeam.sensing.advisor import Advisor
from risbeam.sensing.held_out import held_out
from risbeam.sensing.meter import pattern_numbers
from risbeam.support.arrays import Array

if TYPE_CHECKING:
    from risbeam.sensing.power_model import PowerModel

LEAST_TESTED = 8
LEAST_EXPLAINED = 0.15


@dataclass(frozen=True)
class Verdict:
    model: PowerModel
    states: Array  # [N]
    unvaried: int  # elements or groups
    needed: int  # patterns, below which the log is too short
    distinct: int  # patterns
    expected_db: float  # the reading under `states`
    best_row: int  # of the readings that are not wild
    best_db: float  # that reading, less the drift since
    highest_db: float  # likewise of all readings, wild or not
    drift_db: float  # of the rig's gain, from the first reading to the last
    wild_rows: Array
    tested: int  # readings that a second fit left out
    error_db: float  # its RMS error on those
    explained: float  # the share of their variance that it predicts

    @property
    def is_short(self) -> bool:
        return self.distinct <= self.needed or self.tested < LEAST_TESTED

    @property
    def explains_nothing(self) -> bool:
        return self.tested >= LEAST_TESTED and self.explained < LEAST_EXPLAINED


def judge(advisor: Advisor) -> Verdict:
    told = len(advisor.patterns)
    model, best, expected_db = advisor.advice()
    patterns, readings_db = advisor.latest(told)
    varied = int((patterns != patterns[0]).any(0).sum())
    skipped = told - len(patterns)

    is_held = held_out(patterns, 0)
    error_db = np.nan
    explained = 0.0
    if is_held.sum() >= LEAST_TESTED:
        levels_db = readings_db - model.drift_db
        held = levels_db[is_held]
        rest = advisor.fit(patterns[~is_held], readings_db[~is_held])
        error_db = _tame_rms(held - rest.reading_db(advisor.offsets[patterns[is_held]]))
        if advisor.shaped:
            predicted_db = advisor.shaped.predicted_db(patterns[~is_held], levels_db[~is_held], patterns[is_held])
            error_db = min(error_db, _tame_rms(held - predicted_db))
        spread_db = _tame_rms(held - np.median(held))
        explained = max(1 - (error_db / spread_db) ** 2, 0) if spread_db else 0
    tame_db = model.sound_levels_db(readings_db)
    return Verdict(
        model=model,
        states=advisor.surface.of_elements(best),
        needed=varied // 4 if advisor.shaped else varied,
        unvaried=patterns.shape[1] - varied,
        distinct=int(pattern_numbers(patterns).max()) + 1,
        expected_db=expected_db,
        best_row=skipped + int(tame_db.argmax()),
        best_db=float(tame_db.max()),
        highest_db=float((readings_db - model.drift_db).max()),
        drift_db=-float(model.drift_db[0]),
        wild_rows=skipped + np.flatnonzero(model.is_wild),
        tested=int(is_held.sum()),
        error_db=error_db,
        explained=explained,
    )


def _tame_rms(errors: Array) -> float:
    """The largest twentieth count as the next largest, so that a few wild readings do not decide."""
    return float(np.sqrt(np.mean(np.minimum(errors**2, np.quantile(errors**2, 0.95, method="lower")))))
