"""The pilots that an Estimator keeps."""

from __future__ import annotations

from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from risbeam.radio.terminals import Terminals, row_slices
from risbeam.sensing.front_end import cleaned
from risbeam.sensing.pilots import Pilots, without_lost
from risbeam.support.arrays import Array

MOST_PILOTS = 16_384  # of a recording that comes piece by piece
MOST_ENTRIES = 2**23  # likewise
CLEANED_AT_ONCE = 128  # pilots


class Pilot(NamedTuple):
    states: Array  # [N]
    heard: Array  # [F, K, M]
    structures: Array  # [U]


class Memory:
    """Pilots are cleaned when they are first read, so that telling one is quick."""

    def __init__(self, shape: tuple[int, ...], terminals: Terminals, window: int, records: bool) -> None:
        """For soundings [K, M] or [F, K, M]. It keeps the latest `window` of them, and more if it `records`."""
        self.shape = shape
        self.rows = row_slices(terminals.counts)  # each user's
        self.capacity = window
        self.records = records
        self.pilots: deque[Pilot] = deque()
        self.told = 0
        self.cleaned = 0  # of those that were told

    def add(self, patterns: Array, heard: Array) -> None:
        """States [T, N] and their soundings. A recording that comes as one batch is kept whole."""
        for states, sounding in zip(patterns, heard, strict=True):
            band = sounding.reshape(-1, *self.shape[-2:]).astype(complex, "C")
            self.pilots.append(Pilot(states.astype(np.uint16), band, np.zeros(len(self.rows))))
        self.told += len(patterns)
        if self.records:
            affordable = min(MOST_PILOTS, MOST_ENTRIES // (heard[0].size + patterns.shape[1]))
            self.capacity = max(self.capacity, affordable, len(patterns))
        while len(self.pilots) > self.capacity:
            self.pilots.popleft()

    def of_user(self, user: int, first: int) -> Pilots:
        """From the pilot of this number on, less the lost ones and the guard tones."""
        self._clean()
        latest = self._since(first)
        soundings = np.array([pilot.heard[:, self.rows[user]] for pilot in latest])
        is_used = soundings.any((0, 2, 3))
        tones = np.flatnonzero(is_used) if is_used.any() else np.arange(soundings.shape[1])  # a silent user keeps all
        states = np.array([pilot.states for pilot in latest])
        structures = np.array([pilot.structures[user] for pilot in latest])
        numbers = np.arange(self.told - len(latest), self.told)
        return without_lost(Pilots(numbers, states, soundings.take(tones, 1), structures, tones))

    def _since(self, first: int) -> list[Pilot]:
        return list(islice(reversed(self.pilots), self.told - first))[::-1]

    def _clean(self) -> None:
        new = self._since(self.cleaned)
        self.cleaned = self.told
        for start in range(0, len(new), CLEANED_AT_ONCE):
            some = new[start : start + CLEANED_AT_ONCE]
            for user, rows in enumerate(self.rows):
                for pilot, sounding in zip(some, cleaned([x.heard[:, rows] for x in some]), strict=True):
                    pilot.heard[sounding.tones, rows] = sounding.values
                    pilot.structures[user] = sounding.structure
