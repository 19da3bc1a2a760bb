"""What a training step sees: from the simulated mixes, from one scenario, or from the user's files."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from risbeam.radio.whitening import design_scales, user_energy
from risbeam.simulation.cell import Cell
from risbeam.simulation.drops import Batch, Drops
from risbeam.simulation.scenario import Scenario
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam_train.mixes import paper_like, wide
from risbeam_train.network import Network
from risbeam_train.recipes import Recipe

MAX_ERROR = 0.5  # ImCSI trains with ϱ drawn from [0, MAX_ERROR]
FRESH_DRAWS = 8
HELD_OUT_LESSONS = 25


class Lesson(NamedTuple):
    """Whitened estimates, and the channels that the design meets: one draw, or several on a new first axis."""

    estimates: list[Batch]
    fresh: Batch


Source = Callable[[np.random.Generator, int, int], Lesson]  # from a generator, the samples and the estimates


def from_channels(choose: Callable[[np.random.Generator, int], Batch | Drops]) -> Source:
    """`choose` draws a number of whitened channels."""

    def source(rng: np.random.Generator, count: int, estimates: int) -> Lesson:
        channels = choose(rng, count)
        if estimates == 1:
            known = channels.draw(rng)
            return Lesson([known], known)
        error = rng.uniform(0, MAX_ERROR)
        draws = [channels.draw(rng, error) for _ in range(estimates + FRESH_DRAWS)]
        return Lesson(draws[:estimates], Batch(*map(np.stack, zip(*draws[estimates:], strict=True))))

    return source


def from_scenarios(choose: Callable[[np.random.Generator], Scenario]) -> Source:
    def drop(rng: np.random.Generator, count: int) -> Drops:
        scenario = choose(rng)
        return scenario.drop(rng, count).scaled(scenario.whitening)

    return from_channels(drop)


def simulated(recipe: Recipe, estimates: int) -> tuple[Source, list[Lesson]]:
    """The recipe's source, and held-out lessons."""
    return with_held_out(from_recipe(recipe), recipe, estimates)


def with_held_out(source: Source, recipe: Recipe, estimates: int) -> tuple[Source, list[Lesson]]:
    """Those come from a stream of their own."""
    rng = np.random.default_rng([recipe.seed, 1])
    return source, [source(rng, 8, estimates) for _ in range(HELD_OUT_LESSONS)]


def split(batch: Batch, recipe: Recipe, network: Network) -> tuple[Source, list[Lesson]]:
    """A source of four fifths of these whitened channels, and the other fifth as held-out lessons."""
    samples, subbands, _ = batch.weights.shape
    if samples < 2:
        raise InputError("training needs at least 2 samples, as some are held out, and the files hold 1")
    rng = np.random.default_rng([recipe.seed, 1])
    held, kept = np.split(rng.permutation(samples), [max(samples // 5, 1)])

    def among(allowed: Array, prepared: Callable[[Batch], Batch] = lambda batch: batch) -> Source:
        def choose(rng: np.random.Generator, count: int) -> Batch:
            """Some of the samples, on as many subbands as the network designs on."""
            rows = rng.choice(allowed, min(count, len(allowed)), replace=False)
            columns = rng.choice(subbands, min(subbands, network.subbands), replace=False)
            return prepared(Batch(*(x[np.ix_(rows, columns)] for x in batch)))

        return from_channels(choose)

    groups = np.array_split(held, math.ceil(len(held) / 8))[: 8 * HELD_OUT_LESSONS]
    held_out = [among(group)(rng, len(group), network.estimates) for group in groups]
    # A held-out design is scored on the true channel, with the true weights.
    held_out = [Lesson(list(map(in_design_range, x.estimates)), x.fresh) for x in held_out]
    return among(kept, in_design_range), held_out


def at_site(site: Cell, recipe: Recipe, network: Network) -> tuple[Source, list[Lesson]]:
    """As `simulated`, with each antenna of a user as a user."""

    def choose(rng: np.random.Generator, count: int) -> Batch:
        if site.subbands > 1:  # so that a step takes about as long
            count = max(count // network.subbands, 1)
        batch = site.draw(rng, count).scaled(site.whitening)
        columns = rng.choice(site.subbands, min(site.subbands, network.subbands), replace=False)
        batch = batch._replace(weights=site.terminals.of_rows(batch.weights))
        return in_design_range(Batch(*(x[:, columns] for x in batch)))

    return with_held_out(from_channels(choose), recipe, network.estimates)


def in_design_range(batch: Batch) -> Batch:
    """Whitened channels as the controller would give them to a graph."""
    gains, weights = design_scales(np.ones(1), user_energy(batch.direct, batch.cascaded), batch.weights)
    return batch.scaled(gains)._replace(weights=weights)


def from_recipe(recipe: Recipe) -> Source:
    """The recipe's mix, with whatever it fixes held. A power in dBm only has a meaning in the paper's cell."""
    fixed: dict[str, Any] = {
        name: value
        for name in ("users", "antennas", "elements", "subbands", "power_dbm")
        if (value := getattr(recipe, name)) is not None
    }
    if recipe.algorithm.startswith("dualnet") and recipe.power_dbm is None:
        return from_channels(lambda rng, count: wide(rng, count, **fixed))
    return from_scenarios(lambda rng: replace(paper_like(rng), **fixed))
