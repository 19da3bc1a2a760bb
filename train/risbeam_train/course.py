"""From the train command's options to a network and the channels that it learns from."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risbeam.cli.cells import chosen_cell, refuse_given
from risbeam.cli.channel_files import ChannelOptions
from risbeam.radio.sizes import Sizes
from risbeam.simulation.drops import Batch
from risbeam.support.errors import InputError
from risbeam_train import lessons
from risbeam_train.checkpoint import Checkpoint, load
from risbeam_train.network import Network
from risbeam_train.recipes import Recipe, recipe_named
from risbeam_train.training import new_network

MAX_HELD_BYTES = 2**32


class Course(NamedTuple):
    recipe: Recipe
    network: Network
    source: lessons.Source
    held_out: list[lessons.Lesson]


def plan_course(
    name: str, overrides: dict[str, Any], channels: ChannelOptions, site: Path | None, init: str | None
) -> Course:
    recipe = recipe_named(name)
    start = load(init) if init else None
    if start:
        recipe = in_the_shape_of(start, recipe, init)
    if not channels.from_files() and channels.user_antennas:
        raise InputError("--user-antennas is for channel files: a network takes each antenna for a user")
    if not channels.files and not site:
        recipe = replace(recipe, **overrides, power_dbm=channels.power_dbm)
        network = first_network(recipe, start, init)
        return Course(recipe, network, *lessons.simulated(recipe, network.estimates))

    if channels.files:
        reason = "is for simulated channels: those in files have their own sizes"
        refuse_given(overrides | {"site": site}, reason, ("site", *Sizes._fields))
        sizes, batch = whitened(channels)
        material = partial(lessons.split, batch)
    else:
        cell = chosen_cell(overrides | {"site": site, "power_dbm": channels.power_dbm})
        sizes = cell.sizes()
        material = partial(lessons.at_site, cell)
    # A network whose parameters are tied to M pads a smaller array.
    sizes = sizes._replace(antennas=max(sizes.antennas, recipe.network().antennas or 1))
    recipe = replace(recipe, **overrides, **sizes._asdict())
    network = first_network(recipe, start, init)
    return Course(recipe, network, *material(recipe, network))


def in_the_shape_of(start: Checkpoint, recipe: Recipe, init: str | None) -> Recipe:
    """The recipe, with the layers of the model that it starts from."""
    theirs = start.recipe
    if theirs.algorithm != recipe.algorithm:
        raise InputError(f"--init {init} is a {theirs.algorithm} model, and {recipe.name} is a {recipe.algorithm} one")
    has_usual_antennas = start.network.antennas == recipe.network().antennas
    antennas = None if has_usual_antennas else start.network.antennas
    return replace(
        recipe, iterations=theirs.iterations, width=theirs.width, refinements=theirs.refinements, antennas=antennas
    )


def first_network(recipe: Recipe, start: Checkpoint | None, init: str | None) -> Network:
    network = new_network(recipe)
    if start:
        try:
            network.load_state_dict(start.network.state_dict())
        except RuntimeError:
            antennas = f" and {start.network.antennas} antennas" if start.network.antennas else ""
            raise InputError(
                f"--init {init} has parameters for {start.recipe.iterations} iterations{antennas}: "
                "keep to those, or train from scratch"
            ) from None
    return network


def whitened(channels: ChannelOptions) -> tuple[Sizes, Batch]:
    """All samples of the files in memory, with each antenna of a user as a user."""
    count, sizes, terminals, samples = channels.samples()
    if 8 * count * math.prod(sizes) > MAX_HELD_BYTES:
        raise InputError(
            f"{count:,} samples take more than the limit of {MAX_HELD_BYTES:,} bytes: "
            "pick fewer with an index, as in H[:10000]:SKNM"
        )
    leading = count, sizes.subbands, sizes.users
    direct = np.empty((*leading, sizes.antennas), np.complex64)
    cascaded = np.empty((*leading, sizes.elements, sizes.antennas), np.complex64)
    weights = np.empty(leading)
    for index, (sample, _) in enumerate(samples):
        direct[index] = sample.direct
        cascaded[index] = sample.cascaded
        weights[index] = terminals.of_rows(sample.weights)
    return sizes, Batch(direct, cascaded, weights)
