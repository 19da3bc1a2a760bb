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
from risbeam.sensing.sparse import Dictionary, Prior, likeliest_phases
from risbeam.support.arrays import Array

NOISE, DIRECT, DIFFUSE = range(3)
LEAST_WAVES, MOST_WAVES = 64, 384  # in the working set, which grows with the soundings
RENEWED = 0.3  # of the working set, in each scan
SCANNED_COLUMNS = 12  # in a scan, so many principal components of the soundings stand for all
JUDGED_COLUMNS = 2  # by which a fit is judged. The weaker ones are mostly noise
UPDATES = 4  # of the variances, after each scan
SHARPNESS = 10  # of the first variances, against how well a wave's power goes with the soundings'


class Patterns:
    """What all users' fits to the same reflections [T, N] share."""

    def __init__(self, reflections: Array, angles: Angles | None, least_noise: float) -> None:
        self.reflections, self.angles, self.least_noise = reflections.astype(np.complex64), angles, least_noise
        count, elements = reflections.shape
        diffuse = self.reflections @ adjoint(self.reflections) / elements
        self.kernels = np.array([np.eye(count, dtype=np.complex64), np.ones_like(diffuse), diffuse])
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
    def __init__(self, patterns: Patterns, soundings: Array, coherent: bool, scans: int) -> None:
        """Fitted to soundings [T, C]."""
        self.patterns, self.soundings = patterns, soundings
        self.power = float(np.mean(abs(soundings) ** 2))
        columns = (soundings / np.sqrt(self.power * soundings.shape[1] or 1)).astype(np.complex64)
        self.sample = columns @ adjoint(columns)
        self.principal = _principal(columns, self.sample)
        self.seeks_phases = not coherent and self.power > 0
        self.belief = self._first_belief()
        self.precision = patterns.dictionary(self.belief.picks).precision(self.belief.prior)  # Σ⁻¹ [T, T]
        self.phases = np.ones(len(soundings), np.complex64)  # that turn the soundings to one reference
        if self.seeks_phases:
            self.phases = likeliest_phases(self.precision, self.sample, None)
        for _ in range(scans if self.patterns.angles else 2 * scans):
            self._improve()

    def under(self, belief: Belief) -> UserModel:
        """These soundings, as another fit's belief explains them."""
        model = copy(self)
        model.belief = belief
        model.precision = self.patterns.dictionary(belief.picks).precision(belief.prior)
        return model

    def _improve(self) -> None:
        picks, prior = self._renewed(self.patterns.angles) if self.patterns.angles else self.belief
        dictionary = self.patterns.dictionary(picks)
        self.precision = dictionary.precision(prior)
        for _ in range(UPDATES):
            turned = self.phases[:, np.newaxis] * self.sample * self.phases.conj()
            prior = dictionary.updated(prior, self.precision, turned)
            self.precision = dictionary.precision(prior)
            if self.seeks_phases:
                self.phases = likeliest_phases(self.precision, self.sample, self.phases)
        self.belief = Belief(picks, prior)

    def links(self) -> tuple[Array, Array]:
        """The posterior means of the direct link [C] and of the paths [N, C]."""
        picks, (variances, shares) = self.belief
        soundings = _denoised(self.soundings, shares[NOISE] * self.power)
        residuals = self.precision @ (self.phases[:, np.newaxis] * soundings)
        of_elements = adjoint(self.patterns.reflections) @ residuals
        waves = self.patterns.waves(picks)
        sparse = (waves * variances) @ (adjoint(waves) @ of_elements)
        return shares[DIRECT] * residuals.sum(0), sparse + shares[DIFFUSE] / len(waves) * of_elements

    def unexplained(self, latest: int) -> float:
        """The share of the latest soundings' variation that is missed when each is predicted from all the others."""
        turned = self.phases[:, np.newaxis] * self.principal[:, :JUDGED_COLUMNS]
        errors = self.precision[-latest:] @ turned / self.precision.diagonal().real[-latest:, np.newaxis]
        variation = np.mean(abs(turned - turned.mean(0))[-latest:] ** 2)
        return float(np.mean(abs(errors) ** 2) / (variation + 1e-6))

    def left_by_least_squares(self) -> float:
        """Likewise, from what a plain fit leaves for each sounding that it has to spare."""
        regressors = np.column_stack([np.ones(len(self.soundings)), self.patterns.reflections])
        columns = self.principal[:, :JUDGED_COLUMNS]
        fit, _, rank, _ = np.linalg.lstsq(regressors, columns, rcond=None)
        left = np.sum(abs(columns - regressors @ fit) ** 2) / max(len(columns) - rank, 1)
        return float(left / (columns.var(0).sum() + 1e-6))

    def _first_belief(self) -> Belief:
        """With no phase reference, a wave shows where its power under each pattern goes with a component's."""
        angles = self.patterns.angles
        if not self.seeks_phases or not angles:
            return Belief(np.zeros(0, int), Prior(np.zeros(0), np.array([0.1, 0.3, 0.6])))
        powers = abs(self.principal[:, :2]) ** 2
        swings = powers - powers.mean(0)
        together = np.zeros((powers.shape[1], angles.count))
        sums, squares = np.zeros((2, angles.count))
        for rows, spectra in angles.spectra(self.patterns.reflections):
            together += swings[rows].T @ spectra
            sums += spectra.sum(0)
            squares += (spectra**2).sum(0)
        spreads = np.sqrt(np.maximum(squares - sums**2 / len(powers), 1e-9))
        correlations = together / (np.linalg.norm(swings, axis=0)[:, np.newaxis] * spreads + 1e-30)
        scores = powers.sum(0) @ np.clip(correlations, 0, 1) ** SHARPNESS + 1e-30
        picks = np.argsort(-scores)[: self.patterns.set_size]
        return Belief(picks, Prior(0.5 * scores[picks] / scores[picks].sum(), np.array([0.1, 0.3, 0.1])))

    def _renewed(self, angles: Angles) -> Belief:
        """The working set, with its faintest waves replaced by those that the soundings show most beyond Σ."""
        reflections, size = self.patterns.reflections, self.patterns.set_size
        turned = self.phases[:, np.newaxis] * self.principal
        seen = angles.total_spectrum(adjoint(turned) @ self.precision @ reflections)
        expected = angles.total_spectrum(_root(self.precision) @ reflections) + 1e-9
        picks, (variances, shares) = self.belief
        kept = np.argsort(-variances * expected[picks])[: int((1 - RENEWED) * size)]
        ratios = seen / expected
        ratios[picks[kept]] = -1
        new = np.argsort(-ratios)[: size - len(kept)]
        # One alone would get (ratio − 1) / expected, and several of them stand for the same wave.
        new_variances = np.maximum(ratios[new] - 1, 0.1 * ratios[new]) / expected[new] / 4
        prior = Prior(np.concatenate([variances[kept], new_variances]), shares)
        return Belief(np.concatenate([picks[kept], new]), prior)


def _principal(columns: Array, sample: Array) -> Array:
    """A few columns [T, ·] with nearly the same sample covariance, strongest first."""
    if columns.shape[1] < len(sample):
        principal = columns @ np.linalg.eigh(adjoint(columns) @ columns)[1]
    else:
        powers, vectors = np.linalg.eigh(sample)
        principal = vectors * np.sqrt(np.maximum(powers, 0))
    strongest: Array = principal[:, ::-1][:, :SCANNED_COLUMNS]
    return strongest


def _denoised(soundings: Array, noise: float) -> Array:
    """A few rays make soundings of low rank. Singular values that noise alone would reach go, and the rest shrink."""
    count, columns = soundings.shape
    left, values, right = np.linalg.svd(soundings, full_matrices=False)
    is_signal = values > np.sqrt(noise) * (count**0.5 + columns**0.5)
    is_signal[0] = values[0] > 0
    ratios = noise / np.where(is_signal, values, np.inf) ** 2
    kept_shares = np.sqrt(np.maximum((1 - ratios * (count + columns)) ** 2 - 4 * count * columns * ratios**2, 1e-2))
    denoised: Array = left * (is_signal * np.minimum(kept_shares, 1) * values) @ right
    return denoised


def _root(precision: Array) -> Array:
    """G with Gᴴ G = Σ⁻¹."""
    loading = 1e-4 * np.linalg.norm(precision, np.inf) * np.eye(len(precision), dtype=np.float32)
    return adjoint(np.linalg.cholesky((precision + adjoint(precision)) / 2 + loading))
