"""One user's pilots, and how the radio's flaws are taken out of them where there is no prediction to compare with."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.sensing.alignment import delay_spectra, peak_slopes, undoing
from risbeam.sensing.bins import TYPICAL, Bins, can_show_a_floor
from risbeam.sensing.front_end import TINY, energies, has_lost_structure
from risbeam.support.arrays import Array

LEAST_TIMED = 4  # subbands. Fewer show no timing
REFERENCES = 12  # pilots, against which all are timed
JUDGED = 48  # the latest pilots, which show whether the timing varies
LEAST_TIMING_GAIN = 0.02  # in nats for each pilot
LEAST_GAIN_SPREAD = 2.0  # of the pilots' noise floors, against what chance gives
LEAST_GAIN_JUDGED = 12  # pilots


@dataclass(frozen=True)
class Pilots:
    """Oldest first."""

    numbers: Array  # [T], among all that were told
    states: Array  # [T, N]
    soundings: Array  # [T, F, R, M], with no guard tone
    structures: Array  # [T], as in a `Sounding`
    tones: Array  # [F], the subbands' numbers

    @property
    def count(self) -> int:
        return len(self.numbers)

    @property
    def columns(self) -> Array:
        """[T, F·R·M]."""
        return self.soundings.reshape(self.count, -1)

    def latest(self, count: int) -> Pilots:
        return self.only(slice(-count, None))

    def only(self, rows: Array | slice) -> Pilots:
        return Pilots(self.numbers[rows], self.states[rows], self.soundings[rows], self.structures[rows], self.tones)


def without_lost(pilots: Pilots) -> Pilots:
    """Less those that hold zeros or noise alone. The last stays if all are zeros."""
    is_heard = pilots.columns.any(1)
    if not is_heard.any():
        return pilots.latest(1)
    usual = float(np.median(pilots.structures[is_heard]))
    is_kept = is_heard & np.logical_not(has_lost_structure(pilots.structures, usual))
    return pilots if is_kept.all() else pilots.only(is_kept)


def retimed(pilots: Pilots) -> Pilots:
    """At one timing. They come back as they are unless that makes them span clearly fewer dimensions.

    Each pattern favours other echoes, which can look like an offset. Taking out such a false one adds dimensions.
    """
    if len(pilots.tones) < LEAST_TIMED or pilots.count < 3:
        return pilots
    unit = _of_unit_norm(pilots.soundings)
    turns = undoing(_slopes(unit, pilots.tones), pilots.tones)[..., np.newaxis]
    if _log_volume((unit * turns)[-JUDGED:]) > _log_volume(unit[-JUDGED:]) - LEAST_TIMING_GAIN:
        return pilots
    return replace(pilots, soundings=pilots.soundings * turns[..., np.newaxis])


def levelled(pilots: Pilots) -> Pilots:
    """At one gain. A step of the radio's gain moves the noise floor, where a change of pattern does not."""
    if pilots.count < LEAST_GAIN_JUDGED or not can_show_a_floor(pilots.soundings.shape):
        return pilots
    scaled = (pilots.soundings / abs(pilots.soundings).max()).astype(np.complex64)
    bins = Bins(scaled)
    powers = abs(bins.forward(scaled)) ** 2
    means = powers.mean(0)
    is_quiet = means < np.quantile(means, TYPICAL)
    floors = powers[:, is_quiet].mean(1) if is_quiet.any() else np.zeros(1)
    if not bins.noise_floor(means, pilots.count) or floors.min() < 1e-8 * powers.mean():
        return pilots
    # A strong pilot leaks into the quiet bins. That goes with its SNR, which no gain changes, so a regression finds it.
    snrs = powers.mean(1) / floors
    regressors = np.column_stack([np.ones(pilots.count), snrs / snrs.max()])
    steps = np.log(floors) - regressors @ np.linalg.lstsq(regressors, np.log(floors), rcond=None)[0]
    if steps.std() < LEAST_GAIN_SPREAD / np.sqrt(is_quiet.sum()):
        return pilots
    return replace(pilots, soundings=pilots.soundings * np.exp(-steps / 2).reshape(-1, 1, 1, 1))


def _of_unit_norm(soundings: Array) -> Array:
    """From [T, F, R, M] to complex64 [T, F, R·M]."""
    norms = np.sqrt(energies(soundings.reshape(len(soundings), -1))).reshape(-1, 1, 1)
    unit: Array = (soundings.reshape(*soundings.shape[:2], -1) / np.maximum(norms, 1e-300)).astype(np.complex64)
    return unit


def _slopes(unit: Array, tones: Array) -> Array:
    """Each sounding's [T], from its cross-correlations with some references. Their fourth power favours the likest."""
    references = np.unique(np.linspace(0, len(unit) - 1, REFERENCES).round().astype(int))
    by_tone = unit.swapaxes(0, 1)
    products = np.moveaxis(by_tone @ adjoint(by_tone[:, references]), 0, -1)  # [T, references, F]
    spectra = np.square(np.square(delay_spectra(products, tones)))
    spectra[references, np.arange(len(references))] = 0

    # The reference that is most like the others sets the timing, and the rest join it one by one.
    among = spectra[references]
    order = np.argsort(-among.max(2).sum(0))
    votes = spectra[:, order[0]].copy()
    votes[references[order[0]], 0] = TINY
    places = np.arange(votes.shape[1])
    for other in order[1:]:
        votes += spectra[:, other].take(places - votes[references[other]].argmax(), 1)
    return peak_slopes(votes)


def _log_volume(unit: Array) -> float:
    """log det of the soundings' Gram matrix, for each. It is the less, the fewer dimensions they span."""
    rows = unit.reshape(len(unit), -1)
    gram = rows @ adjoint(rows) if rows.shape[1] > len(rows) else adjoint(rows) @ rows
    return float(np.linalg.slogdet(gram + np.float32(1e-3) * np.eye(len(gram), dtype=np.float32))[1]) / len(unit)
