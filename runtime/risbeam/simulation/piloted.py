"""The controller in closed loop with no oracle: all that it knows, it has from noisy pilots.

A *cycle* begins with a burst of pilots, one for each pattern, from which θ is designed. For the rest of the cycle the
users are sounded once a period under that θ, and each slot's W is designed on a prediction and its error. No data is
sent while a pilot is, or while the surface switches. Each cycle places the users anew.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from risbeam.control.controller import Controller
from risbeam.radio.channel import Channel
from risbeam.radio.physics import amplitude
from risbeam.sensing.predictor import Predictor
from risbeam.simulation.cell import Cell
from risbeam.simulation.loop import FRAME_SECONDS
from risbeam.simulation.motion import Walk
from risbeam.simulation.soundings import Radio, Sounder
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

DELIVERED = "delivered"
STATED = "stated by the controller"
ORACLE = "with an oracle"
UNSET = "with the surface unset"


class Timing(NamedTuple):
    """In seconds."""

    pilots: int  # in a burst
    pilot: float  # that a pilot or a sounding takes
    switch: float  # that the surface takes to settle, before each pilot of the burst and before the data
    period: float  # from one sounding to the next
    cycle: float

    @property
    def burst(self) -> float:
        return self.pilots * (self.switch + self.pilot) + self.switch

    @property
    def sounding_share(self) -> float:
        return self.pilot / self.period

    @property
    def data_share(self) -> float:
        return (1 - self.burst / self.cycle) * (1 - self.sounding_share)

    def check(self) -> Timing:
        if self.burst >= self.cycle or self.pilot >= self.period:
            raise InputError(
                f"the pilots leave no time for data: a burst of {1e3 * self.burst:g} ms in a cycle of "
                f"{1e3 * self.cycle:g} ms, and a sounding of {1e3 * self.pilot:g} ms every {1e3 * self.period:g} ms"
            )
        return self


class PilotedLoop:
    def __init__(self, controller: Controller, cell: Cell, timing: Timing, slots: int, radio: Radio, seed: int) -> None:
        """So many `slots` of each frame are simulated."""
        self.controller = controller
        self.cell = cell
        self.timing = timing.check()
        step = FRAME_SECONDS / slots
        self.times = np.arange(timing.burst + min(step, timing.cycle - timing.burst) / 2, timing.cycle, step)
        self.rng = np.random.default_rng(seed)
        self.sounder = Sounder(cell.terminals, 1 / cell.whitening, radio, self.rng)
        self.rates: dict[str, list[float]] = {name: [] for name in (DELIVERED, STATED, ORACLE, UNSET)}
        self.warned: Counter[str] = Counter()  # the cycles in which the Estimator or the Predictor did

    def cycles(self, count: int, speed: float) -> Iterator[None]:
        for _ in range(count):
            self.cycle(Walk(self.cell, speed, self.rng))
            yield

    def cycle(self, walk: Walk) -> None:
        timing = self.timing
        controller = self.controller
        weights = walk.start.weights[0, 0]

        def during_burst(pilot: int, theta: Array) -> Array:
            return self.truth(walk, pilot * (timing.switch + timing.pilot)).combined(theta)

        with self.counting_warnings("Estimator"):
            estimate = self.sounder.learned(controller._surface, self.cell.surface_shape, timing.pilots, during_burst)
        controller.reset()
        designed = controller.update_frame(estimate, weights).theta
        controller.reset()
        ideal = controller.update_frame(self.truth(walk, timing.burst), weights).theta
        unset = np.full(self.cell.elements, 1 if controller.levels is None else controller.levels[0])

        channels = [self.truth(walk, time) for time in self.times]
        self.rates[ORACLE] += [controller.update_slot(x.combined(ideal), weights).wsr for x in channels]
        with self.counting_warnings("Predictor"):
            for delivered, stated in self.slots(walk, designed, channels):
                self.rates[DELIVERED].append(timing.data_share * delivered)
                self.rates[STATED].append(timing.data_share * stated)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # this is only for comparison
            self.rates[UNSET] += [(1 - timing.sounding_share) * x for x, _ in self.slots(walk, unset, channels)]

    def slots(self, walk: Walk, theta: Array, channels: list[Channel]) -> Iterator[tuple[float, float]]:
        """The weighted sum rate that each slot delivers under θ, and the one that the controller states."""
        weights = walk.start.weights[0, 0]
        due = self.timing.burst
        predictor = Predictor(coherent=self.sounder.radio.coherent, user_antennas=self.cell.user_antennas)
        for time, channel in zip(self.times, channels, strict=True):
            while due <= time:
                predictor.tell(self.sounder.heard(self.truth(walk, due).combined(theta)), due)
                due += self.timing.period
            slot = self.controller.update_slot(predictor.predict(time), weights, error=predictor.error(time))
            precoder = slot.precoder / amplitude(self.cell.power_dbm - 30)
            rates = self.cell.terminals.rates(self.cell.whitening * channel.combined(theta), precoder)
            yield float(rates.mean(0) @ weights), slot.wsr

    def truth(self, walk: Walk, seconds: float) -> Channel:
        direct, ap_ris, ris_user = (link[0] for link in walk.at(seconds).links(self.rng))
        return Channel.from_links(direct, ap_ris, ris_user, wideband=True)

    @contextmanager
    def counting_warnings(self, name: str) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        self.warned[name] += bool(caught)
