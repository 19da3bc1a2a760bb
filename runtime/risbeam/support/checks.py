"""Checks on what callers pass. The common case is on a slot's critical path, so it does little."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

MAX_ENTRIES = 2**26  # of one array
MAX_DBM = 500
MAX_GAIN = 1e50  # with the limit on dBm, this keeps every power finite in float64
MAX_WEIGHT = 1e300  # of their sum
_COMPLEX = (np.dtype(np.complex64), np.dtype(np.complex128))
_FLOAT = np.dtype(float)


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to the limit of {most:,}, not {value!r}")
    return int(value)


def flag_value(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_number(name: str, value: ArrayLike, least: float, most: float) -> float:
    number = numbers(name, value, "iuf")
    if number.ndim or not least <= number <= most:
        raise InputError(f"{name} must be one number from {least:g} to {most:g}, not {value!r}")
    return float(number)


def numbers(name: str, value: ArrayLike, kinds: str = "iufc") -> Array:
    """`value` as an array of one of NumPy's `kinds` of number."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers" if "f" in kinds else "integers"
        found = type(value).__name__ if array.dtype == object else array.dtype.name
        raise InputError(f"{name} must hold {wanted}, not {found}")
    return array


def dbm(name: str, value: ArrayLike) -> Array:
    level = numbers(name, value, "iuf").astype(float)
    if not all(abs(x) <= MAX_DBM for x in level.ravel().tolist()):  # for a few numbers, Python is quicker than NumPy
        raise InputError(f"{name} must be finite and within ±{MAX_DBM} dBm, not {level.tolist()}")
    return level


def shaped(name: str, value: ArrayLike, axes: str, hint_of_a_band: bool = False) -> Array:
    """An array of numbers with these axes. An array is not copied, so an oversize one costs no memory."""
    array = numbers(name, value)
    if array.ndim != len(axes) or not 0 < array.size <= MAX_ENTRIES:
        if array.size > MAX_ENTRIES:
            raise InputError(f"{name} has more than the limit of {MAX_ENTRIES:,} entries")
        message = f"{name} must have shape [{', '.join(axes)}] with no empty axis, not {list(array.shape)}"
        if hint_of_a_band and array.ndim == len(axes) + 1:
            message += ". For an axis of subbands, pass wideband=True"
        raise InputError(message)
    return array


def complex_copy(array: Array) -> Array:
    return array.copy() if array.dtype in _COMPLEX else array.astype(complex, "C")


def as_complex(array: Array) -> Array:
    return array if array.dtype in _COMPLEX else array.astype(complex)


def finite_energy(name: str, array: Array) -> float:
    """A complex array's squared norm, which is inf where that overflows. Its entries must be finite gains."""
    energy = float(np.vdot(array, array).real)
    if energy < MAX_GAIN:
        return energy
    check_gains(name, array)
    return math.inf


def gains(name: str, value: ArrayLike, axes: str) -> Array:
    """A finite complex array with these axes."""
    array = as_complex(shaped(name, value, axes))
    finite_energy(name, array)
    return array


def check_gains(name: str, array: Array) -> None:
    if not (finite := np.isfinite(array)).all():
        place = [int(index) for index in np.unravel_index(finite.argmin(), array.shape)]
        raise InputError(f"{name} holds NaN or infinity, first at index {place}")
    if max(float(abs(array.real).max()), float(abs(array.imag).max())) > MAX_GAIN:
        raise InputError(f"{name} holds values above the limit of {MAX_GAIN:g}")


@dataclass(slots=True)
class Weights:
    values: Array  # [F, U]
    total: float
    least: float  # of those that are not zero, or inf

    @classmethod
    def of(cls, values: Array) -> Weights:
        """From values that need no check."""
        least = values.min()
        if least == 0:
            least = values.min(where=values > 0, initial=math.inf)
        return cls(values, float(values.sum()), float(least))

    def repeated(self, times: int) -> Weights:
        """Those of one tone, on so many subbands."""
        return Weights(self.values.repeat(times, 0), self.total * times, self.least)


def user_weights(weights: ArrayLike | None, subbands: int, users: int, wideband: bool) -> Weights:
    """Only a wideband call may give a row for each subband, and such a row may be all zeros."""
    if weights is None:
        return _ones(subbands, users)
    if type(weights) is not np.ndarray or weights.dtype is not _FLOAT:
        weights = numbers("weights", weights, "biuf").astype(float)
    if weights.shape == (users,):
        values = weights.tolist()  # for a handful of numbers, Python is quicker than NumPy
        total = sum(values)
        least = min(values)
        if not 0 < total < MAX_WEIGHT or least < 0:
            raise InputError(weights_fault(weights))
        if least == 0:
            least = min(x for x in values if x > 0)
        tone = Weights(weights[np.newaxis], total, least)
        return tone if subbands == 1 else tone.repeated(subbands)
    if not wideband or weights.shape != (subbands, users):
        shapes = f"[{users}], one for each user"
        if wideband:
            shapes += f", or [F, K] = [{subbands}, {users}] for the channel's {subbands} subbands"
        raise InputError(f"weights must have shape {shapes}, not {list(weights.shape)}")
    limit = MAX_WEIGHT / weights.size
    if not (weights.min() >= 0 and weights.max() < limit):
        subband = ((weights >= 0) & (weights < limit)).all(1).argmin()
        raise InputError(f"on subband {subband}, {weights_fault(weights[subband])}")
    return Weights.of(weights)


def weights_fault(weights: Array) -> str:
    """What is wrong with weights [K] that cannot be used."""
    if not weights.any():
        return "weights are all zero: at least one user needs a positive weight"
    if (weights < 0).any():
        return f"weights must not be negative: {weights.tolist()}"
    return f"weights must be finite, not {weights.tolist()}"


@lru_cache(maxsize=64)
def _ones(subbands: int, users: int) -> Weights:
    return Weights.of(np.ones((subbands, users)))
