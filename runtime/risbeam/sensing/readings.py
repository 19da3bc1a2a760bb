"""Checks on patterns and their readings, from a caller or from a log."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from risbeam.support.arrays import Array
from risbeam.support.checks import numbers
from risbeam.support.errors import InputError

Place = Callable[[int], str]  # says where a row comes from, as the start of a message


def checked_patterns(states: ArrayLike, elements: int) -> tuple[Array, Place]:
    """A caller's states [N] or [T, N], as [T, N]."""
    states = numbers("states", states, "biuf")
    if states.ndim not in (1, 2) or states.shape[-1] != elements:
        raise InputError(f"states must have shape [{elements}] or [T, {elements}], not {list(states.shape)}")
    return states.reshape(-1, elements), "row {}: ".format if states.ndim == 2 else lambda _: ""


def check_readings(readings_db: Array, place: Place) -> None:
    if not (is_finite := np.isfinite(readings_db)).all():
        row = int(is_finite.argmin())
        raise InputError(f"{place(row)}the reading power_db is {readings_db[row]}, and must be a finite number of dB")


def check_states(patterns: Array, states: int, leaders: Array, place: Place) -> None:
    """Patterns [T, N] must hold so many states, and give element n the state of element `leaders[n]`."""
    is_state = (patterns >= 0) & (patterns < states)
    if patterns.dtype.kind == "f":
        is_state &= np.rint(patterns) == patterns
    if not is_state.all():
        row, element = divmod(int(is_state.argmin()), patterns.shape[1])
        raise InputError(
            f"{place(row)}element {element} has the state {patterns[row, element]:g}, and the surface's states are "
            f"the whole numbers from 0 to {states - 1}. For another table, give its bits or its levels"
        )
    if not (is_shared := patterns == patterns[:, leaders]).all():
        row, element = divmod(int(is_shared.argmin()), patterns.shape[1])
        raise InputError(
            f"{place(row)}elements {leaders[element]} and {element} are one group, and their states differ"
        )
