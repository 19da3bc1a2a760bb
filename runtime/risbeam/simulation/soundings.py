"""What an access point hears of its users' pilots."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from risbeam.radio.channel import Channel
from risbeam.radio.physics import random_phases
from risbeam.radio.states import StateTable
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals
from risbeam.sensing.estimator import Estimator
from risbeam.simulation.drops import rayleigh
from risbeam.support.arrays import Array

PROBING_BITS = 2  # for a surface with continuous phases


class Sounder:
    """A pilot is sent at the access point's own power, on every subband."""

    def __init__(self, terminals: Terminals, noise: float, coherent: bool, rng: np.random.Generator) -> None:
        """`noise` is the RMS amplitude in one entry of a sounding."""
        self.terminals, self.noise, self.coherent, self.rng = terminals, noise, coherent, rng

    def heard(self, combined: Array) -> Array:
        """Of H [F, K, M]. With no phase reference, each user's rows are turned at random."""
        turns = 1 if self.coherent else random_phases(self.rng, self.terminals.users, 1)[self.terminals.owner]
        heard: Array = turns * combined + self.noise * rayleigh(self.rng, *combined.shape)
        return heard

    def learned(
        self, surface: Surface, shape: int | tuple[int, int], pilots: int, truth: Callable[[int, Array], Array]
    ) -> Channel:
        """An Estimator's channel after so many pilots. `truth` gives H [F, K, M] for a pilot's number and its θ."""
        levels = (surface.table or StateTable.of_bits(PROBING_BITS)).levels
        estimator = Estimator(
            shape,
            levels=levels,
            groups=surface.group_of,
            coherent=self.coherent,
            user_antennas=self.terminals.counts,
            memory=pilots,
        )
        for pilot in range(pilots):
            states = estimator.ask()
            estimator.tell(states, self.heard(truth(pilot, levels[states])))
        return estimator.channel()
