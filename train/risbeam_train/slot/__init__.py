"""DualNet's slot update: choose whom to serve, share the power by water-filling, and take W from one inverse.

Nothing in it is trained. c/templates/slot has its twin in C.
"""

from __future__ import annotations

import torch
from torch import Tensor

from risbeam_train.algebra import Complex, normalise
from risbeam_train.cell import rates, shares
from risbeam_train.network import Precoding
from risbeam_train.slot.exhaustive import every_set
from risbeam_train.slot.greedy import greedy_sets
from risbeam_train.slot.trial import Trial
from risbeam_train.uplink import Uplink


def exhaustive_slot(channel: Complex, weights: Tensor, streams: Tensor) -> Precoding:
    """W with at most `streams` [1] beams, for a few users' H [1, F, K, M] and weights [1, F, K, 1] that sum to 1."""
    trial = Trial(channel, weights, streams)
    (powers,) = _of_the_best(*every_set(trial))
    return _at_least_alone(trial, _precode(channel, weights, powers))


def greedy_slot(channel: Complex, weights: Tensor, streams: Tensor, starts: int, steps: int) -> Precoding:
    """Likewise for any K ≥ `starts`, with `streams` ≤ `steps`. Only the served users' block is inverted."""
    trial = Trial(channel, weights, streams)
    picks, powers = _of_the_best(*greedy_sets(trial, starts, steps))
    served = _precode(picks @ channel, picks @ weights, powers)
    return _at_least_alone(trial, Precoding(picks.mT @ served.precoder, picks.mT @ served.sinr))


def _of_the_best(scores: Tensor, *of_sets: Tensor) -> list[Tensor]:
    """From each tensor [S, F, ·, ·], the set with the highest of the scores [S, F, 1, 1] on each subband."""
    best = scores.topk(1, -4)[1]
    return [x.gather(-4, best.expand_as(x[..., :1, :, :, :])) for x in of_sets]


def _precode(channel: Complex, weights: Tensor, powers: Tensor) -> Precoding:
    """The powers go into the channel, so that a user who has none gets a beam of exactly zero."""
    powered = channel * _root(shares(powers))
    return Precoding.of(channel, Uplink(powered, torch.ones_like(powers), weights).precoder())


def _root(powers: Tensor) -> Tensor:
    """With a gradient of 0 at 0, where the true one is infinite."""
    if not powers.requires_grad:
        return powers.sqrt()
    return torch.where(powers > 0, powers.clamp(min=1e-30).sqrt(), 0.0)


def _at_least_alone(trial: Trial, designed: Precoding) -> Precoding:
    """The scores are estimates, so a set's true rate may be under that of the best user alone."""
    alone_rate, pick = trial.best_alone(1)
    alone = Precoding(normalise(pick.mT * trial.channel), pick.mT * trial.snr)
    is_better = (trial.weights * rates(designed.sinr)).sum(-2, keepdim=True) > alone_rate.unsqueeze(-1)
    return Precoding(*(torch.where(is_better, *pair) for pair in zip(designed, alone, strict=True)))
