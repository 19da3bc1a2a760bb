"""One user's paths through the surface, learned from its soundings under known reflections.

The atoms are the reflections times the surface's plane waves. Only a working set of those is fitted, and a scan of all
angles renews it. The kernels are the noise, the direct link, and a diffuse part that takes over where few plane waves
do not explain the soundings: under a wrong shape, in the near field, or in rich scattering.
"""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.sensing.angles import Angles
from risbeam.sensing.front_end import TINY, energies
from risbeam.sensing.phaseless import likeliest_waves
from risbeam.sensing.sparse import Dictionary, Prior, likeliest_phases
from risbeam.support.arrays import Array

NOISE, DIRECT, DIFFUSE = range(3)
LEAST_WAVES = 64  # in the working set, which grows with the soundings
MOST_WAVES = 384
RENEWED = 0.3  # of the working set, in each scan
SCANNED_COLUMNS = 12  # in a scan, so many principal components of the soundings stand for all
JUDGED_COLUMNS = 2  # by which a fit is judged. The weaker ones are mostly noise
CHANCE = 0.01
FIRST_UPDATES = 1  # of the variances, to settle the phases before any scan
UPDATES = 3  # after each scan


class Patterns:
    """What a fit knows before it sees the soundings."""

    def __init__(
        self, reflections: Array, angles: Angles | None, least_noise: float, direct: Array | None = None
    ) -> None:
        """The reflections are [T, N]. `direct` [T] is how much of the direct link each sounding holds, by default 1."""
        count, elements = reflections.shape
        self.reflections = reflections.astype(np.complex64)
        self.direct = (np.ones(count) if direct is None else direct).astype(np.complex64)
        self.angles = angles
        self.least_noise = least_noise
        diffuse = self.reflections @ adjoint(self.reflections) / elements
        self.kernels = np.array([np.eye(count, dtype=np.complex64), np.outer(self.direct, self.direct.conj()), diffuse])
        self.set_size = min(int(np.clip(1.5 * count, LEAST_WAVES, MOST_WAVES)), angles.count) if angles else 0

    def waves(self, picks: Array) -> Array:
        return self.angles.waves(picks) if self.angles else np.zeros((self.reflections.shape[1], 0), np.complex64)

    def dictionary(self, picks: Array) -> Dictionary:
        return Dictionary(self.reflections @ self.waves(picks), self.kernels, self.least_noise)


class Belief(NamedTuple):
    """Where a user's paths lie, and how much else there is."""

    picks: Array  # [A], the numbers of the working set's waves
    prior: Prior


class UserModel:
    def __init__(
        self, patterns: Patterns, soundings: Array, coherent: bool, scans: int, start: Belief | None = None
    ) -> None:
        """Fitted to soundings [T, C], afresh or from another fit's belief."""
        self.patterns = patterns
        self.soundings = soundings
        self.power = float(np.mean(abs(soundings) ** 2))
        self.scale = np.sqrt(self.power * soundings.shape[1])
        self.columns = (soundings / (self.scale or 1)).astype(np.complex64)  # a sounding's mean energy is 1
        self.sample = self.columns @ adjoint(self.columns)
        self.components = _components(self.columns, self.sample)
        self.principal = self.components[:, :SCANNED_COLUMNS]
        self.seeks_phases = not coherent and self.power > 0
        self.phases = np.ones(len(soundings), np.complex64)  # that turn the soundings to one reference
        self.belief = start or self._first_belief()
        dictionary = patterns.dictionary(self.belief.picks)
        self.precision = dictionary.precision(self.belief.prior)  # Σ⁻¹ [T, T]
        if self.seeks_phases:
            self.phases = likeliest_phases(self.precision, self.sample, None)
            self._update(dictionary, FIRST_UPDATES)
        for _ in range(scans):
            if patterns.angles:
                self.belief = self._renewed(patterns.angles)
                dictionary = patterns.dictionary(self.belief.picks)
                self.precision = dictionary.precision(self.belief.prior)
            self._update(dictionary, UPDATES if patterns.angles else 2 * UPDATES)

    def under(self, belief: Belief) -> UserModel:
        """These soundings, as another fit's belief explains them."""
        model = copy(self)
        model.belief = belief
        model.precision = self.patterns.dictionary(belief.picks).precision(belief.prior)
        return model

    def _update(self, dictionary: Dictionary, count: int) -> None:
        """The variances and the phases in turn, so many times."""
        picks, prior = self.belief
        for _ in range(count):
            turned = self.phases[:, np.newaxis] * self.sample * self.phases.conj()
            prior = dictionary.updated(prior, self.precision, turned)
            self.precision = dictionary.precision(prior)
            if self.seeks_phases:
                self.phases = likeliest_phases(self.precision, self.sample, self.phases)
        self.belief = Belief(picks, prior)

    def links(self) -> Array:
        """The posterior means of the direct link and then of the paths, [1 + N, C]."""
        picks, (variances, shares) = self.belief
        soundings = _denoised(self.columns, self.components, shares[NOISE] / self.columns.shape[1])
        covariance = self.patterns.dictionary(picks).covariance(self.belief.prior)
        residuals = np.linalg.solve(covariance, self.phases[:, np.newaxis] * soundings)  # with more digits than Σ⁻¹ has
        of_elements = adjoint(self.patterns.reflections) @ residuals
        waves = self.patterns.waves(picks)
        sparse = (waves * variances.astype(np.float32)) @ (adjoint(waves) @ of_elements)
        paths = sparse + float(shares[DIFFUSE]) / len(waves) * of_elements
        direct = float(shares[DIRECT]) * (self.patterns.direct.conj() @ residuals)
        links: Array = self.scale * np.vstack([direct, paths]).astype(complex)
        return links

    def predicted(self, reflections: Array) -> Array:
        """The soundings [..., C] under other reflections [..., N]."""
        links = self.links()
        soundings: Array = links[0] + reflections @ links[1:]
        return soundings

    def judged(self) -> Array:
        """The soundings' strongest components [T, ·], turned to one phase reference."""
        turned: Array = self.phases[:, np.newaxis] * self.principal[:, :JUDGED_COLUMNS]
        return turned

    def left_out_errors(self, turned: Array) -> Array:
        """What is missed of such columns [T, ·] when each sounding is predicted from all the others.

        This is the closed form of Rasmussen and Williams, "Gaussian processes for machine learning", section 5.4.2.
        """
        errors: Array = self.precision @ turned / self.precision.diagonal().real[:, np.newaxis]
        return errors

    def left_out_error(self) -> float:
        """Their mean, as a share of a sounding's power."""
        return float(np.mean(energies(self.left_out_errors(self.judged()))))

    def unexplained(self, latest: int) -> float:
        """Those errors in the latest soundings, as a share of their variation."""
        turned = self.judged()
        variation = np.mean(abs(turned - turned.mean(0))[-latest:] ** 2)
        return float(np.mean(abs(self.left_out_errors(turned)[-latest:]) ** 2) / (variation + 1e-6))

    def shows_a_wave(self, angles: Angles) -> bool:
        """Whether any wave stands out from the model by more than the highest of so many would by chance.

        This is Fisher's test of a periodogram's peak ("Tests of significance in harmonic analysis", 1929).
        """
        from scipy.special import gammainccinv  # which is slow to import

        powers = energies(self.principal.T)
        columns = float(powers.sum() ** 2 / (powers @ powers + TINY)) or 1  # as if they were independent
        ratios = np.divide(*self._scanned(angles))
        return bool(ratios.max() > ratios.mean() * gammainccinv(columns, CHANCE / angles.count) / columns)

    def left_by_least_squares(self) -> float:
        """As `unexplained`, from what a plain fit leaves for each sounding that it has to spare."""
        regressors = np.column_stack([np.ones(len(self.soundings)), self.patterns.reflections])
        columns = self.principal[:, :JUDGED_COLUMNS]
        fit, _, rank, _ = np.linalg.lstsq(regressors, columns, rcond=None)
        left = np.sum(abs(columns - regressors @ fit) ** 2) / max(len(columns) - rank, 1)
        return float(left / (columns.var(0).sum() + 1e-6))

    def _first_belief(self) -> Belief:
        angles = self.patterns.angles
        if not self.seeks_phases or not angles:
            return Belief(np.zeros(0, int), Prior(np.zeros(0), np.array([0.1, 0.3, 0.6])))
        picks, scores = likeliest_waves(angles, self.patterns.reflections, self.principal, self.patterns.set_size)
        return Belief(picks, Prior(0.5 * scores / scores.sum(), np.array([0.1, 0.3, 0.1])))

    def _scanned(self, angles: Angles) -> tuple[Array, Array]:
        """How much of every wave the soundings show beyond Σ, and how much they would if Σ were right."""
        reflections = self.patterns.reflections
        turned = self.phases[:, np.newaxis] * self.principal
        seen = angles.total_spectrum(adjoint(turned) @ self.precision @ reflections)
        return seen, angles.total_spectrum(whitener(self.precision) @ reflections) + 1e-9

    def _renewed(self, angles: Angles) -> Belief:
        """The working set, with its faintest waves replaced by those that the soundings show most beyond Σ."""
        size = self.patterns.set_size
        seen, expected = self._scanned(angles)
        picks, (variances, shares) = self.belief
        kept = np.argsort(-variances * expected[picks])[: int((1 - RENEWED) * size)]
        ratios = seen / expected
        ratios[picks[kept]] = -1
        new = np.argsort(-ratios)[: size - len(kept)]
        # One alone would get (ratio − 1) / expected, and several of them stand for the same wave.
        new_variances = np.maximum(ratios[new] - 1, 0.1 * ratios[new]) / expected[new] / 4
        prior = Prior(np.concatenate([variances[kept], new_variances]), shares)
        return Belief(np.concatenate([picks[kept], new]), prior)


def _components(columns: Array, sample: Array) -> Array:
    """Orthogonal columns [T, ·] with the same sample covariance, strongest first: the principal components."""
    if columns.shape[1] < len(sample):
        principal = columns @ np.linalg.eigh(adjoint(columns) @ columns)[1]
    else:
        powers, vectors = np.linalg.eigh(sample)
        principal = vectors * np.sqrt(np.maximum(powers, 0))
    strongest: Array = principal[:, ::-1]
    return strongest


def _denoised(soundings: Array, components: Array, noise: float) -> Array:
    """A few rays make soundings of low rank. Singular values that noise alone would reach go, and the rest shrink.

    This is the shrinker for the squared error of Gavish and Donoho, "Optimal shrinkage of singular values", 2017.
    """
    count, columns = soundings.shape
    values = np.linalg.norm(components, axis=0)
    is_signal = values > np.sqrt(noise) * (count**0.5 + columns**0.5)
    is_signal[0] = values[0] > 0
    ratios = noise / np.where(is_signal, values, np.inf) ** 2
    kept_shares = np.sqrt(np.maximum((1 - ratios * (count + columns)) ** 2 - 4 * count * columns * ratios**2, 1e-2))
    left = components[:, is_signal] / values[is_signal]
    denoised: Array = (left * np.minimum(kept_shares[is_signal], 1).astype(np.float32)) @ (adjoint(left) @ soundings)
    return denoised


def whitener(precision: Array) -> Array:
    """G with Gᴴ G = Σ⁻¹."""
    loading = 1e-4 * np.linalg.norm(precision, np.inf) * np.eye(len(precision), dtype=np.float32)
    return adjoint(np.linalg.cholesky((precision + adjoint(precision)) / 2 + loading))
