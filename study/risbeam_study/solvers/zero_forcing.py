"""Zero forcing at its best, as a fair baseline for the slot's rate. zero_forcing.h has the plain one, for its speed."""

from __future__ import annotations

import numpy as np

from risbeam.support.arrays import Array


def greedy_zero_forcing_rate(channel: Array) -> float:
    """The sum rate on a whitened H [K, M], where users join one at a time for as long as that raises it."""
    gram = channel @ channel.conj().T
    served: list[int] = []
    rate = 0.0
    while len(served) < min(channel.shape):
        sets = np.array([[*served, user] for user in range(len(channel)) if user not in served])
        inverses = np.linalg.inv(gram[sets[:, :, np.newaxis], sets[:, np.newaxis]])
        rates = water_filled_rate(1 / inverses.diagonal(0, 1, 2).real)
        if rates.max() <= rate:
            break
        rate = float(rates.max())
        served = sets[rates.argmax()].tolist()
    return rate


def water_filled_rate(gains: Array) -> Array:
    """Of parallel channels with these power gains [..., S], which share a power of 1."""
    floors = np.sort(1 / gains, -1)
    level = ((1 + floors.cumsum(-1)) / np.arange(1, gains.shape[-1] + 1)).min(-1, keepdims=True)
    rates: Array = np.log2(np.maximum(level / floors, 1)).sum(-1)
    return rates
