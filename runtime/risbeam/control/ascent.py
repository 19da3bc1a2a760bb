"""The ascent: several settings of the surface race up the rate of the whole cell, and the best go on.

Each step follows the gradient on another comb of subbands, with momentum. A racer moves inside the convex hull of the
surface's states, where it can pass from one local optimum to another, and is rounded only at the end.
controller/ascent.c is the twin of this file.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from risbeam.bundles.effort import Race
from risbeam.control.combs import Combs
from risbeam.radio.duality import Duality
from risbeam.radio.paths import Links
from risbeam.radio.states import GOLDEN
from risbeam.radio.surface import Surface
from risbeam.support.arrays import Array

AIMING_STEPS = 3  # before the race, in which each racer aims the surface at some of the users
AIMING_STRIDE = 2.0  # the length of each
PAIRED_USERS = 4  # more have too many pairs
AIMED_AT_ALL = 6  # racers, before any keeps to a pair
FIRST_MODULUS = 0.6  # the racers start well inside the hull
MOMENTUM = 0.6
LAST_STRIDE = 0.05  # of an average element's move
OUTWARD_PULL = 0.15  # in the last step. It grows as the square of the progress, and drives the racers to the states
SCORE_MEMORY = 0.5  # a racer's score is its rate on the latest combs


@dataclass(frozen=True)
class Landscape:
    """The weighted sum rate, as a function of each group's offset. A group reflects centre + gain · offset."""

    links: Links
    combs: Combs
    surface: Surface
    duality: Duality
    dtype: type[np.complexfloating]  # of the products with the links

    def visit(self, offsets: Array, places: Array, weights: Array) -> tuple[Array, Array]:
        """The rates [R] and the gradients [R, G] of racers [R, G], on a comb [C] with weights [C, R or 1, K]."""
        direct, paths = self.links.on(self.combs.scheduled[places])
        gains = self.combs.gains[places, np.newaxis, :, np.newaxis]
        reflected = paths.reflected(self.surface.reflections(offsets).astype(self.dtype))
        channels = gains * (direct[:, np.newaxis] + reflected)
        rates, of_channels = self.duality.rate_and_gradient(channels, weights)
        of_elements = paths.pulled_back((gains * of_channels).astype(self.dtype))
        return rates.sum(0), self.surface.of_groups(of_elements)


def ascend(landscape: Landscape, race: Race, groups: int, starts: list[Array]) -> Array:
    """The winner's offsets [G]. The first racers start from these phases [G], and the others aim first."""
    owner = landscape.duality.terminals.owner
    aims, served = _roles(landscape.combs.promising_users, race.racers - len(starts))
    aimed = _aimed(landscape, aims[:, owner], groups, race.visits // race.racers)
    offsets = FIRST_MODULUS * np.vstack([*starts, aimed])
    is_served = np.vstack([np.ones((len(starts), len(owner)), bool), served[:, owner]])
    velocities = np.zeros_like(offsets)
    scores = np.zeros(len(offsets))
    fields = race.fields()
    for step, racers in enumerate(fields):
        if racers < len(offsets):
            best = np.argsort(-scores, kind="stable")[:racers]
            offsets = offsets[best]
            is_served = is_served[best]
            velocities = velocities[best]
            scores = scores[best]
        places, weights = landscape.combs.comb(race.visits // racers, AIMING_STEPS + step)
        rates, gradients = landscape.visit(offsets, places, is_served * weights[:, np.newaxis])
        scores = SCORE_MEMORY * scores + rates

        progress = step / (len(fields) - 1)
        stride = (1 - progress) * race.stride_percent / 100 + progress * LAST_STRIDE
        velocities = MOMENTUM * velocities + _of_mean_length_1(gradients)
        offsets = landscape.surface.onto_hull((1 + OUTWARD_PULL * progress**2) * offsets + stride * velocities)
    winner: Array = offsets[0]
    return winner


def _roles(promising_users: Array, count: int) -> tuple[Array, Array]:
    """Whom each of so many racers serves while it aims, and whom in the race, as booleans [R, U].

    Up to three in four aim at one user each. The others aim at all, and so find hills on which users share the surface.
    Of a few users, each pair also has a racer that keeps to it. The powers would miss it where users share directions.
    """
    users = len(promising_users)
    loners = min(users, count - count // 4)
    pairs = combinations(promising_users, 2) if users <= PAIRED_USERS else ()
    served = np.ones((count, users), bool)
    for racer, pair in zip(range(loners + AIMED_AT_ALL, count), pairs, strict=False):
        served[racer] = np.isin(np.arange(users), pair)
    aims = served.copy()
    aims[:loners] = np.arange(users) == promising_users[:loners, np.newaxis]
    return aims, served


def _aimed(landscape: Landscape, aims: Array, groups: int, teeth: int) -> Array:
    """Phases [R, G] for the rows [R, K] that each racer aims at. Each climbs from its own chirp, with even powers."""
    terminals = landscape.duality.terminals
    with_even_powers = replace(landscape, duality=Duality(terminals, streams=terminals.rows, iterations=0))
    turns = np.outer(np.arange(1, len(aims) + 1), np.arange(groups) ** 2) * GOLDEN % 1
    phases: Array = np.exp(2j * np.pi * turns)
    for step in range(AIMING_STEPS):
        places, weights = landscape.combs.comb(teeth, step)
        _, gradients = with_even_powers.visit(phases, places, aims * weights[:, np.newaxis])
        phases += AIMING_STRIDE * _of_mean_length_1(gradients)
        phases /= abs(phases) + 1e-30
    return phases


def _of_mean_length_1(gradients: Array) -> Array:
    scaled: Array = gradients * (gradients.shape[1] / (abs(gradients).sum(1, keepdims=True) + 1e-30))
    return scaled
