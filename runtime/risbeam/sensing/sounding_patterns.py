"""The patterns to sound under: those that explore all of the surface, and those aimed where the paths seem to be."""

from __future__ import annotations

import numpy as np

from risbeam.radio.states import StateTable
from risbeam.radio.surface import Surface
from risbeam.sensing.angles import Angles
from risbeam.sensing.probing import hadamard_order, hadamard_row
from risbeam.sensing.user_model import Belief
from risbeam.support.arrays import Array


class SoundingPatterns:
    """Each gives a state for every group."""

    def __init__(self, surface: Surface, table: StateTable, groups: int, seed: int) -> None:
        self.surface = surface
        self.table = table
        self.seed = seed
        rng = np.random.default_rng([seed, 2])
        self.order = hadamard_order(groups)
        self.rows = rng.permutation(self.order)
        self.columns = 1 + rng.permutation(self.order - 1)[:groups]
        self.directions = np.exp(2j * np.pi * rng.random(groups))

    def exploring(self, number: int) -> Array:
        """A row of a scrambled Hadamard matrix. Any few look random, and all of them suit least squares best."""
        signs = 1 - 2 * hadamard_row(self.order, self.rows[number % self.order])[self.columns]
        return self.table.states(signs * self.directions)

    def aimed(self, angles: Angles, beliefs: list[Belief], number: int) -> Array:
        """The states that suit a random draw of these users' paths, with each user counting alike."""
        rng = np.random.default_rng([self.seed, 3, number])
        picks = np.concatenate([belief.picks for belief in beliefs])
        variances = np.concatenate([belief.prior.variances / belief.prior.variances.sum() for belief in beliefs])
        gains = np.sqrt(variances) * rng.normal(size=(len(picks), 2)).view(complex)[:, 0]
        return self.table.states(self.surface.of_groups(angles.field(picks, gains)).conj())
