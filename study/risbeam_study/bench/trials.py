"""The channels on which methods are compared, with the estimates that the methods get of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from risbeam.control.calls import FrameCall
from risbeam.radio.physics import combine
from risbeam.radio.whitening import user_energy, warn_of_units
from risbeam.simulation.cell import Cell, sample_stream
from risbeam.simulation.drops import Batch, Drops
from risbeam.simulation.soundings import Radio, Sounder
from risbeam.support.arrays import Array
from risbeam_study.bench.method import Method
from risbeam_study.solvers.designs import Occasion


@dataclass(frozen=True)
class Pilots:
    count: int
    coherent: bool
    shape: int | tuple[int, int]  # the surface's, or its number of elements


@dataclass(frozen=True)
class Trial:
    """One whitened channel. Every method sees the same estimates of it, and meets the same slots."""

    channel: Drops | Batch
    error: float
    seed: tuple[int, ...]
    occasion: Occasion = field(default_factory=Occasion)
    pilots: Pilots | None = None  # with these, the estimate is an Estimator's

    def known_occasion(self) -> Occasion:
        """A method that has only estimates does not get the true channel."""
        return self.occasion._replace(channel=None) if self.error or self.pilots else self.occasion

    def draws(self, count: int, stream: int, line_of_sight: bool = False) -> Batch:
        channel = self.channel
        rng = np.random.default_rng([*self.seed, stream])
        if line_of_sight and isinstance(channel, Drops):
            channel = channel.line_of_sight_only()
        draws = [channel.draw(rng, self.error) for _ in range(count if self.error else 1)]
        return Batch(*map(np.concatenate, zip(*draws, strict=True)))

    def learned(self, pilots: Pilots, method: Method) -> Batch:
        """The estimate from pilots under the method's surface."""
        direct, cascaded, weights = self.draws(1, stream=1)
        rng = np.random.default_rng([*self.seed, 4])
        sounder = Sounder(method.terminals(direct.shape[2]), 1, Radio(pilots.coherent), rng)
        found = sounder.learned(
            method.surface(), pilots.shape, pilots.count, lambda _, theta: combine(direct[0], cascaded[0], theta)
        )
        return Batch(found.direct[np.newaxis], found.cascaded[np.newaxis], weights)


def simulated_trials(
    cell: Cell, count: int, error: float = 0.0, seed: int = 0, weights: Array | None = None
) -> Iterator[Trial]:
    """The first trials are the same whatever the count. `weights` [U] take the place of the cell's."""
    for sample in range(count):
        drops = cell.sample(seed, sample)
        if weights is not None:
            drops = replace(drops, weights=np.broadcast_to(weights, drops.weights.shape))
        occasion = Occasion(sample, cell.power_dbm, cell.noise_dbm, drops.channel())
        yield Trial(drops.scaled(cell.whitening), error, sample_stream(seed, sample), occasion)


def given_trial(call: FrameCall, sample: int, seed: int, error: float = 0.0) -> Trial:
    """On a channel that came from a file or from the caller."""
    channel = call.channel
    cascaded = channel.cascaded
    direct = channel.direct.reshape(1, -1, *channel.direct.shape[-2:])
    cascaded = cascaded.reshape(*direct.shape[:3], *cascaded.shape[-2:])
    whitened = Batch(direct, cascaded, call.weights.values[np.newaxis]).scaled(call.row_gains())
    warn_of_units(float(user_energy(whitened.direct, whitened.cascaded).max()))
    levels_dbm = call.budget.noise_dbm
    noise_dbm = levels_dbm[0] if len(set(levels_dbm)) == 1 else np.array(levels_dbm)
    occasion = Occasion(sample, call.budget.power_dbm, noise_dbm, channel)
    return Trial(whitened, error, sample_stream(seed, sample), occasion)
