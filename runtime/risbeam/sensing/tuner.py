"""Tuning a surface from a power meter alone."""

from __future__ import annotations

from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from risbeam.sensing.advisor import Advisor
from risbeam.sensing.prober import Prober
from risbeam.sensing.readings import checked_patterns
from risbeam.support.arrays import Array
from risbeam.support.checks import numbers
from risbeam.support.errors import InputError

LEAST_LINEAR = 4  # readings. If so many all lie between 0 and the next, they are watts and not dB
MOST_LINEAR = 0.1


class Tuner:
    """Finds the states that give the most received power, from readings of that power alone.

    Apply the states that `ask` gives, and `tell` the reading. What is asked depends only on the seed and on what was
    told, so telling a new tuner the old readings resumes a run. Bad input raises `InputError` and changes nothing.

    Args:
        elements: N, the length of a pattern. Or the surface's rows and columns, with the elements numbered row by row,
            which saves most of the readings where a few rays make the channel.
        bits: The surface's phase bits. The default is 1.
        levels: In place of `bits`, the surface's complex reflection in each state. It need not be exact.
        groups: Integers [N]. Elements with one number share one state.
        seed: Picks the random patterns.
    """

    def __init__(
        self,
        elements: int | tuple[int, int],
        bits: int | None = None,
        *,
        levels: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        self._advisor = Advisor(elements, bits, levels, groups, seed)
        self._prober = Prober(self._advisor)

    def ask(self) -> Array:
        """The states [N] to read next. Asking again before telling gives the next ones of the run."""
        return self._prober.ask()

    def tell(self, states: ArrayLike, power_db: ArrayLike) -> None:
        """Add the reading of states [N], or the readings [T] of states [T, N], oldest first. Any dB scale will do."""
        patterns, place = checked_patterns(states, self._advisor.elements)
        power_db = numbers("power_db", power_db, "iuf")
        if power_db.ndim > 1 or power_db.size != len(patterns):
            raise InputError(
                f"power_db must hold one reading for each of {len(patterns)} patterns, not {list(power_db.shape)}"
            )
        if self._look_linear(power_db.ravel()):
            raise InputError(
                "every power_db so far lies between 0 and 0.1, as watts would: "
                "give 10 log10 of them, in dB, to a new Tuner, as this one keeps any that it has taken"
            )
        self._advisor.add(patterns, power_db.ravel(), place)

    def best(self) -> Array:
        """The states [N] that should give the most power. This fits all readings, and does not change what is asked."""
        advisor = self._advisor
        states = advisor.advice().states if advisor.patterns else np.zeros(advisor.free, int)
        return advisor.surface.of_elements(states)

    def _look_linear(self, new: Array) -> bool:
        old = self._advisor.readings_db
        return len(old) + len(new) >= LEAST_LINEAR and all(0 < reading < MOST_LINEAR for reading in chain(new, old))
