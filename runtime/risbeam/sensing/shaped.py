"""What a surface's shape adds to a Tuner: the Estimator's model, with one column and no phase reference.

That column is the root of the power. Each fit starts afresh, as one that goes on from the last chases its accidents.
"""

from __future__ import annotations

import numpy as np

from risbeam.radio.physics import amplitude
from risbeam.radio.states import StateTable
from risbeam.radio.surface import Surface
from risbeam.sensing.angles import Angles
from risbeam.sensing.held_out import bears_out, folds
from risbeam.sensing.sounding_patterns import SoundingPatterns
from risbeam.sensing.user_model import NOISE, Patterns, UserModel
from risbeam.support.arrays import Array

FIRST_FIT = 24  # readings, before the model is fitted
LEAST_STEP = 4  # readings between two fits
STEPS_IN_A_DOUBLING = 8  # fits, while the readings double
MOST_FITTED = 1024
RANGE_DB = 40  # readings further than this from their median are clipped
LEAST_NOISE = 0.05  # of a reading's power
MOST_UNEXPLAINED = 0.5


class ShapedSearch:
    def __init__(self, shape: tuple[int, int], surface: Surface, table: StateTable, seed: int) -> None:
        self.angles = Angles(shape)
        self.surface = surface
        self.table = table
        self.patterns = SoundingPatterns(surface, table, surface.free_phases(shape[0] * shape[1]), seed)
        self.latest: dict[int, UserModel] = {}  # by the number of readings behind it

    def probe(self, turn: int, states: list[Array], readings_db: list[float]) -> Array:
        """Each group's state for the reading of this number. Every other fit's best states are read, as a check."""
        told = len(states)
        if told < FIRST_FIT:
            return self.patterns.exploring(turn)
        step = max(LEAST_STEP, 2 ** (told.bit_length() - 1) // STEPS_IN_A_DOUBLING)
        fitted = told - told % step
        if fitted not in self.latest:
            self.latest = {fitted: self.model(np.array(states[:fitted]), np.array(readings_db[:fitted]))}
        model = self.latest[fitted]
        if turn == fitted and fitted % (2 * step) == 0:
            return self.best_of(model)
        return self.patterns.aimed(self.angles, [model.belief], turn)

    def advice(self, states: Array, readings_db: Array) -> tuple[Array, float]:
        """The best states, and the least reading that any fit to most of the readings [T] expects under them.

        That is −∞ unless those fits predict the readings that they left out.
        """
        model = self.model(states, readings_db)
        best = self.best_of(model)
        if len(states) < FIRST_FIT or model.unexplained(len(states)) > MOST_UNEXPLAINED:
            return best, -np.inf
        predicted_db = np.zeros(len(states))
        expected_db = np.inf
        for is_held in folds(states):
            found_db = self.predicted_db(states[~is_held], readings_db[~is_held], np.vstack([states[is_held], best]))
            predicted_db[is_held] = found_db[:-1]
            expected_db = min(expected_db, found_db[-1])
        return best, float(expected_db) if bears_out(readings_db, predicted_db) else -np.inf

    def predicted_db(self, states: Array, readings_db: Array, others: Array) -> Array:
        """What these readings say of those under other states [..., G]."""
        model = self.model(states, readings_db)
        fields = model.predicted(self.table.levels[self.surface.of_elements(others)])[..., 0]
        powers = abs(fields) ** 2 + model.belief.prior.shares[NOISE] * model.power
        levels_db: Array = np.median(readings_db[-MOST_FITTED:]) + 10 * np.log10(powers)
        return levels_db

    def model(self, states: Array, readings_db: Array) -> UserModel:
        reflections = self.table.levels[self.surface.of_elements(states[-MOST_FITTED:])]
        levels_db = readings_db[-MOST_FITTED:]
        amplitudes = amplitude(np.clip(levels_db - np.median(levels_db), -RANGE_DB, RANGE_DB))
        patterns = Patterns(reflections, self.angles, LEAST_NOISE)
        return UserModel(patterns, amplitudes[:, np.newaxis] + 0j, coherent=False, scans=1)

    def best_of(self, model: UserModel) -> Array:
        """The states of each group that give the model the most power."""
        links = model.links()[:, 0]
        through = self.surface.of_groups(links[1:])
        past = links[:1] + self.table.centre * through.sum()
        best: Array = self.table.strongest(past, self.table.radius * through[np.newaxis], corners=16)[0]
        return best
