"""Checks on patterns, and on the readings and soundings under them, from a caller or from a log."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.checks import gains, numbers
from risbeam.support.errors import InputError

SCPI_FAULT = 9.9e37  # an instrument's infinity. Its NaN is 9.91e37

Place = Callable[[int], str]  # says where a row comes from, as the start of a message


def checked_patterns(states: ArrayLike, elements: int) -> tuple[Array, Place]:
    """A caller's states [N] or [T, N], as [T, N]."""
    states = numbers("states", states, "biuf")
    if states.ndim not in (1, 2) or states.shape[-1] != elements:
        raise InputError(f"states must have shape [{elements}] or [T, {elements}], not {list(states.shape)}")
    if states.ndim == 1:
        return states[np.newaxis], lambda row: ""
    return states, lambda row: f"row {row}: "


def check_readings(readings_db: Array, place: Place) -> None:
    if not (is_finite := np.isfinite(readings_db)).all():
        row = int(is_finite.argmin())
        raise InputError(f"{place(row)}the reading power_db is {readings_db[row]}, and must be a finite number of dB")
    if (is_fault := abs(readings_db - SCPI_FAULT) < 0.01 * SCPI_FAULT).any():
        row = int(is_fault.argmax())
        raise InputError(
            f"{place(row)}the reading power_db is {readings_db[row]:g}, which is no level in dB. "
            "An instrument sends 9.9E37 for an overload or a failed reading: leave that one out"
        )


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


def checked_coherent(coherent: object) -> bool | None:
    if coherent is not None and not isinstance(coherent, bool | np.bool_):
        raise InputError(f"coherent must be True or False, or None to find out from the soundings, not {coherent!r}")
    return None if coherent is None else bool(coherent)


def checked_soundings(
    combined: ArrayLike, earlier: tuple[int, ...], *, is_batch: bool = False, any_rows: bool = False
) -> Array:
    """A caller's sounding [K, M] or [F, K, M], or a batch of them, with a first axis T either way.

    Each must have the `earlier` soundings' shape, if there are any. With `any_rows`, K may differ from theirs.
    """
    axes = "TFKM" if is_batch else "FKM"
    if numbers("combined", combined).ndim < len(axes):
        axes = axes.replace("F", "")
    heard = gains("combined", combined, axes)
    if not is_batch:
        heard = heard[np.newaxis]
    shape = heard.shape[1:]
    *band, rows, antennas = shape
    if earlier and shape != (*earlier[:-2], rows if any_rows else earlier[-2], earlier[-1]):
        raise InputError(f"combined has shape {list(shape)}, and the earlier soundings {list(earlier)}")
    Sizes(rows, antennas, 1, *band).check()
    return heard
