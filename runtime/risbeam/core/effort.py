"""How the search over a surface's states goes, in Python and in C. A manifest says how hard its model searches.

The effort depends on the sizes alone, so latency is predictable.
"""

from __future__ import annotations

from typing import NamedTuple

SMALL_SURFACE = 48  # elements or groups. Each of them matters, so there are more local optima
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the circle, and over any step of it
PLAIN_ROTATIONS = 16  # later ones are also dithered, more and more, so that they lead to other local optima
REVIVAL = 0.2  # of the weights, added to a start's ζ: rounding can make a user worth serving
SINGLES, RUNS = 8, (2, 3, 5, 8)  # a round tries each of so many promising changes, and these numbers of them together
REST = 3  # rounds in which a changed element stays, so that the search walks out of a local optimum
LEAST_POWER = 1e-9  # keeps 1/ζ finite for a user who is not served
RIVAL_SUBBANDS = 32  # slot updates of one subband that the uniform settings may cost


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
