"""A surface's plane waves, on a grid of angles twice as fine as it resolves. Few of them make up a real channel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from risbeam.radio.sizes import MAX_ELEMENTS
from risbeam.support.arrays import Array
from risbeam.support.checks import numbers, whole_number
from risbeam.support.errors import InputError

OVERSAMPLING = 2
SPECTRUM_ENTRIES = 2**14  # that are held at once, so that they stay in the cache


def surface_shape(name: str, value: Any) -> tuple[int, tuple[int, int] | None]:
    """The number of elements, and the rows and columns if `value` gives them and not only that number."""
    if not isinstance(value, tuple | list | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return whole_number(name, value, 1, MAX_ELEMENTS), None
    sides = numbers(name, value, "iu").tolist()
    if np.shape(sides) != (2,) or min(sides) < 1 or sides[0] * sides[1] > MAX_ELEMENTS:
        raise InputError(
            f"{name} must be a number of elements, or rows and columns that make up to {MAX_ELEMENTS:,}, not {value!r}"
        )
    return sides[0] * sides[1], (sides[0], sides[1])


class Angles:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.grid = tuple(OVERSAMPLING * side if side > 1 else 1 for side in shape)
        self.count = self.grid[0] * self.grid[1]
        self.roots = [  # of unity, over the root of a side
            (np.exp(-2j * np.pi * np.arange(length) / length) / side**0.5).astype(np.complex64)
            for side, length in zip(shape, self.grid, strict=True)
        ]

    def waves(self, picks: Array) -> Array:
        """Those of these numbers, as [N, A] of unit norm. The elements are numbered row by row."""
        down, across = self._factors(picks)
        waves: Array = (down[:, np.newaxis] * across).reshape(len(down) * len(across), len(picks))
        return waves

    def field(self, picks: Array, gains: Array) -> Array:
        """`waves(picks) @ gains`, as [N], without the memory and time of the waves."""
        down, across = self._factors(picks)
        field: Array = (down * gains) @ across.T
        return field.ravel()

    def _factors(self, picks: Array) -> list[Array]:
        """A wave is the product of one down the rows [rows, A] and one across the columns [columns, A]."""
        factors = []
        for side, roots, places in zip(self.shape, self.roots, np.divmod(picks, self.grid[1]), strict=True):
            factors.append(roots[np.outer(np.arange(side), places) % len(roots)])
        return factors

    def spectra(self, rows: Array) -> Iterator[tuple[slice, Array]]:
        """|rows @ every wave|², [·, count], for a few of the rows [T, N] at a time."""
        from scipy import fft  # which is slow to import

        step = max(SPECTRUM_ENTRIES // self.count, 1)
        for first in range(0, len(rows), step):
            some = slice(first, first + step)
            # One axis at a time, so that the first transform skips the other's padding.
            down = fft.fft(rows[some].reshape(-1, *self.shape), self.grid[0], axis=1)
            powers = abs(fft.fft(down, self.grid[1]).reshape(-1, self.count))
            powers *= powers
            powers /= rows.shape[1]
            yield some, powers

    def total_spectrum(self, rows: Array) -> Array:
        """The sum [count] of the `spectra`."""
        total: Array = np.sum([powers.sum(0) for _, powers in self.spectra(rows)], 0)
        return total
