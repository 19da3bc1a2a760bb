"""The search over a table's states, for a better setting than the graph's phases rounded once.

It starts from the phases rounded under several rotations, from the best states for each user alone, and from the
uniform settings. The best few then change elements in rounds. Its effort depends on the sizes alone.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from risbeam.bundles.effort import Effort
from risbeam.radio.states import GOLDEN, StateTable
from risbeam.radio.uplink import Uplink, as_powers, next_powers, powers_of
from risbeam.support.arrays import Array

PLAIN_ROTATIONS = 16  # later ones are also dithered, more and more, so that they lead to other local optima
REVIVAL = 0.2  # of the weights, added to a start's ζ: rounding can make a user worth serving
SLIGHTED = 1e-3  # of its weight, for the user whom a dithered start leaves out
SINGLES = 8  # a round tries each of so many promising changes
RUNS = 2, 3, 5, 8  # and these numbers of them together
REST = 3  # rounds in which a changed element stays, so that the search walks out of a local optimum
SWEPT_PER_ROTATION = 2  # corners of the hull that one user's sweep tries, against the search's effort
LEAST_SWEPT = 4  # corners, even where the next limit allows fewer
MAX_SWEPT = 2**22  # changes of state in the sweeps of one search


class Search:
    """On the channel that a frame graph saw: direct [F, K, M] and cascaded [F, K, G, M], shifted and shrunk."""

    def __init__(self, table: StateTable, effort: Effort, arrays: dict[str, Array], is_shrunk: bool) -> None:
        self.table = table
        self.effort = effort
        self.direct = arrays["direct"][0]
        self.cascaded = arrays["cascaded"][0]
        if not is_shrunk:
            self.direct = table.shifted(self.direct, self.cascaded)
            self.cascaded = table.radius * self.cascaded
        self.weights = arrays["weights"].astype(float)
        self.paths = self.cascaded.transpose(2, 0, 1, 3).reshape(self.cascaded.shape[2], -1)  # [G, F·K·M]
        antennas = self.direct.shape[-1]
        powers = abs(self.paths.reshape(len(self.paths), -1, antennas)) ** 2
        self.path_energies = powers @ np.ones(antennas, np.float32)  # [G, F·K]

    def best(self, phases: Array, precoder: Array) -> Array:
        """The best states [G] that it finds, from the graph's phases and W."""
        states, zeta = self.starts(phases, precoder)
        channels = self.combined(self.table.offsets[states])
        uplink = Uplink(channels, zeta, self.weights)
        uplink = Uplink(channels, next_powers(zeta, uplink.slope(), self.weights), self.weights)
        kept = _best_distinct(uplink.rate, self.effort.starts)
        return self.climb(states[kept], uplink, kept)

    def combined(self, reflections: Array) -> Array:
        """H [C, F, K, M] under reflections [C, G]."""
        reflected = (reflections.astype(np.complex64) @ self.paths).reshape(-1, *self.direct.shape)
        channels: Array = np.add(reflected, self.direct, dtype=complex)
        return channels

    def starts(self, phases: Array, precoder: Array) -> tuple[Array, Array]:
        """States [C, G] and their ζ [C, F, K]."""
        table = self.table
        rotations = self.effort.rotations
        _, users, elements, _ = self.cascaded.shape
        (designed,) = self.combined(phases)
        states = np.empty((rotations + users + len(table.spread), elements), int)
        states[:rotations] = table.at_angles(np.angle(phases) + _turns(rotations, elements))
        states[rotations : rotations + users] = self.alone(designed)
        states[rotations + users :] = table.spread[:, np.newaxis]

        shares = as_powers(self.weights)
        zeta = np.empty((len(states), *shares.shape))
        zeta[:rotations] = powers_of(designed, precoder, self.weights)
        for rotation in range(PLAIN_ROTATIONS + 1, rotations, 2):  # a walk seldom changes who is served
            zeta[rotation] = as_powers(self.weights * np.where(np.arange(users) == rotation // 2 % users, SLIGHTED, 1))
        zeta[rotations : rotations + users] = np.eye(users)[:, np.newaxis]
        zeta[rotations + users :] = shares
        return states, (zeta + REVIVAL * shares) / (1 + REVIVAL)

    def alone(self, designed: Array) -> Array:
        """The best states [K, G] for each user alone, with its beams held on the designed channel [F, K, M]."""
        beams = (self.weights[..., np.newaxis] * designed.conj()).astype(np.complex64)
        through = (self.cascaded @ beams[..., np.newaxis]).sum((0, 3))
        past = (self.direct * beams).sum((0, 2))
        corners = min(SWEPT_PER_ROTATION * self.effort.rotations, max(MAX_SWEPT // through.size, LEAST_SWEPT))
        return self.table.strongest(past, through, corners)

    def climb(self, states: Array, uplink: Uplink, picks: Array) -> Array:
        """The best states [G] on the walks from these [S, G], which are `picks` of the uplink's channels."""
        walks = np.arange(len(states))
        moves = _moves(min(SINGLES, states.shape[1]))
        rests_until = np.zeros(states.shape, int)
        best: Array = states[0].copy()
        best_rate = uplink.rate[picks[0]]
        zeta = uplink.zeta[picks]
        # Where each walk is among the uplink's channels: those of the starts, and later each walk's tried moves.
        place: tuple[Array, ...] = (picks,)
        for number in range(self.effort.rounds):
            channels = uplink.channels[place]
            slope = uplink.slope(place)
            zeta = next_powers(zeta, slope, self.weights)

            promise = self.promises(states, channels, slope)
            ranking = np.where(rests_until > number, np.inf, -promise.max(-1)).argsort()
            elements = ranking[:, : moves.shape[1]]
            chosen = walks[:, np.newaxis], elements
            before = states[chosen]
            neighbour = promise[chosen].argmax(-1)

            # Every move is tried, and the best one is made, even downhill.
            changes = (moves * self.table.steps[before, neighbour][:, np.newaxis]) @ self.paths[elements]
            tried = channels[:, np.newaxis] + changes.reshape(len(walks), -1, *self.direct.shape)
            uplink = Uplink(tried, zeta[:, np.newaxis], self.weights)
            made = uplink.rate.argmax(1)
            place = walks, made
            states[chosen] = np.where(moves[made], self.table.neighbours[before, neighbour], before)
            rests_until[chosen] = np.where(moves[made], number + 1 + REST, rests_until[chosen])

            rates = uplink.rate[place]
            if rates.max() > best_rate:
                best_rate = rates.max()
                best = states[rates.argmax()].copy()
        return best

    def promises(self, states: Array, channels: Array, slope: Array) -> Array:
        """What the rate gains, [S, G, neighbours], by a change δ: about 2 Re(δ · gradient) + |δ|² · curvature."""
        walks = len(states)
        gradient = (slope @ channels).reshape(walks, -1).conj().astype(np.complex64) @ self.paths.T
        curvature = slope.diagonal(0, -2, -1).real.reshape(walks, -1) @ self.path_energies.T
        steps = self.table.steps[states]
        promise: Array = 2 * (steps * gradient[..., np.newaxis]).real + abs(steps) ** 2 * curvature[..., np.newaxis]
        return promise


def _best_distinct(rates: Array, count: int) -> Array:
    """The indices of the highest rates. Starts of equal rate are most likely the same."""
    if count == 1:
        return np.array([rates.argmax()])
    order = np.argsort(-rates)
    distinct: Array = order[np.diff(rates[order], prepend=np.inf) < -1e-6 * abs(rates[order[0]])]
    return distinct[:count]


@lru_cache(maxsize=8)
def _turns(rotations: int, elements: int) -> Array:
    """What each rotation adds to each phase, [R, G] in rad. The first adds nothing."""
    rotation = np.arange(rotations)[:, np.newaxis]
    dither = (rotation * np.arange(1, elements + 1) ** 2 * GOLDEN) % 1 - 0.5
    turns: Array = 2 * np.pi * (rotation * GOLDEN + np.maximum(rotation + 1 - PLAIN_ROTATIONS, 0) / rotations * dither)
    return turns


@lru_cache(maxsize=SINGLES)
def _moves(count: int) -> Array:
    """Which of the `count` most promising changes each move makes, as booleans [moves, count]."""
    runs = [np.arange(count) < length for length in RUNS if length <= count]
    return np.array([*np.eye(count, dtype=bool), *runs])
