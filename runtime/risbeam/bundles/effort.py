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


class Rounds(NamedTuple):
    """Of the loops around the greedy slot."""

    ascent: int = 0  # steps of θ on the whole cell
    receivers: int = 0  # turns of the streams' receivers, after the eigenmodes
    prices: int = 0  # slots under the antennas' limit
    first_gain: float = 0.0  # a band whose first step of the ascent gains less is smooth, and gets no more


DUALNET_ROUNDS = Rounds(ascent=8, receivers=2, prices=4, first_gain=0.005)
DEEP_ROUNDS = Rounds(ascent=40, receivers=39, prices=10)
DUALNET_EFFORTS = Efforts(Effort(8, 4, 2), Effort(8, 1, 1))
DEEP_EFFORTS = Efforts(Effort(64, 64, 20), Effort(64, 8, 20))
