"""What an access point hears of its users' pilots."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from risbeam.radio.channel import Channel
from risbeam.radio.physics import amplitude, random_phases
from risbeam.radio.states import StateTable
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals
from risbeam.sensing.estimator import Estimator
from risbeam.simulation.drops import rayleigh
from risbeam.support.arrays import Array

PROBING_BITS = 2  # for a surface with continuous phases
BURST = 14  # patterns that the surface is loaded with at once


class Radio(NamedTuple):
    """Its flaws. Each user's sounding draws them anew."""

    coherent: bool = False  # whether the soundings share a phase reference
    timing: float = 0.0  # it is early or late by up to this, in cycles from one subband to the next
    gain_db: float = 0.0  # it is this much too weak, right or too strong, and so is its noise
    lost: float = 0.0  # the chance that it holds noise alone
    spur: float = 0.0  # a constant on the centre subband, against the noise's RMS amplitude


class Sounder:
    """A pilot is sent at the access point's own power, on every subband."""

    def __init__(self, terminals: Terminals, noise: float, radio: Radio, rng: np.random.Generator) -> None:
        """`noise` is the RMS amplitude in one entry of a sounding."""
        self.terminals = terminals
        self.noise = noise
        self.radio = radio
        self.rng = rng

    def heard(self, combined: Array) -> Array:
        """Of H [F, K, M]."""
        radio = self.radio
        rng = self.rng
        users = self.terminals.users
        owner = self.terminals.owner
        signal = combined
        if not radio.coherent:
            signal = signal * random_phases(rng, users, 1)[owner]
        if radio.timing:
            cycles = np.outer(np.arange(len(combined)), rng.uniform(-radio.timing, radio.timing, users))
            signal = signal * np.exp(2j * np.pi * cycles)[:, owner, np.newaxis]
        if radio.lost:
            signal = signal * (rng.random((users, 1)) >= radio.lost)[owner]
        heard: Array = signal + self.noise * rayleigh(rng, *combined.shape)
        heard[len(heard) // 2] += radio.spur * self.noise
        if radio.gain_db:
            heard *= amplitude(radio.gain_db * rng.integers(-1, 2, (users, 1)))[owner]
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
            coherent=self.radio.coherent,
            user_antennas=self.terminals.counts,
        )
        for first in range(0, pilots, BURST):
            burst = estimator.ask(min(BURST, pilots - first))
            estimator.tell(burst, [self.heard(truth(pilot, levels[x])) for pilot, x in enumerate(burst, first)])
        return estimator.channel()
