"""The controller in closed loop on a simulated cell, beside simpler ways to set the surface."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from risbeam.control.controller import Controller
from risbeam.radio.channel import Channel
from risbeam.radio.physics import random_phases
from risbeam.radio.sizes import Sizes
from risbeam.simulation.cell import Cell
from risbeam.simulation.drops import Drops
from risbeam.simulation.motion import Walk
from risbeam.support.arrays import Array

DESIGNED = "designed"
CENTRE = "designed on the centre tone"
RANDOM = "random phases"
NO_RIS = "no RIS"
FRAME_SECONDS = 0.01
WALK_FRAMES = 50  # after which moving users are placed anew
FAIR_FRAMES = 10  # the memory of a user's average rate
LEAST_AVERAGE = 1e-3  # its floor, in bit/s/Hz

Links = list[Array]  # direct, ap_ris and ris_user, as `Channel.from_links` takes them


@dataclass
class Score:
    """Of one way to set the surface. Rates are in bit/s/Hz."""

    wsr: list[float] = field(default_factory=list)  # of each slot, under the cell's own weights
    worst: list[float] = field(default_factory=list)  # of each placement: the lowest of the users' mean rates


class ClosedLoop:
    """Every way to set the surface meets the same slots, and gets its W from the same controller."""

    def __init__(self, controller: Controller, cell: Cell, slots: int, error: float, fair: bool, seed: int) -> None:
        self.controller = controller
        self.cell = cell
        self.slots = slots
        self.error = error
        self.fair = fair
        self.rng = np.random.default_rng(seed)
        self.wideband = cell.subbands > 1
        controller.warm_up(**{name: getattr(cell, name) for name in Sizes._fields})
        self.designers = {DESIGNED: controller} | ({CENTRE: copy.copy(controller)} if self.wideband else {})
        self.scores = {name: Score() for name in (*self.designers, RANDOM, NO_RIS)}
        self.seconds: dict[str, list[float]] = {"frame update": [], "slot update": []}
        self.switched: list[float] = []  # the share of the elements that changed, from one frame of a walk to the next

    def placed_anew(self, frames: int, history: int) -> Iterator[None]:
        """The paper's protocol: a frame's estimates and slots are all draws around one placement."""
        for _ in range(frames):
            drop = self.cell.drop(self.rng, 1)
            self.begin(drop)
            thetas = self.design([self.draw(drop, self.error) for _ in range(history)])
            for _ in range(self.slots):
                self.serve(thetas, self.draw(drop, self.error))
            self.end()
            yield

    def moving(self, frames: int, speed: float) -> Iterator[None]:
        """A frame has one estimate, from its start, and the slots meet the channel as it has aged since."""
        for first in range(0, frames, WALK_FRAMES):
            walk = Walk(self.cell, speed, self.rng)
            last = None
            self.begin(walk.start)
            for frame in range(min(WALK_FRAMES, frames - first)):
                thetas = self.design([self.draw(walk.at(frame * FRAME_SECONDS), self.error)])
                if last is not None:
                    self.switched.append(float(np.mean(thetas[DESIGNED] != last)))
                last = thetas[DESIGNED]
                for slot in range(self.slots):
                    self.serve(thetas, self.draw(walk.at((frame + (slot + 0.5) / self.slots) * FRAME_SECONDS), 0))
                yield
            self.end()

    def begin(self, drop: Drops) -> None:
        for controller in self.designers.values():
            controller.reset()
        self.cell_weights = drop.weights[0, 0]
        self.totals = {name: np.zeros(self.cell.users) for name in self.scores}
        self.averages = {name: np.ones(self.cell.users) for name in self.scores}
        self.served = 0

    def end(self) -> None:
        for name, score in self.scores.items():
            score.worst.append(self.totals[name].min() / self.served)

    def weights(self, name: str) -> Array:
        """Proportional fairness weighs each user by the inverse of its average rate."""
        return 1 / np.maximum(self.averages[name], LEAST_AVERAGE) if self.fair else self.cell_weights

    def draw(self, drop: Drops, error: float) -> Links:
        return [link[0] if self.wideband else link[0, 0] for link in drop.links(self.rng, error)]

    def design(self, estimates: list[Links]) -> dict[str, Array]:
        """Each way's θ after these estimates."""

        def whole(links: Links) -> Channel:
            direct, ap_ris, ris_user = links
            return Channel.from_links(direct, ap_ris, ris_user, wideband=self.wideband)

        def centre(links: Links) -> Channel:
            return Channel.from_links(*(link[self.cell.subbands // 2] for link in links))

        views: dict[str, Callable[[Links], Channel]] = {DESIGNED: whole, CENTRE: centre}
        thetas = {}
        for name, controller in self.designers.items():
            for links in estimates:
                began = perf_counter()
                thetas[name] = controller.update_frame(views[name](links), self.weights(name)).theta
            if name == DESIGNED:
                self.seconds["frame update"].append(perf_counter() - began)
        surface = self.controller._surface
        thetas[RANDOM] = surface.realise(random_phases(self.rng, self.cell.elements)).thetas
        return thetas | {NO_RIS: np.zeros(self.cell.elements)}

    def serve(self, thetas: dict[str, Array], links: Links) -> None:
        direct, ap_ris, ris_user = links
        channel = Channel.from_links(direct, ap_ris, ris_user, wideband=self.wideband)
        for name, theta in thetas.items():
            combined = channel.combined(theta)
            weights = self.weights(name)
            began = perf_counter()
            slot = self.controller.update_slot(combined, weights)
            if name == DESIGNED:
                self.seconds["slot update"].append(perf_counter() - began)
            rates = slot.rates.mean(0) if self.wideband else slot.rates
            self.scores[name].wsr.append(self.cell_weights @ rates)
            self.totals[name] += rates
            self.averages[name] += (rates - self.averages[name]) / (FAIR_FRAMES * self.slots)
        self.served += 1
