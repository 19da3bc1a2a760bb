"""The patterns for a rig that measures the complex response to each."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import count

import numpy as np

from risbeam.support.arrays import Array
from risbeam.support.checks import whole_number

MAX_PROBED = 16_384  # the patterns alone grow as N²
REPEATS = 8


def probe_patterns(elements: int) -> Array:
    """States 0 and 1, [T, N], from which `Channel.from_measurements` fits a channel with the least noise.

    They are columns of a Hadamard matrix: each element spends half its time in each state, and any two
    elements agree half of the time. That takes a little over N patterns, as 104 for N = 100. Up to 8 of them then
    come again, which shows a drift of the rig's phase.
    """
    elements = whole_number("elements", elements, 1, MAX_PROBED)
    order = hadamard_order(elements)
    repeats = min(REPEATS, order)
    rows = [*range(order), *(np.arange(repeats) * order // repeats).tolist()]
    return np.array([hadamard_row(order, row)[1 : elements + 1] for row in rows])


def hadamard_order(elements: int) -> int:
    """The least above so many for which Sylvester's or Paley's construction gives a matrix."""
    return next(n for n in count(elements + 1) if n.bit_count() == 1 or (n % 4 == 0 and _is_prime(n - 1)))


def hadamard_row(order: int, row: int) -> Array:
    """As 0 and 1, [order]. The first row and the first column are all 0."""
    bits = np.zeros(1, np.int8)
    if order.bit_count() == 1:
        while len(bits) < order:
            bits = np.concatenate([bits, 1 - bits if row & len(bits) else bits])
        return bits
    if row == 0:
        return bits.repeat(order)
    # Paley's rows are every shift of the squares modulo a prime.
    return np.concatenate([bits, np.roll(_squares(order - 1), 1 - row)])


@lru_cache(maxsize=4)
def _squares(prime: int) -> Array:
    is_square = np.zeros(prime, np.int8)
    is_square[np.arange(prime) ** 2 % prime] = 1
    return is_square


def _is_prime(number: int) -> bool:
    return all(number % factor for factor in range(2, math.isqrt(number) + 1))
