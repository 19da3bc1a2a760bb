"""A power limit on each antenna, as a loop around the slot.

An antenna's *load* is its mean power over the band, against its limit of P/M. Each antenna has a price λ. The slot is
solved for H/√λ, and W's rows are divided by √λ. The price of an overloaded antenna then rises. One beam
with the same power on every antenna is the floor.
"""

from __future__ import annotations

import numpy as np

from risbeam.control.streams import Precode
from risbeam.radio.floor import best_user_even_beam
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import HEADROOM
from risbeam.support.arrays import Array

NARROW_BAND = 32  # subbands. On so few the loads are far from even, and rounds are cheap, so they are doubled
SETTLING_ROUNDS = 10  # so many settle the prices, and it then pays to choose the users anew at those
PASSES = 3  # of that choice and its rounds
LEAST_PRICE = 1e-3  # of the mean price
OVERSHOOT = 0.5  # the prices move half as fast once a round turns this share of the overloads into underloads
SLACK_PRICE = 10  # idle subbands leave slack. From a tenth of them on, an antenna under its limit keeps its price
EVEN_PRICES = 2  # the highest over the lowest. Prices further apart can spoil the nulls, so equal ones are tried too


def precode_limited(precode: Precode, terminals: Terminals, rounds: int, whitened: Array, weights: Array) -> Array:
    """W [F, M, K] with no load above 1, from a slot that knows the total power alone."""

    def wsr(candidate: Array) -> float:
        return float(np.vdot(weights, terminals.rates(whitened, candidate)))

    prices = np.ones(whitened.shape[-1])
    candidates = []
    for _ in range(PASSES if rounds >= SETTLING_ROUNDS else 1):
        precoder, loads, prices = _most_balanced(precode, terminals, rounds, whitened, weights, prices)
        # What overload is left goes by turning all antennas down, which keeps the nulls, or only those that are over.
        candidates.append(_turned_down(precoder, loads.max(keepdims=True)))
        candidates.append(_turned_down(precoder, loads))
    candidates.append(HEADROOM * best_user_even_beam(terminals, whitened, weights))
    if prices.max() > EVEN_PRICES * prices.min():
        unpriced = precode(whitened, weights)
        candidates.append(_turned_down(unpriced, antenna_loads(unpriced).max(keepdims=True)))
    return max(candidates, key=wsr)


def antenna_loads(precoder: Array) -> Array:
    """[M], for W [F, M, K] of unit power."""
    loads: Array = precoder.shape[1] * (abs(precoder) ** 2).sum(2).mean(0)
    return loads


def _turned_down(precoder: Array, overloads: Array) -> Array:
    """By each antenna's overload [M], or by one [1] for all."""
    within: Array = precoder * (HEADROOM / np.sqrt(np.maximum(overloads, 1)))[:, np.newaxis]
    return within


def _most_balanced(
    precode: Precode, terminals: Terminals, rounds: int, whitened: Array, weights: Array, prices: Array
) -> tuple[Array, Array, Array]:
    """The W of the round with the lowest peak load, its loads, and the last prices."""
    subbands, _, antennas = whitened.shape
    pace = 0.5  # a lone user's loads go as 1/λ², so for it the root settles the prices in one round
    last_excess = np.zeros(antennas)
    best = None
    for number in range(rounds if subbands > NARROW_BAND else 2 * rounds):
        discounts = 1 / np.sqrt(prices)
        precoder = discounts[:, np.newaxis] * precode(whitened * discounts, weights)
        precoder /= np.linalg.norm(precoder, axis=(1, 2), keepdims=True) + 1e-300
        loads = antenna_loads(precoder)
        if best is None or loads.max() < best[1].max():
            best = precoder, loads
        if loads.max() <= 1:
            break
        if number == 0:  # users who came and went would keep the prices from settling
            is_served = terminals.summed(np.count_nonzero(precoder, axis=1), 1) > 0
            weights = np.where(is_served, weights, 0)
        loads = np.maximum(loads, min(SLACK_PRICE * (1 - loads.mean()), 1))
        if (loads - 1) @ last_excess < -OVERSHOOT * (last_excess @ last_excess):
            pace /= 2
        last_excess = loads - 1
        prices = prices * loads**pace
        prices = np.maximum(prices / prices.mean(), LEAST_PRICE)
    assert best is not None
    return *best, prices
