"""Sparse Bayesian regression, the one engine of the Estimator, the Predictor and a Tuner with a shape.

T soundings each hold C columns, such as antennas and subbands. Every column is a sum of a few *atoms* [T], with gains
of its own and variances γ that all columns share. So the soundings' covariance is

    Σ = B diag(γ) Bᴴ + Σ_j share_j · kernel_j,

where the atoms are the columns of B, and the kernels stand for what is not sparse, such as noise. The variances are
learned from the sample covariance R.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.support.arrays import Array

PACE = 0.7  # of each update, in logs. At 1 the variances swing
LOADING = 1e-6  # of its trace, which keeps Σ positive definite in single precision
LEAST_VARIANCE = 1e-9


class Prior(NamedTuple):
    """For soundings whose mean power is 1."""

    variances: Array  # γ [A]
    shares: Array  # [J], of the kernels. The first is the noise's


class Dictionary:
    def __init__(self, atoms: Array, kernels: Array, least_noise: float) -> None:
        """The atoms B [T, A] and the kernels [J, T, T] are complex64, and the first kernel is the identity.

        `least_noise` is a share of a sounding's power.
        """
        self.atoms = atoms
        self.conjugates = atoms.conj()
        self.kernels = kernels.reshape(len(kernels), -1)
        self.least_noise = least_noise

    def precision(self, prior: Prior) -> Array:
        """Σ⁻¹ [T, T], good to about three digits."""
        return _inverse(self.covariance(prior))

    def covariance(self, prior: Prior) -> Array:
        """Σ [T, T]."""
        count = len(self.atoms)
        covariance: Array = (self.atoms * prior.variances.astype(np.float32)) @ self.conjugates.T
        entries = covariance.reshape(-1)
        entries += prior.shares.astype(np.complex64) @ self.kernels
        diagonal = entries[:: count + 1]
        diagonal += LOADING * diagonal.sum()
        return covariance

    def updated(self, prior: Prior, precision: Array, sample: Array, pace: float = PACE) -> Prior:
        """Each variance goes by how much more its atom shows in the sample covariance R than Σ expects.

        This is the fixed-point rule of MacKay, "Bayesian interpolation", 1992, in the form for many columns of
        Gerstoft and others, "Multisnapshot sparse Bayesian learning for DOA", 2016.
        """
        both = np.array([precision @ sample @ precision, precision])
        of_atoms = (self.conjugates * (both @ self.atoms)).sum(1).real
        of_kernels = (both.reshape(2, -1).conj() @ self.kernels.T).real
        variances = np.maximum(prior.variances * _ratios(*of_atoms) ** pace, LEAST_VARIANCE)
        shares = np.maximum(prior.shares * _ratios(*of_kernels) ** pace, LEAST_VARIANCE)
        shares[0] = max(shares[0], self.least_noise)
        return Prior(variances, shares)


def _ratios(seen: Array, expected: Array) -> Array:
    ratios: Array = (seen / np.maximum(expected, 1e-20)).clip(1e-3, 1e3)
    return ratios


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, from its Cholesky factor. NumPy's is slower, and always in double precision."""
    from scipy.linalg import get_lapack_funcs  # which is slow to import

    cholesky, invert_triangle = get_lapack_funcs(("potrf", "trtri"), (matrix,))
    factor, failed = cholesky(matrix)
    if failed:  # rounding has made it indefinite
        return np.linalg.inv(matrix)
    root: Array = invert_triangle(factor, overwrite_c=True)[0]
    return root @ root.conj().T


def likeliest_phases(precision: Array, sample: Array, phases: Array | None) -> Array:
    """The unit turns p [T] of the soundings that fit Σ best, which minimise pᴴ (Σ⁻¹ ⊙ Rᵀ) p.

    It takes one Gauss-Newton step from `phases`, or with none, several from that matrix's least eigenvector.
    """
    misfit = (precision * sample.T).astype(complex)
    loading = np.diag(np.full(len(misfit), 1e-6 * misfit.trace().real / len(misfit)))
    steps = 1
    if phases is None:
        # Each sounding counts by its amplitude, or the eigenvector would settle on the faintest one.
        scales = np.sqrt(misfit.diagonal().real + loading.diagonal())
        inverse = _inverse((misfit + loading) / np.outer(scales, scales))
        vector = inverse[inverse.diagonal().real.argmax()].conj()
        for _ in range(8):
            vector = inverse @ vector / np.linalg.norm(vector)
        phases = np.exp(1j * np.angle(vector))
        steps = 3
    for _ in range(steps):
        turned = phases.conj()[:, np.newaxis] * misfit * phases
        phases = phases * np.exp(-1j * np.arctan(np.linalg.solve(turned.real + loading, turned.imag.sum(1))))
    return phases.astype(np.complex64)
