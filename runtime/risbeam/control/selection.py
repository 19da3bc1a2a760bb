"""The few users and subbands that stand for a whole cell in the frame graph."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.control.calls import FrameCall
from risbeam.radio.paths import ALL, Picks
from risbeam.support.arrays import Array


class Selection(NamedTuple):
    subbands: Picks
    users: Picks
    weights: Array  # [subbands, users], under which their rate stands for the cell's

    @property
    def is_whole(self) -> bool:
        """Whether it is a channel of one tone, with all its users."""
        return self.subbands is ALL and self.users is ALL


def select(call: FrameCall, subbands: int, users: int) -> Selection:
    """So many subbands and users, as the frame graph takes them. To it, each row of the channel is a user."""
    sizes = call.channel._sizes
    weights = call.terminals.row_weights(call.weights.values)
    if sizes.subbands == 1 and sizes.users == users:
        return Selection(ALL, ALL, weights)
    snr = call.row_gains() ** 2 * call.channel._user_energy()
    listed = ALL if sizes.users == users else shortlist(weights, snr, users)
    picks, picked_weights = representatives(weights[:, listed], snr[:, listed], subbands)
    return Selection(picks, listed, picked_weights)


def shortlist(weights: Array, snr: Array, count: int) -> Array:
    """The rising indices [count] of the users with the highest weighted rates alone. Both arrays are [F, K]."""
    promise = (weights / weights.max() * (np.log1p(snr) + 1e-200)).sum(0)  # any weight comes before none
    return np.sort(np.argsort(-promise, kind="stable")[:count])


def representatives(weights: Array, snr: Array, count: int) -> tuple[Array, Array]:
    """Indices [count] of scheduled subbands, and weights [count, K] under which their rate stands for the band's.

    `weights` and `snr` are [F, K]. Where no more than `count` are scheduled, all are taken and the rate is exact.
    """
    weights = weights / weights.max()
    scheduled = np.flatnonzero(weights.any(1))
    if len(scheduled) <= count:
        picks = np.resize(scheduled, count)
        repeats = np.bincount(picks)[picks, None]
        return picks, weights[picks] / repeats

    # What a user on a subband stands to gain from θ. In a deep fade, that is next to nothing.
    sensitivity = snr / (1 + snr)
    stakes = weights * (sensitivity / (sensitivity.max() or 1) + 1e-30)
    importance = stakes.sum(1)
    totals = stakes.sum(0)
    # Subbands of one user lie together, so that even steps meet each user in proportion.
    order = scheduled[np.argsort(weights[scheduled].argmax(1), kind="stable")]
    ends = importance[order].cumsum()

    # A user whom the even steps overlook gets a subband of its own.
    reserved: list[int] = []
    while True:
        steps = count - len(reserved)
        even = order[ends.searchsorted((np.arange(steps) + 0.5) / max(steps, 1) * ends[-1])]
        picks = np.append(even, reserved).astype(int)
        overlooked = np.where(stakes[picks].any(0), 0, totals)
        if not overlooked.any() or not steps:
            break
        reserved.append(int(stakes[:, overlooked.argmax()].argmax()))

    # Each pick counts alike, and then each user's stake is scaled to what it has in the whole band.
    seen = (stakes[picks] / importance[picks, None]).sum(0)
    scales = totals / np.where(seen > 0, seen, 1)
    return picks, weights[picks] / importance[picks, None] * scales
