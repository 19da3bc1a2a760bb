"""The statistics of one user's channel, as its soundings show them: each bin's power, the noise and Doppler spectra."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.sensing.bins import Bins
from risbeam.sensing.front_end import TINY
from risbeam.sensing.sparse import Dictionary, Prior
from risbeam.support.arrays import Array

SHIFTS = np.arange(-48, 48) / 96  # the Doppler shifts, in cycles for each period of the soundings
RATES = (2j * np.pi * SHIFTS).astype(np.complex64)
UPDATES = 7
PACE = 1.0
CLASS_PACE = 1.5
MOST_CLASSES = 4
LEAST_CLASS = 32  # bins in one class
LEAST_CLASSED = 8  # soundings, for more than one class
DOUBT = 2.5  # standard deviations above the noise, from which a bin is filled
SURE = 6  # likewise, from which it shapes the shared spectrum
FALSE_FLOOR = 0.3  # the white part against the floor
PURE = 0.98  # of the noise that is found. The rest is channel, which leaks into every bin
LEAST_EMPTY = 100  # bins, for one sounding's floor
LEAST_WHITE = 3e-5  # of the soundings' power, which single precision needs


class Statistics(NamedTuple):
    """The bins that the channel fills are sorted by their mean Doppler shift into J classes of B each."""

    bins: Bins
    filled: Array  # [J, B], the bins' numbers
    powers: Array  # [J, B], of the channel in each
    spectra: Array  # [J, A], the share of the power at each shift. What they lack of 1 cannot be predicted
    power: float  # of the channel in one entry, with what is too faint to show in any bin
    noise: float  # in one entry
    has_floor: bool  # whether the empty bins show that noise
    period: float  # the mean time between soundings, in seconds

    @property
    def heard(self) -> float:
        """The power in one entry of a sounding."""
        return self.power + self.noise

    def floor_against_noise(self, bins: Array) -> float:
        """The mean power in the empty ones of a sounding's bins, over the noise. It is 0 where that says nothing."""
        empty = self.bins.count - self.filled.size
        if not self.has_floor or empty < LEAST_EMPTY:
            return 0.0
        rest = bins.copy()
        rest[self.filled] = 0
        return float(np.vdot(rest, rest).real / empty / self.noise)

    def ageing(self, seconds: float) -> float:
        """The squared error in one entry of a channel that is so old, with its phase left free.

        After a period it is 2 (1 − |ρ|) of the power, where the correlation ρ is the spectrum's Fourier transform, by
        the Wiener-Khinchin theorem. It grows as the time squared, until nothing is known.
        """
        if not seconds:
            return 0.0
        of_classes = self.powers.sum(1)
        correlation = abs(of_classes @ self.spectra @ turns_after(1)) / (of_classes.sum() + TINY)
        return self.power * min(2 * max(1 - float(correlation), 0) * (seconds / self.period) ** 2, 1)


def learned(soundings: Array, ages: Array) -> tuple[Statistics, Array]:
    """From soundings [T, F, R, M] at these times [T] against the last one's. It also gives their bins [J, T, B]."""
    count = len(soundings)
    bins = Bins(soundings)
    history = bins.forward(soundings)
    heard = (abs(history) ** 2).mean(0)
    noise = floor = bins.noise_floor(heard, count)
    period = 1.0
    fit = None
    if count > 1:
        period = float(-ages[0] / (count - 1))
        is_sure = heard > noise * (1 + SURE / count**0.5)
        fit = SpectrumFit(history[:, is_sure] if is_sure.any() else history, ages / period, noise)
        # A floor may be channel, and then far less is white over time. Two soundings hardly show that.
        if not noise or (count > 2 and fit.white < FALSE_FLOOR * noise):
            noise = fit.white

    # This is spectral subtraction, which takes off more than the mean noise (Berouti, Schwartz and Makhoul, 1979).
    excess = heard - np.float32(noise * (1 + DOUBT / count**0.5))
    filled = _classes(history, excess)
    power = max(float(heard.mean()) - PURE * noise, float(excess[filled].sum()) / bins.count)
    classed = np.ascontiguousarray(history[:, filled].swapaxes(0, 1))
    if not fit:
        spectra = [np.where(SHIFTS == 0, 1.0, 0.0)]  # one sounding shows no motion
    elif len(classed) == 1:
        spectra = [fit.spectrum(noise)]
    else:
        spectra = [fit.of_class(x, noise) for x in classed]
    has_floor = floor > 0 and noise == floor
    spectra_of_classes = np.array(spectra, np.float32)
    return Statistics(bins, filled, excess[filled], spectra_of_classes, power, noise, has_floor, period), classed


class SpectrumFit:
    """The Doppler spectrum of some bins, by sparse Bayesian learning."""

    def __init__(self, history: Array, ages: Array, floor: float) -> None:
        """From the bins [T, ·] at these ages [T] in periods. `floor` is the noise in one, or 0 if that is unknown."""
        sample, self.power = _sample(history)
        noise_share = floor / self.power
        identity = np.eye(len(ages), dtype=np.complex64)[np.newaxis]
        self.dictionary = Dictionary(atoms(ages), identity, max(noise_share / 2, LEAST_WHITE))
        periodogram = abs((self.dictionary.conjugates * (sample @ self.dictionary.atoms)).sum(0))  # Bartlett's
        prior = Prior(periodogram / periodogram.sum(), np.array([max(noise_share, 0.01)]))
        for _ in range(UPDATES):
            prior = self.dictionary.updated(prior, self.dictionary.precision(prior), sample, PACE)
        flat = np.minimum(prior.variances, np.sort(prior.variances)[len(SHIFTS) // 4])  # which is white too
        self.lines = prior.variances - flat  # [A], as shares of the power
        self.white = self.power * float(prior.shares[0] + flat.sum())  # in one bin

    def spectrum(self, noise: float) -> Array:
        """[A], as shares of the channel's power. What is white beyond this noise cannot be predicted."""
        unpredictable = max(self.white - noise, 0) / self.power
        spectrum: Array = self.lines / (self.lines.sum() + unpredictable + TINY)
        return spectrum

    def of_class(self, history: Array, noise: float) -> Array:
        """The spectrum [A] of some of the bins [T, ·]: one long step from that of all."""
        sample, power = _sample(history)
        spectrum = self.spectrum(noise)
        prior = Prior(spectrum + LEAST_WHITE, np.array([self.white / power]))
        lines = self.dictionary.updated(prior, self.dictionary.precision(prior), sample, CLASS_PACE).variances
        lines = np.maximum(lines - np.sort(lines)[len(SHIFTS) // 4], 0)
        of_class: Array = lines * (spectrum.sum() / (lines.sum() + TINY))
        return of_class


def _sample(history: Array) -> tuple[Array, float]:
    """The covariance [T, T] of bins [T, ·] over their mean power, and that power."""
    sample = history @ adjoint(history)
    power = float(sample.trace().real) / history.size
    return sample / np.float32(power * history.shape[1]), power


@lru_cache(maxsize=16)
def turns_after(periods: float) -> Array:
    """Each shift's turn [A]. Users that are sounded together ask for the same."""
    turns: Array = np.exp(RATES * periods)
    return turns


def atoms(ages: Array) -> Array:
    """e^(2πj · age · shift), as complex64 [T, A]. Real sines are several times quicker than a complex exponential."""
    angles = np.outer(ages.astype(np.float32), RATES.imag)
    turns = np.empty(angles.shape, np.complex64)
    turns.real = np.cos(angles)
    turns.imag = np.sin(angles)
    return turns


def _classes(history: Array, excess: Array) -> Array:
    """The numbers [J, B] of the bins with an excess over the noise, in the order of their mean Doppler shift.

    That shift is the phase of the correlation between neighbouring soundings: the pulse-pair estimate (Miller and
    Rochwarger, "A covariance approach to spectral moment estimation", 1972).
    """
    filled = np.flatnonzero(excess > 0)
    classes = min(len(filled) // LEAST_CLASS, MOST_CLASSES) if len(history) >= LEAST_CLASSED else 1
    if classes < 2:
        return filled[np.newaxis]
    filled = filled[np.argsort(excess[filled])[len(filled) % classes :]]
    correlations = (history[1:, filled] * history[:-1, filled].conj()).sum(0)
    shifts = np.angle(correlations * correlations.sum().conjugate())
    return np.sort(filled[np.argsort(shifts)].reshape(classes, -1))
