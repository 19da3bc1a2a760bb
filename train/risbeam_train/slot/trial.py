"""How a set of users is scored without designing its W.

In the virtual uplink, each member gets a *trial power*: its weight α over the *set weight*. A member's SINR under
those powers says how much gain the others leave it, and the set's score is its rate after water-filling.
"""

from __future__ import annotations

import torch
from torch import Tensor
from torch.nn.functional import embedding, leaky_relu

from risbeam.radio.streams import LEAST_SINR
from risbeam_train.algebra import TINY, Complex, embed, energy, identity_like
from risbeam_train.cell import rates

PENALTY = 1e12  # on a set with too many members, or with one whom water-filling leaves without power


class Trial:
    """H [1, F, K, M] with weights α [1, F, K, 1] that sum to 1, and a limit of `streams` [1]."""

    def __init__(self, channel: Complex, weights: Tensor, streams: Tensor) -> None:
        self.channel = channel
        self.weights = weights
        self.streams = streams
        self.snr = energy(channel)
        weighted = channel * weights.sqrt()
        self.gram = weighted @ embed(weighted).mT

    def one_hot(self, user: Tensor) -> Tensor:
        """The rows [..., 1, K] that pick users [..., 1]. User K is nobody, and gets zeros."""
        eye = identity_like(self.weights)
        return embedding(user, torch.cat([eye, 0 * eye[:1]]))

    def best_alone(self, count: int) -> tuple[Tensor, Tensor]:
        """The highest rates [count, F, 1] that users have alone, in nats, and those users as one-hot rows."""
        alone, users = (self.weights * rates(self.snr)).squeeze(-1).topk(count)
        return alone.transpose(-3, -1), self.one_hot(users.transpose(-3, -1))

    def penalty(self, size: Tensor) -> Tensor:
        """What a set of this size loses of its score, for having more members than there may be streams."""
        return PENALTY * (size - self.streams).relu()


def set_score(weights: Tensor, sinr: Tensor, level: Tensor) -> Tensor:
    """The rate [..., 1, ·] in nats of sets whose members lie along the last axis but one."""
    member_rates = (level * sinr).log()
    return (weights * leaky_relu(member_rates, PENALTY)).sum(-2, keepdim=True)


def sinr_of(mse: Tensor) -> Tensor:
    return torch.maximum(mse.reciprocal() - 1, mse.new_tensor(LEAST_SINR))


def water_level(weights: Tensor, sinr: Tensor, set_weight: Tensor) -> Tensor:
    """The ν at which the members' powers α (ν − 1/SINR) / set_weight sum to 1."""
    ground = (weights / sinr).sum(-2, keepdim=True)
    return (set_weight + ground) / (weights.sum(-2, keepdim=True) + TINY)


def water_filled(weights: Tensor, sinr: Tensor, level: Tensor) -> Tensor:
    """The members' powers, up to a common factor."""
    return weights * (level - sinr.reciprocal()).relu()
