"""The controller in closed loop with no oracle: all that it knows, it has from noisy pilots.

A *cycle* begins with a burst of pilots, one for each pattern, from which θ is designed. For the rest of the cycle the
users are sounded once a period under that θ, and each slot's W is designed on a prediction. No data is sent while a
pilot is. Each cycle places the users anew.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from risbeam.control.controller import Controller
from risbeam.radio.channel import Channel
from risbeam.radio.physics import amplitude
from risbeam.sensing.predictor import Predictor
from risbeam.simulation.cell import Cell
from risbeam.simulation.loop import FRAME_SECONDS
from risbeam.simulation.motion import Walk
from risbeam.simulation.soundings import Sounder
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

DELIVERED, STATED, ORACLE, UNSET = "delivered", "stated by the controller", "with an oracle", "with the surface unset"


class Timing(NamedTuple):
    """In seconds."""

    pilots: int  # in a burst
    pilot: float  # that one takes, with the surface's switching
    period: float  # from one sounding to the next
    cycle: float

    @property
    def burst(self) -> float:
        return self.pilots * self.pilot

    @property
    def sounding_share(self) -> float:
        return self.pilot / self.period

    @property
    def data_share(self) -> float:
        return (1 - self.burst / self.cycle) * (1 - self.sounding_share)

    def check(self) -> Timing:
        if self.burst >= self.cycle or self.pilot >= self.period:
            raise InputError(
                f"the pilots leave no time for data: {self.pilots} of {1e3 * self.pilot:g} ms in a cycle of "
                f"{1e3 * self.cycle:g} ms, and one more every {1e3 * self.period:g} ms"
            )
        return self


class PilotedLoop:
    def __init__(
        self, controller: Controller, cell: Cell, timing: Timing, slots: int, coherent: bool, seed: int
    ) -> None:
        """So many `slots` of each frame are simulated."""
        self.controller, self.cell, self.timing = controller, cell, timing.check()
        self.step, self.rng = FRAME_SECONDS / slots, np.random.default_rng(seed)
        self.sounder = Sounder(cell.terminals, 1 / cell.whitening, coherent, self.rng)
        self.rates: dict[str, list[float]] = {name: [] for name in (DELIVERED, STATED, ORACLE, UNSET)}
        self.warned: Counter[str] = Counter()  # the cycles in which the Estimator or the Predictor did

    def cycles(self, count: int, speed: float) -> Iterator[None]:
        for _ in range(count):
            self.cycle(Walk(self.cell, speed, self.rng))
            yield

    def cycle(self, walk: Walk) -> None:
        timing, controller, weights = self.timing, self.controller, walk.start.weights[0, 0]

        def truth(seconds: float) -> Channel:
            direct, ap_ris, ris_user = (link[0] for link in walk.at(seconds).links(self.rng))
            return Channel.from_links(direct, ap_ris, ris_user, wideband=True)

        def during_burst(pilot: int, theta: Array) -> Array:
            return truth(pilot * timing.pilot).combined(theta)

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimate = self.sounder.learned(controller._surface, self.cell.surface_shape, timing.pilots, during_burst)
        self.warned["Estimator"] += bool(caught)
        controller.reset()
        designed = controller.update_frame(estimate, weights).theta
        controller.reset()
        ideal = controller.update_frame(truth(timing.burst), weights).theta
        unset = np.full(self.cell.elements, 1 if controller.levels is None else controller.levels[0])

        times = np.arange(timing.burst + min(self.step, timing.cycle - timing.burst) / 2, timing.cycle, self.step)
        channels = [truth(time) for time in times]
        self.rates[ORACLE] += [controller.update_slot(x.combined(ideal), weights).wsr for x in channels]
        for name, theta, share in ((DELIVERED, designed, timing.data_share), (UNSET, unset, 1 - timing.sounding_share)):
            predictor = Predictor(coherent=self.sounder.coherent, user_antennas=self.cell.user_antennas)
            due = timing.burst
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                for time, channel in zip(times, channels, strict=True):
                    while due <= time:
                        predictor.tell(self.sounder.heard(truth(due).combined(theta)), due)
                        due += timing.period
                    slot = controller.update_slot(predictor.predict(time), weights)
                    self.rates[name].append(share * self.true_wsr(channel.combined(theta), slot.precoder, weights))
                    if name == DELIVERED:
                        self.rates[STATED].append(slot.wsr)
            self.warned["Predictor"] += bool(caught) and name == DELIVERED

    def true_wsr(self, combined: Array, precoder: Array, weights: Array) -> float:
        unit_precoder = precoder / amplitude(self.cell.power_dbm - 30)
        return float(self.cell.terminals.rates(self.cell.whitening * combined, unit_precoder).mean(0) @ weights)
