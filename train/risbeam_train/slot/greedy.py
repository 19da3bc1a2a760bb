"""The served set of many users: they join one at a time, for as long as that raises the score.

One sweep of the Gram matrix serves one more user. What each other user's joining would then do to the MSEs follows
with no inverse.

Tensors are [S, F, rows, K]. A column is a candidate. A row is a member of the set that the candidate would make: the
users who are served, and then the candidate itself. A complex row is two real ones here.
"""

from __future__ import annotations

import torch
from torch import Tensor

from risbeam.radio.streams import SERVED_SHARE
from risbeam.radio.whitening import LOADING
from risbeam_train.algebra import TINY, parts
from risbeam_train.slot.trial import Trial, set_score, sinr_of, water_filled, water_level

AS_MATRIX = [[1.0, 0.0, 0.0, 1.0], [0.0, -1.0, 1.0, 0.0]]  # from x + jy to [[x, −y], [y, x]]


def greedy_sets(trial: Trial, starts: int, steps: int) -> tuple[Tensor, Tensor, Tensor]:
    """Each start's score [S, F, 1, 1], with its members as one-hot rows [S, F, steps, K] and their powers.

    Each start begins with another of the users who have the highest rates alone. Rows that it leaves over are zero.
    """
    served = ServedSet(trial)
    score, first = trial.best_alone(starts)
    served.add(first)
    sizes = score.new_tensor(range(2, steps + 1))
    for penalty in trial.penalty(sizes).chunk(steps - 1):
        score, user = torch.cat([served.scores() - penalty, score], -1).topk(1)  # the last choice is to add nobody
        served.add(trial.one_hot(user))
    return score.unsqueeze(-1), torch.cat(served.picks, -2), served.powers()


def expected_set_weight(trial: Trial) -> Tensor:
    """The weight [1, F, 1, 1] that the served set is likely to have. All sets are tried at it, so they share sweeps."""
    root_sum = trial.weights.sqrt().sum(-2, keepdim=True)
    users = root_sum * root_sum  # one who has next to no weight hardly counts
    return SERVED_SHARE * torch.minimum(trial.streams / users, users.new_tensor(1.0))


class ServedSet:
    def __init__(self, trial: Trial) -> None:
        self.set_weight = expected_set_weight(trial)
        self.gram = trial.gram / self.set_weight
        trial_snr = trial.snr * trial.weights / self.set_weight
        self.pivots = LOADING * trial_snr.mT + 1  # 1 + each candidate's SINR beside the served users
        self.waiting = trial.weights.mT  # 0 for a user who is served
        self.receivers = _ones_row(self.pivots)  # what the candidate's receiver takes of each member's matched filter
        self.mse = TINY * torch.ones_like(self.set_weight)  # of the members, before the candidate joins

        # One entry for each served user.
        self.picks: list[Tensor] = []
        self.weights: list[Tensor] = []
        self.gram_rows: list[Tensor] = []

    def scores(self) -> Tensor:
        """The score [S, F, K] if each candidate joined."""
        served = [weight.expand_as(self.waiting) for weight in self.weights]
        weights = torch.cat([*served, self.waiting], -2)
        sinr = sinr_of(self.mse + self._added_mse())
        level = water_level(weights, sinr, self.set_weight)
        return set_score(weights, sinr, level).squeeze(-2)

    def powers(self) -> Tensor:
        """Those of the served users, [S, F, members, 1]."""
        weights = torch.cat(self.weights, -2)
        sinr = sinr_of(self.mse[..., :-1, :])
        return water_filled(weights, sinr, water_level(weights, sinr, self.set_weight))

    def add(self, pick: Tensor) -> None:
        """Serve the user of a one-hot row [S, F, 1, K]. A row of zeros adds a member who counts for nothing."""
        mse = self.mse + self._added_mse() @ pick.mT
        self.mse = torch.cat([mse, TINY * torch.ones_like(mse[..., :1, :])], -2)
        self.picks.append(pick)
        self.weights.append(self.waiting @ pick.mT)
        self.gram_rows.append(parts((pick @ self.gram).squeeze(-2)))
        self.waiting = self.waiting - self.waiting * pick

        receiver = _as_matrix(self.receivers @ pick.mT)
        heard = receiver.mT @ torch.cat(self.gram_rows, -2)  # of each candidate, by the new user's receiver
        cancelled = heard * (self.pivots.reciprocal() @ pick.mT)
        pivots = self.pivots - (heard * cancelled).sum(-2, keepdim=True)
        self.pivots = torch.maximum(pivots, pivots.new_tensor(1.0))

        # The last row was each candidate's own, and is now the new user's.
        is_earlier = pivots.new_tensor([[1.0]] * (receiver.shape[-2] - 2) + [[0.0]] * 2)
        self.receivers = torch.cat([is_earlier * self.receivers - receiver @ cancelled, _ones_row(pivots)], -2)

    def _added_mse(self) -> Tensor:
        """What each candidate's joining adds to each member's MSE."""
        squares = self.receivers * self.receivers
        return squares.reshape(*squares.shape[:-2], -1, 2, squares.shape[-1]).sum(-2) / self.pivots


def _ones_row(like: Tensor) -> Tensor:
    """A complex row of ones, from a real one [..., 1, K]."""
    return torch.cat([torch.ones_like(like), torch.zeros_like(like)], -2)


def _as_matrix(column: Tensor) -> Tensor:
    """The real matrix [..., 2T, 2] that multiplies a complex row by a complex column [..., 2T, 1]."""
    return (column.reshape(-1, 2) @ column.new_tensor(AS_MATRIX)).reshape(*column.shape[:-1], 2)
