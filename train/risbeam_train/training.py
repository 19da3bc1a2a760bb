"""Unsupervised training on the weighted sum rate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
import torch

from risbeam.simulation.drops import Batch
from risbeam_train.algebra import TINY
from risbeam_train.cell import Cell, band_rate, rates, receive, shares
from risbeam_train.lessons import Lesson, Source
from risbeam_train.network import Network
from risbeam_train.quantizer import soft_quantize
from risbeam_train.recipes import Recipe

HARD = 1e6  # a sharpness at which the soft quantizer rounds
FINE_TUNING_PACE = 0.15  # of the learning rates
WARM_UP = 0.1  # of the steps


def new_network(recipe: Recipe) -> Network:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(recipe.seed)
        return recipe.network()


def cells(network: Network, lesson: Lesson) -> tuple[list[Cell], Cell]:
    def cell(batch: Batch) -> Cell:
        return Cell(*network.pairs(batch))

    estimates = [cell(batch) for batch in lesson.estimates]
    return estimates, estimates[0] if lesson.fresh is lesson.estimates[0] else cell(lesson.fresh)


def train(network: Network, recipe: Recipe, source: Source, fine_tune: bool = False) -> Iterator[None]:
    """Take the recipe's steps, and yield after each. Fine-tuning is gentler, and skips any annealing."""
    rng = np.random.default_rng([recipe.seed, 0])
    pace = FINE_TUNING_PACE if fine_tune else 1.0
    groups = [{"params": [p], "lr": pace * network.learning_rate(name)} for name, p in network.named_parameters()]
    optimizer = torch.optim.Adam(groups, betas=(0.9, 0.99))

    def rise_and_fall(step: int) -> float:
        done = (step + 0.5) / max(recipe.steps, 1)
        return min(done / WARM_UP, 0.5 + 0.5 * math.cos(math.pi * done))

    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, rise_and_fall)
    for step in range(recipe.steps):
        optimizer.zero_grad()
        lesson = source(rng, recipe.batch, network.estimates)
        score = network.score(*cells(network, lesson), recipe.bits, 1.0 if fine_tune else step / recipe.steps)
        torch.autograd.backward(-score.mean())
        # A few samples sit where an element's phase is undefined, and their gradients dwarf the rest.
        if not torch.nn.utils.clip_grad_norm_(network.parameters(), 0.05).isfinite():
            optimizer.zero_grad()
        optimizer.step()
        schedule.step()
        yield


@torch.no_grad()
def mean_rate(network: Network, lessons: Iterable[Lesson], bits: int | None) -> float:
    """The weighted sum rate in bit/s/Hz of the best start. W is solved again if θ is rounded or H is new."""
    found = []
    for lesson in lessons:
        estimates, fresh = cells(network, lesson)
        theta, precoder, sinr = network.frame(estimates)
        best = band_rate(sinr, estimates[0].weights).argmax(-1)[..., None, None, None, None]
        channel = fresh.combined(soft_quantize(theta.take_along_dim(best, -4), bits, HARD))
        if bits or network.estimates > 1:
            sinr = network.slot(channel, shares(fresh.weights + TINY)).sinr
        else:
            sinr = receive(channel, precoder.take_along_dim(best, -4)).sinr
        # A cell scales its weights to a sum of 1, and the rate is stated for those that were given.
        weights = sinr.new_tensor(lesson.fresh.weights)[..., None, :, :, None]
        found.append((weights * rates(sinr)).nan_to_num().sum((-2, -1)).amax(-2).mean(-1).flatten())
    return float(torch.cat(found).mean()) / math.log(2)
