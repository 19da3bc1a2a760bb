"""The turn of a rig's oscillator over a sweep of patterns, as the patterns that were measured twice show it."""

from __future__ import annotations

import numpy as np

from risbeam.support.arrays import Array

MOST_CYCLES = 3  # over a sweep, either way
RATES = 385  # steady ones, that are tried
PIECES = 4  # the phase is a steady turn, and then linear over so many parts of the sweep
DOUBT = 4  # standard deviations
LEAST_LAG = 0.1  # of the sweep. Between closer repeats, mere jitter would pass for a quick drift
CHANCE = 1e-3  # that noise alone is taken for a drift
JITTER_CHANCE = 0.01  # that jitter is


def without_drift(responses: Array, earlier: Array, later: Array) -> Array:
    """Responses [T, ..., K, M] at the last one's phase. Rows `earlier` [P] and `later` [P] have the same patterns.

    Each of the K rows may have its own oscillator. One whose repeats differ by no more than their noise stays as it is.
    """
    times = np.linspace(0, 1, len(responses))
    steady = responses.astype(complex)
    is_long = times[later] - times[earlier] >= LEAST_LAG
    earlier = earlier[is_long]
    later = later[is_long]
    if not len(later):
        return steady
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

    def left(phases: Array) -> Array:
        """The turn [P] between each two that these phases [T] do not explain."""
        turns: Array = np.angle(products * np.exp(-1j * (phases[later] - phases[earlier])))
        return turns

    def refined(phases: Array, shapes: Array) -> Array:
        """With the weighted least-squares sum of shapes [T, ·] added."""
        roots = np.sqrt(weights)
        design = roots[:, np.newaxis] * (shapes[later] - shapes[earlier])
        amounts = np.linalg.pinv(design, 0.05) @ (roots * left(phases))
        better: Array = phases + shapes @ amounts
        return better

    def misfit(phases: Array) -> float:
        turns = np.exp(1j * (phases[later] - phases[earlier]))
        return float(np.sum(abs(again - turns[:, np.newaxis] * first) ** 2))

    line = refined(rate * times, times[:, np.newaxis])
    bent = refined(line, np.clip(PIECES * times[:, np.newaxis] - np.arange(PIECES), 0, 1))
    chosen = np.zeros(len(times))
    used = 0
    for phases, parameters in ((line, 1), (bent, PIECES)):
        added = parameters - used
        spare = len(products) - parameters
        old_misfit = misfit(chosen)
        new_misfit = misfit(phases)
        beats_noise = _chance(old_misfit, new_misfit, added, 2 * first.size - parameters) < CHANCE
        # Under heavy noise a turn also gains by the product of two noises, which that test leaves out.
        changes = abs(np.exp(1j * (phases - chosen)[later]) - np.exp(1j * (phases - chosen)[earlier]))
        deviation = new_misfit / (2 * first.size) * np.sqrt(2 * first.shape[1] * (changes @ changes))
        beats_noise &= old_misfit - new_misfit > DOUBT * deviation
        # Jitter turns a whole response, so each repeat shows it only once.
        before, after = (float(weights @ left(x) ** 2) for x in (chosen, phases))
        if beats_noise and (len(products) < PIECES or _chance(before, after, added, spare) < JITTER_CHANCE):
            chosen = phases
            used = parameters
    return chosen


def _chance(before: float, after: float, added: int, spare: int) -> float:
    """That so many added parameters lower a misfit so far for no reason. This is the F-test of nested models."""
    from scipy.special import fdtrc  # which is slow to import

    if spare < 1 or after >= before:
        return 1.0
    return float(fdtrc(added, spare, (before - after) / added / (after / spare))) if after else 0.0
