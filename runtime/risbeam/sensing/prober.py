"""The order of a tuning run: which pattern a power meter reads next."""

from __future__ import annotations

import math

import numpy as np

from risbeam.radio.states import StateTable
from risbeam.sensing.advisor import MAX_FITTED, Advisor
from risbeam.sensing.probes import Probes
from risbeam.support.arrays import Array

# The model is fitted after N / 8 readings, and again each time they have grown: less often where a fit is slow.
FIRST_FIT = 8
QUICK_GROWTH = 1.2
SLOW_GROWTH = 1.35
QUICK_FITS = 500
# One strong pattern of the first few, the anchor, is read again now and then, which shows the drift and the noise.
FIRST_ANCHOR = 8
ANCHOR_EVERY = 48
SHAPED_PROBES = 0.5  # readings for each element, up to which a shape steers the probes


class Prober:
    """What it asks for depends only on its advisor's seed and readings."""

    def __init__(self, advisor: Advisor) -> None:
        self.advisor = advisor
        self._next_turn = 0  # it is ahead of the readings by the patterns that were asked for, and not yet told
        self._probes: dict[int, Probes] = {}  # the latest, by the number of readings behind them

    def ask(self) -> Array:
        """States [N]."""
        advisor = self.advisor
        told = len(advisor.patterns)
        turn = max(self._next_turn, told)
        rng = np.random.default_rng([advisor.seed, 0, turn])
        states = rng.integers(len(advisor.offsets), size=advisor.free)
        if turn < len(advisor.table.spread):  # near the mirror direction, a uniform pattern is hard to beat
            states[:] = advisor.table.spread[turn]
        elif advisor.shaped and told < SHAPED_PROBES * advisor.free:
            states = advisor.shaped.probe(turn, advisor.patterns, advisor.readings_db)
        elif told >= FIRST_ANCHOR and _is_the_anchors(turn):
            second_strongest = np.argsort(advisor.readings_db[:FIRST_ANCHOR], kind="stable")[-2]
            states = advisor.patterns[second_strongest].astype(int)
        elif fitted := _last_fit(told, advisor.free):
            states = self._probes_after(fitted).draw(rng)
        self._next_turn = turn + 1
        return advisor.surface.of_elements(states)

    def _probes_after(self, count: int) -> Probes:
        if count not in self._probes:
            model, best = self.advisor.design(count)
            self._probes = {count: Probes(model, StateTable(self.advisor.offsets), best)}
        return self._probes[count]


def _is_the_anchors(turn: int) -> bool:
    """At each power of 2 at first, and then at even steps."""
    power_of_two: int = 2 ** (turn.bit_length() - 1)
    return turn % min(power_of_two, ANCHOR_EVERY) == 0


def _last_fit(told: int, free: int) -> int:
    """After how many readings the model that steers the probes was fitted, or 0 before the first fit."""
    last = 0
    upcoming = max(free // FIRST_FIT, 8)
    while upcoming <= told:
        growth = QUICK_GROWTH if min(upcoming, free) < QUICK_FITS else SLOW_GROWTH
        last = upcoming
        upcoming = min(math.ceil(growth * upcoming), upcoming + MAX_FITTED // 4)
    return last
