"""A simulated cell's samples, as channels."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import overload

import numpy as np

from risbeam.radio.channel import Channel
from risbeam.simulation.cell import Cell
from risbeam.simulation.site import Site
from risbeam.support.arrays import Array


class DrawnChannels(Sequence[Channel]):
    """What `draw_channels` returns. Each channel is drawn when it is asked for, and is the same each time.

    Attributes:
        power_dbm: The cell's transmit power.
        noise_dbm: Its noise power.
        user_antennas: What a `Controller` needs for these channels. Each has a row for every antenna of a user.
    """

    def __init__(self, cell: Cell, samples: int, seed: int) -> None:
        self._cell = cell
        self._samples = range(samples)
        self._seed = seed
        self.power_dbm = cell.power_dbm
        self.noise_dbm = cell.noise_dbm
        self.user_antennas = cell.user_antennas

    @cached_property
    def weights(self) -> Array:
        """[S, K]: the paper's in its cell, and 1 at a site."""
        if isinstance(self._cell, Site):
            return np.broadcast_to(1.0, (len(self), self._cell.users))
        return np.array([self._cell.sample(self._seed, sample).weights[0, 0] for sample in self._samples])

    def __len__(self) -> int:
        return len(self._samples)

    @overload
    def __getitem__(self, index: int) -> Channel: ...

    @overload
    def __getitem__(self, index: slice) -> list[Channel]: ...

    def __getitem__(self, index: int | slice) -> Channel | list[Channel]:
        if isinstance(index, slice):
            return [self[sample] for sample in self._samples[index]]
        return self._cell.sample(self._seed, self._samples[index]).channel()

    def __repr__(self) -> str:
        return f"<{len(self)} drawn channels of {self._cell.terminals.described(self._cell.sizes())}>"
