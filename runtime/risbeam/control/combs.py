"""A frame's band as the race sees it: the gains that whiten it, and combs of its subbands that stand for all."""

from __future__ import annotations

import numpy as np

from risbeam.control.calls import FrameCall
from risbeam.radio.states import GOLDEN
from risbeam.radio.whitening import design_scales, row_energy
from risbeam.support.arrays import Array

LEAST_STAKE = 1e-3  # of the largest. A user with less at stake draws fewer picks than the others
LEAST_LIKENESS = 0.5  # as a correlation. A strong line of sight gives more, and echoes alone far less


class Combs:
    """Below, F counts the subbands that are not idle."""

    def __init__(self, call: FrameCall) -> None:
        terminals = call.terminals
        self.paths = call.channel._paths
        self.scheduled = np.flatnonzero(call.weights.values.any(1))  # [F], among all subbands
        energy = terminals.summed(call.channel._user_energy(), 1)[self.scheduled]
        gains, weights = design_scales(call.budget.gains, energy, call.weights.values[self.scheduled])
        self.gains = np.broadcast_to(gains, energy.shape)[:, terminals.owner]  # [F, K]
        self.weights = weights[:, terminals.owner]  # [F, K]

        snr = gains**2 * energy
        self.promising_users = np.argsort(-(weights * np.log1p(snr)).sum(0), kind="stable")  # [U], the best alone first
        # What a user on a subband stands to gain from θ. In a deep fade, that is next to nothing.
        stakes = weights * (snr / (1 + snr) + 1e-30)
        totals = stakes.sum(0)
        # Each user draws about as many picks, so that one with few subbands is not overlooked.
        chances = stakes @ (1 / (totals + LEAST_STAKE * totals.max()))  # [F]
        self.ends = chances.cumsum()
        self.weights_by_chance = self.weights / chances[:, np.newaxis]

    def comb(self, count: int, turn: int) -> tuple[Array, Array]:
        """The places [C] of up to `count` subbands, and weights [C, K] under which their rate stands for the band's.

        This is systematic sampling, with the estimator of Horvitz and Thompson (1952). Each turn shifts the comb.
        """
        if count >= len(self.scheduled):
            return np.arange(len(self.scheduled)), self.weights
        spacing = self.ends[-1] / count
        places = self.ends.searchsorted((np.arange(count) + (turn + 1) * GOLDEN % 1) * spacing)
        return places, spacing * self.weights_by_chance[places]

    def has_unlike_subbands(self) -> bool:
        """Whether the paths through the surface on two subbands, half the band apart, have little in common."""
        if len(self.scheduled) == 1:
            return False
        places, _ = self.comb(2, 0)
        first, second = self.paths.cascaded(self.scheduled[places]).astype(complex).reshape(2, len(self.gains[0]), -1)
        shared = abs(np.einsum("ki,ki->k", first, second.conj())).sum()
        return bool(shared < LEAST_LIKENESS * np.sqrt(row_energy(first)) @ np.sqrt(row_energy(second)))

    def typical_subband(self) -> int:
        (place,), _ = self.comb(1, 0)
        return int(self.scheduled[place])
