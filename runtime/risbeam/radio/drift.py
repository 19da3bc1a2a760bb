"""The turn of a rig's oscillator over a sweep of patterns, as the patterns that were measured twice show it."""

from __future__ import annotations

import numpy as np

from risbeam.support.arrays import Array

MOST_CYCLES, RATES = 3, 385  # over a sweep, either way, and how many steady rates are tried
PIECES = 4  # the phase is a steady turn, and then linear over so many parts of the sweep
CHANCE = 1e-3  # that noise alone is taken for a drift


def without_drift(responses: Array, earlier: Array, later: Array) -> Array:
    """Responses [T, ..., K, M] at the last one's phase. Rows `earlier` [P] and `later` [P] have the same patterns.

    Each of the K rows may have its own oscillator. One whose repeats differ by no more than their noise stays as it is.
    """
    times = np.linspace(0, 1, len(responses))
    steady = responses.astype(complex)
    for row in range(responses.shape[-2]):
        first, again = (steady[rows, ..., row, :].reshape(len(rows), -1) for rows in (earlier, later))
        phases = _phases(first, again, times, earlier, later)
        steady[..., row, :] *= np.exp(-1j * (phases - phases[-1])).reshape(-1, *[1] * (responses.ndim - 2))
    return steady


def _phases(first: Array, again: Array, times: Array, earlier: Array, later: Array) -> Array:
    """[T]: the plainest drift that explains the two measurements [P, C] of each pattern."""
    products = (first.conj() * again).sum(1)
    weights = abs(products) / (abs(products).max() or 1)

    # The likeliest steady rate is the peak of a periodogram (Rife and Boorstyn, 1974). The slowest wins a tie.
    rates = 2 * np.pi * np.linspace(-MOST_CYCLES, MOST_CYCLES, RATES)
    lags = times[later] - times[earlier]
    matches = (np.exp(-1j * np.outer(rates, lags)) @ products).real
    rate = rates[np.argmax(matches - 1e-3 * abs(products).sum() * abs(rates))]

    def refined(phases: Array, shapes: Array) -> Array:
        """With the weighted least-squares sum of shapes [T, ·] added."""
        left = np.angle(products * np.exp(-1j * (phases[later] - phases[earlier])))
        roots = np.sqrt(weights)
        amounts = np.linalg.pinv(roots[:, np.newaxis] * (shapes[later] - shapes[earlier]), 0.05) @ (roots * left)
        better: Array = phases + shapes @ amounts
        return better

    def misfit(phases: Array) -> float:
        turns = np.exp(1j * (phases[later] - phases[earlier]))
        return float(np.sum(abs(again - turns[:, np.newaxis] * first) ** 2))

    line = refined(rate * times, times[:, np.newaxis])
    bent = refined(line, np.clip(PIECES * times[:, np.newaxis] - np.arange(PIECES), 0, 1))
    chosen, used = np.zeros(len(times)), 0
    for phases, parameters in ((line, 1), (bent, PIECES)):
        if _is_significant(misfit(chosen), misfit(phases), parameters - used, 2 * first.size - parameters):
            chosen, used = phases, parameters
    return chosen


def _is_significant(before: float, after: float, added: int, spare: int) -> bool:
    """Whether so many added parameters lower a misfit by more than chance. This is the F-test of nested models."""
    from scipy.special import fdtrc  # which is slow to import

    if spare < 1 or after >= before:
        return False
    return not after or bool(fdtrc(added, spare, (before - after) / added / (after / spare)) < CHANCE)
