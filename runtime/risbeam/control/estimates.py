"""The stored channel estimates, and how they become those that θ is designed on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.radio.channel import Channel
from risbeam.radio.paths import Links, element_overlaps, weighted_sum
from risbeam.radio.terminals import Terminals, terminals_of
from risbeam.support.arrays import Array

# Two estimates are of one user where their elements agree in phase, from 0 to 1, by more than chance would have it.
CHANCE = 2.5  # over √N: unrelated users pass this once in some hundred times
LEAST_AGREEMENT = 0.3  # above the side lobes of two users in line of sight
MOST_AGREEMENT = 0.6  # an estimate with as much noise as signal still reaches it
DOUBT = 4  # over √N: by this share, chance changes the difference between two estimates
ROUNDING = 1e-5  # in that difference
MOTION_LAGS = 2  # earlier estimates that it takes to tell motion from noise


class Stored(NamedTuple):
    channel: Channel
    energy: Array  # [U], of its cascaded channel


class Turned(NamedTuple):
    channel: Channel
    turn: Array  # [F, U], of modulus 1


class Pool(NamedTuple):
    """What one frame makes of the estimates."""

    links: list[Links]  # that θ is designed on, oldest first
    channels: list[Channel]  # that went into those
    history: History  # for the next frame


class History(NamedTuple):
    """Estimates of one size."""

    length: int  # how many of the latest count
    terminals: Terminals = terminals_of(1, 1)
    stored: tuple[Stored, ...] = ()  # oldest first
    ages: Array = np.ones(1, int)  # [U]: how many of the latest are of the user who has each place now

    def pool(self, channel: Channel, terminals: Terminals, estimates: int) -> Pool:
        """With one more channel, as so many estimates: repeated if too few are stored, and averaged if too many."""
        if self.length == 1:
            return Pool([channel._links()] * estimates, [channel], self)
        is_alike = self.terminals.counts == terminals.counts
        earlier = [x for x in self.stored if is_alike and x.channel._sizes == channel._sizes]
        stored = [*earlier, Stored(channel, _energy(channel, terminals))]
        overlaps = [_overlaps(x.channel, channel, terminals) for x in earlier]
        totals = [of_elements.sum(2) for of_elements in overlaps]

        ages = np.ones(terminals.users, int)
        if earlier:
            ages = np.where(_are_same_users(overlaps[-1]), self.ages + 1, ages)
        counted = ages  # [U]: how many of those came since the user last moved
        if len(earlier) >= MOTION_LAGS:
            counted = np.where(ages > MOTION_LAGS, np.minimum(ages, _steady_ages(stored, totals)), ages)

        # An oscillator turns a user's whole channel between estimates, so each is turned to the latest's phase.
        turns = [np.exp(1j * np.angle(total)) for total in totals]
        turns.append(np.ones((channel._sizes.subbands, terminals.users)))
        turned = [Turned(x.channel, turn) for x, turn in zip(stored, turns, strict=True)][-self.length :]
        means = _means(turned, counted, terminals, estimates)
        history = History(self.length, terminals, tuple(stored[-max(self.length - 1, MOTION_LAGS) :]), ages)
        return Pool([means[index % len(means)] for index in range(estimates)], [x.channel for x in turned], history)


def _overlaps(first: Channel, second: Channel, terminals: Terminals) -> Array:
    """[F, U, N], of the cascaded channels. They have N times the entries of the direct link, and θ acts on them."""
    return terminals.summed(element_overlaps(first._paths, second._paths), 1)


def _energy(channel: Channel, terminals: Terminals) -> Array:
    """[U], of the cascaded channel."""
    return terminals.summed(channel._paths.energy().sum(0), 0)


def _are_same_users(overlaps: Array) -> Array:
    """Booleans [U], from the overlaps [F, U, N] of two estimates."""
    together = abs(overlaps.sum(2)).sum(0)
    at_most = abs(overlaps).sum((0, 2))
    needed = min(max(CHANCE / overlaps.shape[2] ** 0.5, LEAST_AGREEMENT), MOST_AGREEMENT)
    are_same: Array = together >= needed * at_most
    return are_same


def _steady_ages(stored: list[Stored], totals: list[Array]) -> Array:
    """[U]: how many of the latest estimates differ from the last by their noise, and not by the user's motion.

    `totals` has each earlier estimate's overlap [F, U] with the last.

    Noise makes all lags differ alike, and motion makes the difference grow. So the line through the first two lags
    meets lag 0 at the noise, which is the nugget of a variogram (Matheron, "Principles of geostatistics", 1963).
    """
    *earlier, latest = stored
    overlaps = abs(np.array(totals[::-1])).sum(1)
    energies = np.array([x.energy for x in reversed(earlier)])
    likeness = overlaps / (np.sqrt(energies * latest.energy) + 1e-300)
    differences = (1 - likeness) / np.maximum(likeness, 1e-6)  # [lags, U], against the signal
    later = differences[1]
    if len(earlier) > MOTION_LAGS:  # one lag may lie on a side lobe of the beam
        later = np.maximum(later, np.median(differences[1:], 0))
    noise = np.maximum(2 * differences[0] - later, 0)
    # An older estimate takes less of the noise off the mean, so it may have moved less.
    lags = np.arange(1, len(earlier) + 1)[:, np.newaxis]
    allowed = noise * (1 + 1 / lags + DOUBT / latest.channel._sizes.elements**0.5) + ROUNDING
    ages: Array = 1 + np.logical_and.accumulate(differences <= allowed).sum(0)
    return ages


def _means(channels: list[Turned], counted: Array, terminals: Terminals, most: int) -> list[Links]:
    """Up to so many means, which take the channels in turns. Only each user's latest `counted` [U] go into them."""
    lags = np.arange(len(channels))[::-1]
    is_counted = lags[:, np.newaxis] < counted  # [channels, U]
    means = []
    for first in range(min(most, len(channels))):
        members = channels[first::most]
        counts = is_counted[first::most]
        is_new = ~counts.any(0)
        if is_new.any():  # the latest estimate stands in for those from before a user came
            members.append(channels[-1])
            counts = np.vstack([counts, is_new])
        means.append(_mean(members, counts / counts.sum(0), terminals))
    return means


def _mean(channels: list[Turned], shares: Array, terminals: Terminals) -> Links:
    """With each channel's share [·, U] of each user's mean."""
    if len(channels) == 1:
        return channels[0].channel._links()
    factors = [(share * x.turn)[:, terminals.owner] for share, x in zip(shares, channels, strict=True)]
    direct = sum(factor[..., np.newaxis] * x.channel._direct for factor, x in zip(factors, channels, strict=True))
    return Links(np.asarray(direct), weighted_sum([x.channel._paths for x in channels], factors))
