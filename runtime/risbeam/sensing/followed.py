"""One user of a Predictor: which of its soundings to set aside, when to start afresh, and which track to believe."""

from __future__ import annotations

import math
from statistics import median

import numpy as np

from risbeam.sensing.front_end import ROUNDING, Sounding, has_lost_structure, is_faint
from risbeam.sensing.track import SOUNDINGS, Fit, Track, fits
from risbeam.support.arrays import Array

STAGGER = 13  # soundings between the turns at which neighbouring users are learned again
WALKING = 2000.0  # the share of the power that ages, over the seconds squared: a Doppler spread of 7 Hz
MOST_LOST = 3  # soundings in a row. After them, the user is taken to have faded
JUDGED_TRIALS = 4  # the latest so many decide between two tracks
EARLY_VERDICT = 6  # soundings, from which a hopeless track goes
MORE_MISSED = 1.25  # a coherent track may miss so much of what the aligned one misses
LESS_MATCHED = 0.9  # and must match so much of what that matches
HOPELESS = 5  # such a track misses so many times as much as the other


class FollowedUser:
    """Where it is not known whether the soundings share a phase, it follows them both ways until one does better."""

    def __init__(self, number: int, rows: int, coherent: bool | None) -> None:
        self.number = number
        self.rows = rows  # its antennas
        self.ways = (False, True) if coherent is None else (not coherent,)  # whether each track aligns
        self.tracks: list[Track] = []  # the best first
        self.former: list[Track] = []  # those before a surprise, until the next sounding shows whether it lasts
        self.time = -math.inf  # of the last sounding
        self.lost = 0  # soundings in a row
        self.noise = 0.0  # this and the ageing are as the last track of several soundings had them
        self.ageing = WALKING

    def sets_aside(self, sounding: Sounding, time: float) -> bool:
        """Note that a sounding came, and say whether it is lost. Silence that lasts leaves no track."""
        self.time = time
        self.lost = self.lost + 1 if self._is_lost(sounding) else 0
        is_silent = sounding.level == 0
        if self.lost > MOST_LOST and is_silent:
            self.tracks = []
            self.former = []
        return 0 < self.lost <= MOST_LOST or is_silent

    def take(self, sounding: Sounding, found: dict[Track, Fit]) -> None:
        """Add it to the tracks that it continues, or else start afresh from it."""
        tracks = _continued(self.former, found) or _continued(self.tracks, found)
        if not tracks:
            if self.tracks and self.tracks[0].count > 1:
                self.noise, self.ageing = self.tracks[0].noise_and_ageing()
            self.former = self.tracks
            self.tracks = [Track(sounding, self.time, aligns, STAGGER * self.number) for aligns in self.ways]
            return
        for track in tracks:
            track.add(found[track])
        self.former = []
        self.tracks = _ranked(tracks)

    def write_channel(self, time: float, rows: Array) -> None:
        """Into zeros [F, R, M]. Guard tones stay zeros, and so does a user that is not heard."""
        if not self.tracks:
            return
        channel, gain = self.tracks[0].channel(time)
        if len(channel) == len(rows):
            np.multiply(channel, gain, rows, dtype=complex)
        else:
            rows[self.tracks[0].last.tones] = gain * channel.astype(complex)

    def error(self, time: float) -> float:
        """One sounding shows nothing of the ageing, and may show nothing of the noise. Earlier tracks stand in."""
        if not self.tracks:
            return 0.0
        track = self.tracks[0]
        if track.count > 1:
            return track.error(time)
        aged = min(self.ageing * (time - track.kept[-1].time) ** 2, 1) * track.last.level**2
        return aged + (track.error(time) if track.filter.statistics.has_floor else self.noise)

    def is_too_fast(self) -> bool:
        return bool(self.tracks) and self.tracks[0].record.is_too_fast()

    def _is_lost(self, sounding: Sounding) -> bool:
        if sounding.level == 0:
            return True
        if not self.tracks:
            return False
        track = self.tracks[0]
        statistics = track.filter.statistics
        if has_lost_structure(sounding.structure, median(track.structures)):
            return True
        return bool(is_faint(sounding, statistics.noise * track.gain**2, statistics.power * track.gain**2))


def tell_all(heard: list[tuple[FollowedUser, Sounding]], time: float) -> None:
    kept = [(user, sounding) for user, sounding in heard if not user.sets_aside(sounding, time)]
    offers = [(track, sounding) for user, sounding in kept for track in user.former + user.tracks]
    found = fits([(track, sounding) for track, sounding in offers if track.admits(sounding, time)], time)
    for user, sounding in kept:
        user.take(sounding, found)


def _continued(tracks: list[Track], found: dict[Track, Fit]) -> list[Track]:
    """Those that the sounding goes on from. There are none if it is of another channel."""
    tracks = [track for track in tracks if track in found]
    if not tracks:
        return []
    judge = next((x for x in tracks if x.aligns), tracks[0])  # the other may be surprised by a mere phase
    fit = found[judge]
    holds_only_noise = has_lost_structure(max(judge.structures), fit.sounding.structure)
    return [] if holds_only_noise or judge.record.is_surprised_by(fit.trial) else tracks


def _ranked(tracks: list[Track]) -> list[Track]:
    """The better first, and alone once that is sure. Aligning always fits a little better, so it must win clearly."""
    if len(tracks) == 1:
        return tracks
    as_told, aligned = reversed(tracks) if tracks[0].aligns else tracks
    told_miss, aligned_miss = (track.record.miss(JUDGED_TRIALS) + ROUNDING for track in (as_told, aligned))
    is_coherent = told_miss < MORE_MISSED * aligned_miss and 1 - told_miss > LESS_MATCHED * (1 - aligned_miss)
    ranked = [as_told, aligned] if is_coherent else [aligned, as_told]
    is_hopeless = as_told.count >= EARLY_VERDICT and told_miss > HOPELESS * aligned_miss
    return ranked[:1] if is_hopeless or as_told.count >= SOUNDINGS else ranked
