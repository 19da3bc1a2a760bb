"""How hard a model works around its graphs. The sizes alone bound that, so latency is predictable."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from risbeam.radio.sizes import Sizes

SMALL_SURFACE = 48  # elements or groups. Each of them matters, so there are more local optima
FEW_ROWS = 4
SEVERAL_ROWS = 8
LEAST_SMOOTH_ROWS = 3  # on fewer, a short comb says little of the band
SMALL_CELL_PHASES = 128  # with few rows and no more elements or groups than this, a cell has few hills to choose among
WIDE_BAND = 16  # subbands. On more, one of them says too little of a cell that is not small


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


class Race(NamedTuple):
    """Of the ascent. The worse half of the racers drop out after every few steps."""

    racers: int  # a power of 2
    steps: int  # between two halvings
    final_steps: int  # of the winner alone
    visits: int  # in each step: the racers times the subbands of its comb
    iterations: int  # of the uplink's powers in each visit
    stride_percent: int = 70  # an average element's first move, against the hull's radius

    def fields(self) -> list[int]:
        """The number of racers in each step."""
        heats = [self.racers >> halvings for halvings in range(self.racers.bit_length() - 1)]
        return [racers for racers in heats for _ in range(self.steps)] + [1] * self.final_steps

    def is_valid(self) -> bool:
        return self.racers > 1 and self.racers.bit_count() == 1 and self.visits >= self.racers


class Races(NamedTuple):
    smooth_on_one_tone: Race
    smooth_on_a_band: Race
    small: Race
    few_rows: Race  # on a large surface, or on unlike subbands. Its visits are cheap, so it can make more
    several_rows: Race
    many_rows: Race  # these have the most hills, so the racers get longer to show their worth

    def on(self, sizes: Sizes, has_states: bool, has_unlike_subbands: Callable[[], bool]) -> Race:
        """The elements of these sizes are the surface's groups."""
        if sizes.users > FEW_ROWS:
            return self.several_rows if sizes.users <= SEVERAL_ROWS else self.many_rows
        if not is_small(sizes) or has_unlike_subbands():
            return self.few_rows
        if has_states or sizes.elements <= SMALL_SURFACE or sizes.users < LEAST_SMOOTH_ROWS:
            return self.small
        return self.smooth_on_one_tone if sizes.subbands == 1 else self.smooth_on_a_band


def is_small(sizes: Sizes) -> bool:
    return sizes.users <= FEW_ROWS and sizes.elements <= SMALL_CELL_PHASES


def runs_network(sizes: Sizes) -> bool:
    """Whether a frame runs the network, on one of its subbands. If not, the race has aimed racers alone."""
    return is_small(sizes) or sizes.subbands <= WIDE_BAND


# Like subbands mean a shared line of sight. The rate then has narrow ridges, which a long stride overshoots.
DUALNET_RACES = Races(
    smooth_on_one_tone=Race(racers=4, steps=2, final_steps=3, visits=4, iterations=1),
    smooth_on_a_band=Race(racers=4, steps=5, final_steps=6, visits=16, iterations=2, stride_percent=30),
    small=Race(racers=16, steps=6, final_steps=12, visits=64, iterations=2, stride_percent=30),
    few_rows=Race(racers=16, steps=7, final_steps=32, visits=48, iterations=2),
    several_rows=Race(racers=16, steps=6, final_steps=14, visits=16, iterations=2),
    many_rows=Race(racers=16, steps=9, final_steps=16, visits=16, iterations=2),
)
DEEP_RACES = Races(
    smooth_on_one_tone=Race(racers=32, steps=12, final_steps=24, visits=32, iterations=4),
    smooth_on_a_band=Race(racers=32, steps=20, final_steps=60, visits=128, iterations=4),
    small=Race(racers=64, steps=12, final_steps=24, visits=256, iterations=4),
    few_rows=Race(racers=32, steps=20, final_steps=60, visits=192, iterations=4),
    several_rows=Race(racers=32, steps=20, final_steps=40, visits=96, iterations=4),
    many_rows=Race(racers=32, steps=28, final_steps=40, visits=96, iterations=4),
)
DUALNET_EFFORTS = Efforts(Effort(8, 4, 2), Effort(8, 1, 1))
DEEP_EFFORTS = Efforts(Effort(64, 64, 20), Effort(64, 8, 20))
