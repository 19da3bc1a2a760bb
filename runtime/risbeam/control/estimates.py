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


class Earlier(NamedTuple):
    channel: Channel
    energy: Array  # [U], of its cascaded channel


class Pool(NamedTuple):
    """What one frame makes of the estimates."""

    links: list[Links]  # that θ is designed on, oldest first
    channels: list[Channel]  # that went into those
    history: History  # for the next frame


class History(NamedTuple):
    """Estimates of one size."""

    length: int  # how many of the latest count
    latest: Channel | None = None
    terminals: Terminals = terminals_of(1, 1)
    earlier: tuple[Earlier, ...] = ()  # oldest first
    ages: Array = np.ones(1, int)  # [U]: how many of the latest are of the user who has each place now
    counted: Array = np.ones(1, int)  # [U]: how many of those came since the user last moved

    def pool(self, channel: Channel, terminals: Terminals, estimates: int) -> Pool:
        """With one more channel, as so many estimates: repeated if too few are stored, and averaged if too many."""
        if self.length == 1:
            return Pool([channel._links()] * estimates, [channel], self)
        grown = self._followed_by(channel, terminals)
        channels = [*(x.channel for x in grown.earlier), channel][-self.length :]
        means = _means(channels, grown.counted, terminals, estimates)
        beside_the_latest = max(self.length - 1, MOTION_LAGS) - 1
        history = grown._replace(earlier=grown.earlier[-beside_the_latest:])
        return Pool([means[index % len(means)] for index in range(estimates)], channels, history)

    def _followed_by(self, channel: Channel, terminals: Terminals) -> History:
        last = self.latest
        if last is None or last._sizes != channel._sizes or self.terminals.counts != terminals.counts:
            return History(self.length, channel, terminals)

        earlier = (*self.earlier, Earlier(last, _energy(last, terminals)))
        ages = np.where(_are_same_users(_overlaps(last, channel, terminals)), self.ages + 1, 1)
        counted = ages
        if len(earlier) >= MOTION_LAGS:
            counted = np.where(ages > MOTION_LAGS, np.minimum(ages, _steady_ages(earlier, channel, terminals)), ages)
        return History(self.length, channel, terminals, earlier, ages, counted)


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
    needed = np.clip(CHANCE / overlaps.shape[2] ** 0.5, LEAST_AGREEMENT, MOST_AGREEMENT)
    are_same: Array = together >= needed * at_most
    return are_same


def _steady_ages(earlier: tuple[Earlier, ...], latest: Channel, terminals: Terminals) -> Array:
    """[U]: how many of the latest estimates differ from the last by their noise, and not by the user's motion.

    Noise makes all lags differ alike, and motion makes the difference grow. So the line through the first two lags
    meets lag 0 at the noise, which is the nugget of a variogram (Matheron, "Principles of geostatistics", 1963).
    """
    overlaps = np.array([abs(_overlaps(x.channel, latest, terminals).sum(2)).sum(0) for x in reversed(earlier)])
    energies = np.array([x.energy for x in reversed(earlier)])
    likeness = overlaps / (np.sqrt(energies * _energy(latest, terminals)) + 1e-300)
    differences = (1 - likeness) / np.maximum(likeness, 1e-6)  # [lags, U], against the signal
    later = np.maximum(differences[1], np.median(differences[1:], 0))  # one lag may lie on a side lobe of the beam
    noise = np.maximum(2 * differences[0] - later, 0)
    # An older estimate takes less of the noise off the mean, so it may have moved less.
    lags = np.arange(1, len(earlier) + 1)[:, np.newaxis]
    allowed = noise * (1 + 1 / lags + DOUBT / latest._sizes.elements**0.5) + ROUNDING
    ages: Array = 1 + np.logical_and.accumulate(differences <= allowed).sum(0)
    return ages


def _means(channels: list[Channel], counted: Array, terminals: Terminals, most: int) -> list[Links]:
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


def _mean(channels: list[Channel], shares: Array, terminals: Terminals) -> Links:
    """With each channel's share [·, U] of each user's mean.

    An oscillator turns a user's whole channel between estimates, so each is first turned to the last one's phase.
    """
    *earlier, last = channels
    if not earlier:
        return last._links()
    phases = [np.angle(_overlaps(channel, last, terminals).sum(2)) for channel in earlier]
    phases.append(np.zeros_like(phases[0]))
    factors = [(share * np.exp(1j * phase))[:, terminals.owner] for share, phase in zip(shares, phases, strict=True)]
    direct = np.sum([factor[..., np.newaxis] * x._direct for factor, x in zip(factors, channels, strict=True)], 0)
    return Links(direct, weighted_sum([channel._paths for channel in channels], factors))
