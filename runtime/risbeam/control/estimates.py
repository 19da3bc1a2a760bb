"""The stored channel estimates, and how they become those that θ is designed on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.radio.channel import Channel
from risbeam.radio.paths import Links, Paths, element_overlaps, weighted_sum
from risbeam.radio.terminals import Terminals, terminals_of
from risbeam.support.arrays import Array

# Two estimates are of one user where their elements agree in phase, from 0 to 1, by more than chance would have it.
CHANCE = 2.5  # over √N: unrelated users pass this once in some hundred times
LEAST_AGREEMENT = 0.3  # above the side lobes of two users in line of sight
MOST_AGREEMENT = 0.6  # an estimate with as much noise as signal still reaches it
DOUBT = 4  # over √N: by this share, chance changes the difference between two estimates
ROUNDING = 1e-5  # in that difference


class History(NamedTuple):
    """Estimates of one size, oldest first."""

    channels: tuple[Channel, ...] = ()
    ages: Array = np.zeros(0)  # [U]: how many of the latest are of the user who has each place now
    terminals: Terminals = terminals_of(1, 1)
    counted: Array = np.zeros(0)  # [U]: how many of those came since the user last moved
    dropped: tuple[Channel, ...] = ()  # the one before the first, where too few are kept to show a motion

    def followed_by(self, channel: Channel, terminals: Terminals) -> History:
        if not self.channels or (self.channels[-1]._sizes, self.terminals.counts) != (channel._sizes, terminals.counts):
            ages = np.ones(terminals.users, int)
            return History((channel,), ages, terminals, ages)
        counted = ages = np.where(_are_same_users(self.channels[-1], channel, terminals), self.ages + 1, 1)
        channels = (*self.channels, channel)
        if len(judged := self.dropped + channels) > 2:
            counted = np.where(ages > 2, np.minimum(ages, _steady_ages(judged, terminals)), ages)
        return History(channels, ages, terminals, counted)

    def latest(self, length: int) -> History:
        dropped = self.channels[-2:-1] if length == 1 else ()
        return self._replace(channels=self.channels[-length:], dropped=dropped) if length else History()

    def pooled(self, estimates: int) -> list[Links]:
        """So many estimates, oldest first: repeated if too few are stored, and averaged if too many."""
        is_current = np.arange(len(self.channels))[::-1, np.newaxis] < self.counted
        means = []
        for first in range(min(estimates, len(self.channels))):
            members, counted = list(self.channels[first::estimates]), is_current[first::estimates]
            is_new = ~counted.any(0)
            if is_new.any():  # the latest estimate stands in for those from before a user came
                members.append(self.channels[-1])
                counted = np.vstack([counted, is_new])
            means.append(_mean(members, counted / counted.sum(0), self.terminals))
        return [means[index % len(means)] for index in range(estimates)]


def _are_same_users(earlier: Channel, later: Channel, terminals: Terminals) -> Array:
    """Booleans [U]. The cascaded channel decides: it has N times the entries of the direct link, and θ acts on it."""
    overlaps = terminals.summed(element_overlaps(earlier._paths, later._paths), 1)
    together = abs(overlaps.sum(2)).sum(0)
    at_most = abs(overlaps).sum((0, 2))
    needed = min(max(CHANCE / later._sizes.elements**0.5, LEAST_AGREEMENT), MOST_AGREEMENT)
    are_same: Array = together >= needed * at_most
    return are_same


def _steady_ages(channels: tuple[Channel, ...], terminals: Terminals) -> Array:
    """[U]: how many of the latest estimates differ from the last by their noise, and not by the user's motion.

    Noise makes all lags differ alike, and motion makes the difference grow. So the line through the first two lags
    meets lag 0 at the noise, which is the nugget of a variogram (Matheron, "Principles of geostatistics", 1963).
    """
    latest, *earlier = (channel._paths for channel in reversed(channels))

    def overlap(first: Paths, second: Paths) -> Array:
        together: Array = abs(terminals.summed(element_overlaps(first, second).sum(2), 1)).sum(0)
        return together

    energy = overlap(latest, latest)
    likeness = np.array([overlap(x, latest) / (np.sqrt(overlap(x, x) * energy) + 1e-300) for x in earlier])
    differences = (1 - likeness) / np.maximum(likeness, 1e-6)  # [lags, U], against the signal
    later = np.maximum(differences[1], np.median(differences[1:], 0))  # one lag may lie on a side lobe of the beam
    noise = np.maximum(2 * differences[0] - later, 0)
    # An older estimate takes less of the noise off the mean, so it may have moved less.
    lags = np.arange(1, len(channels))[:, np.newaxis]
    allowed = noise * (1 + 1 / lags + DOUBT / channels[-1]._sizes.elements ** 0.5) + ROUNDING
    ages: Array = 1 + np.logical_and.accumulate(differences <= allowed).sum(0)
    return ages


def _mean(channels: list[Channel], shares: Array, terminals: Terminals) -> Links:
    """With each channel's share [·, U] of each user's mean.

    An oscillator turns a user's whole channel between estimates, so each is first turned to the latest's phase.
    """
    *earlier, latest = channels
    if not earlier:
        return Links(latest._direct, latest._paths)
    overlaps = (element_overlaps(channel._paths, latest._paths).sum(2) for channel in earlier)
    phases = [np.angle(terminals.summed(overlap, 1)) for overlap in overlaps]
    phases.append(np.zeros_like(phases[0]))
    factors = [(share * np.exp(1j * phase))[:, terminals.owner] for share, phase in zip(shares, phases, strict=True)]
    direct = np.sum([factor[..., None] * x._direct for factor, x in zip(factors, channels, strict=True)], 0)
    return Links(direct, weighted_sum([channel._paths for channel in channels], factors))
