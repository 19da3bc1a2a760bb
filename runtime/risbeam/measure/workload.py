"""The channels on which a controller is timed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from risbeam.files.channel_set import ChannelSet
from risbeam.radio.channel import Channel
from risbeam.radio.paths import LinkPair, Links
from risbeam.radio.physics import amplitude
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals, UserAntennas, terminals_of
from risbeam.simulation.cell import Cell
from risbeam.support.arrays import Array

SAMPLES = 16  # distinct channels to cycle through
SAMPLE_ENTRIES = 2**18  # of their cascaded channels, which bounds their memory


@dataclass(frozen=True)
class Sample:
    """In complex64, as a radio's estimates come. One tone has no axis of subbands."""

    direct: Array
    paths: tuple[Array, ...]  # the cascaded channel, or a band's two links
    weights: Array

    @classmethod
    def of(cls, links: Links, weights: Array) -> Sample:
        """From weights [U] or [F, U]."""
        direct = links.direct.astype(np.complex64)
        if len(direct) == 1:
            return cls(direct[0], (links.paths.cascaded()[0].astype(np.complex64),), weights.reshape(-1))
        paths = links.paths if isinstance(links.paths, LinkPair) else [links.paths.cascaded()]
        return cls(direct, tuple(x.astype(np.complex64) for x in paths), weights)

    def channel(self) -> Channel:
        make = Channel if len(self.paths) == 1 else Channel.from_links
        return make(self.direct, *self.paths, wideband=self.direct.ndim == 3)


@dataclass(frozen=True)
class Workload:
    sizes: Sizes  # which count rows
    user_antennas: UserAntennas
    power_dbm: float
    noise_dbm: float | Array
    samples: list[Sample]

    @property
    def terminals(self) -> Terminals:
        return terminals_of(self.user_antennas, self.sizes.users)


def drawn_from(cell: Cell) -> Workload:
    sizes = cell.sizes().check()
    rng = np.random.default_rng(0)
    drops = cell.drop(rng, _count_samples(sizes))
    samples = [
        Sample.of(Links(direct, LinkPair(ap_ris, ris_user)), weights[0])
        for direct, ap_ris, ris_user, weights in zip(*drops.links(rng), drops.weights, strict=True)
    ]
    return Workload(sizes, cell.user_antennas, cell.power_dbm, cell.noise_dbm, samples)


def picked_from(channels: ChannelSet, power_dbm: float, noise_dbm: Array) -> Workload:
    """Samples that spread over a file, with the noise [S, U]. Each is scaled to the first one's noise."""
    sizes = channels._sizes
    count = min(_count_samples(sizes), len(channels))
    samples = []
    for index in np.linspace(0, len(channels) - 1, count).round().astype(int).tolist():
        gains = amplitude(noise_dbm[0] - noise_dbm[index])[channels._terminals.owner]
        samples.append(Sample.of(channels[index]._links().scaled(gains[np.newaxis]), channels.weights[index]))
    return Workload(sizes, channels.user_antennas, power_dbm, noise_dbm[0], samples)


def _count_samples(sizes: Sizes) -> int:
    return min(max(SAMPLE_ENTRIES // math.prod(sizes), 1), SAMPLES)
