"""The patterns for a rig that measures the complex response to each."""

from __future__ import annotations

import math
from itertools import count

import numpy as np

from risbeam.support.arrays import Array
from risbeam.support.checks import whole_number

MAX_PROBED = 16_384  # the patterns alone grow as N²


def probe_patterns(elements: int) -> Array:
    """States 0 and 1, [T, N], from which `Channel.from_measurements` fits a channel with the least noise.

    They are columns of a Hadamard matrix: each element spends half its time in each state, and any two
    elements agree half of the time. T is a little above N, as 104 is for N = 100.
    """
    elements = whole_number("elements", elements, 1, MAX_PROBED)
    order = next(n for n in count(elements + 1) if n.bit_count() == 1 or (n % 4 == 0 and _is_prime(n - 1)))
    if order.bit_count() == 1:  # Sylvester's construction
        states = np.zeros((1, 1), np.int8)
        while len(states) < order:
            states = np.block([[states, states], [states, 1 - states]])
        return states[:, 1 : elements + 1].copy()
    prime = order - 1  # Paley's: every shift of the squares modulo a prime, and a row of zeros
    is_square = np.zeros(prime, np.int8)
    is_square[np.arange(prime) ** 2 % prime] = 1
    shifts = np.lib.stride_tricks.sliding_window_view(np.tile(is_square, 2), elements)[:prime]
    return np.vstack([np.zeros(elements, np.int8), shifts])


def _is_prime(number: int) -> bool:
    return all(number % factor for factor in range(2, math.isqrt(number) + 1))
