"""How hard a model works around its graphs. It depends on the sizes alone, so latency is predictable."""

from __future__ import annotations

from typing import NamedTuple

SMALL_SURFACE = 48  # elements or groups. Each of them matters, so there are more local optima


class Effort(NamedTuple):
    """Of the search over a surface's states."""

    rotations: int  # of the graph's phases, before they are rounded
    starts: int  # the best so many go on to change elements
    rounds: int  # of changes


class Efforts(NamedTuple):
    small: Effort
    large: Effort

    def on(self, phases: int) -> Effort:
        """For a surface of so many elements or groups."""
        return self.large if phases > SMALL_SURFACE else self.small


class Ascent(NamedTuple):
    """Of the steps of θ on the whole cell."""

    steps: int = 0
    first_gain: float = 0.0  # a band whose first step gains less is smooth, and gets no more


DUALNET_ASCENT = Ascent(steps=8, first_gain=0.005)
DEEP_ASCENT = Ascent(steps=40)
DUALNET_EFFORTS = Efforts(Effort(8, 4, 2), Effort(8, 1, 1))
DEEP_EFFORTS = Efforts(Effort(64, 64, 20), Effort(64, 8, 20))
