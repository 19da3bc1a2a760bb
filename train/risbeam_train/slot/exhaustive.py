"""The served set of a few users. Scoring all sets side by side takes fewer steps than growing one."""

from __future__ import annotations

from itertools import product

from torch import Tensor

from risbeam.radio.streams import LEAST_SET_WEIGHT
from risbeam_train.algebra import diagonal, twice_along
from risbeam_train.inverse import loaded_inverse
from risbeam_train.slot.trial import Trial, set_score, sinr_of, water_filled, water_level


def every_set(trial: Trial) -> tuple[Tensor, Tensor]:
    """Each set's score [S, F, 1, 1], and its users' powers [S, F, K, 1]. An unserved user has none."""
    users = trial.weights.shape[-2]
    _nobody, *sets = product((0.0, 1.0), repeat=users)
    is_member = trial.weights.new_tensor(sets).flip(-1).reshape(-1, 1, users, 1)  # in the order of the C

    weights = is_member * trial.weights
    set_weight = weights.sum(-2, keepdim=True) + LEAST_SET_WEIGHT
    gram = trial.gram * twice_along(is_member * is_member.mT)
    inverse = loaded_inverse(gram, set_weight.expand_as(weights))
    sinr = sinr_of(set_weight * diagonal(inverse.rows))
    level = water_level(weights, sinr, set_weight)
    scores = set_score(weights, sinr, level) - trial.penalty(is_member.sum(-2, keepdim=True))
    return scores, water_filled(weights, sinr, level)
