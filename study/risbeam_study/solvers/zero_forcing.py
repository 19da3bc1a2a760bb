"""Zero forcing at its best, as a fair baseline for the slot's rate. zero_forcing.h has the plain one, for its speed."""

from __future__ import annotations

import numpy as np

from risbeam.radio.whitening import row_energy
from risbeam.support.arrays import Array

LEAST_NEW = 1e-12  # of a user's gain. With less outside the served users' span, no beam can null them


def greedy_zero_forcing(channel: Array, weights: Array, max_streams: int | None = None) -> Array:
    """W [M, K] of unit power with exact nulls, on a whitened H [K, M].

    Users join one at a time, for as long as that raises the weighted sum rate after water-filling.
    """
    users, antennas = channel.shape
    precoder = np.zeros((antennas, users), complex)
    served: list[int] = []
    unexplained = channel  # each row's part outside the served users' span
    rate = 0.0
    while len(served) < min(users, antennas, max_streams or users):
        candidates = np.flatnonzero((weights > 0) & (row_energy(unexplained) > LEAST_NEW * row_energy(channel)))
        sets = np.array([[*served, user] for user in candidates], int).reshape(len(candidates), len(served) + 1)
        lengths = np.sqrt(row_energy(channel[sets]))[:, np.newaxis]
        beams = np.linalg.pinv(channel[sets] / lengths.swapaxes(1, 2)) / lengths  # each gives its own user a gain of 1
        gains = 1 / (abs(beams) ** 2).sum(1)
        powers = water_filled(gains, weights[sets])
        rates = (weights[sets] * np.log1p(powers * gains)).sum(1)
        if rates.max(initial=0) <= rate:
            break
        best = rates.argmax()
        rate = float(rates[best])
        served = sets[best].tolist()
        precoder[:, served] = beams[best] * np.sqrt(powers[best] * gains[best])
        unexplained = channel - channel @ beams[best] @ channel[served]
    return precoder


def water_filled(gains: Array, weights: Array) -> Array:
    """The powers [..., S] that sum to 1 and give parallel channels of these gains the highest weighted sum rate."""
    floors = 1 / (weights * gains)
    floors = floors - floors.min(-1, keepdims=True)  # at a low SNR, a power would be lost beside them
    order = floors.argsort(-1)
    sorted_weights = np.take_along_axis(weights, order, -1)
    volumes = (sorted_weights * np.take_along_axis(floors, order, -1)).cumsum(-1)
    level = ((1 + volumes) / sorted_weights.cumsum(-1)).min(-1, keepdims=True)
    powers: Array = weights * np.maximum(level - floors, 0)
    return powers
