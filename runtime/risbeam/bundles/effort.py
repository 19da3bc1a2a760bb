"""How hard a model searches a surface's states. It depends on the sizes alone, so latency is predictable."""

from __future__ import annotations

from typing import NamedTuple

SMALL_SURFACE = 48  # elements or groups. Each of them matters, so there are more local optima


class Effort(NamedTuple):
    rotations: int  # of the graph's phases, before they are rounded
    starts: int  # the best so many go on to change elements
    rounds: int  # of changes


class Efforts(NamedTuple):
    small: Effort
    large: Effort

    def on(self, phases: int) -> Effort:
        """For a surface of so many elements or groups."""
        return self.large if phases > SMALL_SURFACE else self.small


DUALNET_EFFORTS = Efforts(Effort(8, 4, 2), Effort(8, 1, 1))
DEEP_EFFORTS = Efforts(Effort(64, 32, 20), Effort(64, 8, 20))
