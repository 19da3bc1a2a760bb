"""Sparse Bayesian regression, the one engine of the Estimator, the Predictor and a Tuner with a shape.

T soundings each hold C columns, such as antennas and subbands. Every column is a sum of a few *atoms* [T], with gains
of its own and variances γ that all columns share. So the soundings' covariance is

    Σ = B diag(γ) Bᴴ + Σ_j share_j · kernel_j,

where the atoms are the columns of B, and the kernels stand for what is not sparse, such as noise. The variances are
learned from the sample covariance R. Arrays may have leading axes, for several users at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.support.arrays import Array

PACE = 0.7  # of each update, in logs. At 1 the variances swing
LOADING = 1e-6  # of its trace, which keeps Σ positive definite in single precision
LEAST_VARIANCE = 1e-9


class Prior(NamedTuple):
    """For soundings whose mean power is 1."""

    variances: Array  # γ [..., A]
    shares: Array  # [..., J], of the kernels. The first is the noise's


class Dictionary(NamedTuple):
    atoms: Array  # B, complex64 [T, A]
    kernels: Array  # complex64 [J, T, T]. The first is the identity
    least_noise: float = 3e-5  # of a sounding's power

    def precision(self, prior: Prior) -> Array:
        """Σ⁻¹ [..., T, T]."""
        variances, shares = prior.variances.astype(np.float32), prior.shares.astype(np.float32)
        covariance = (self.atoms * variances[..., np.newaxis, :]) @ adjoint(self.atoms)
        covariance += np.tensordot(shares, self.kernels, 1)
        trace = np.trace(covariance, axis1=-2, axis2=-1)[..., np.newaxis, np.newaxis]
        return np.linalg.inv(covariance + LOADING * trace * self.kernels[0])

    def updated(self, prior: Prior, precision: Array, sample: Array) -> Prior:
        """Each variance goes by how much more its atom shows in the sample covariance R than Σ expects."""
        surprise = precision @ sample @ precision
        conjugate = self.atoms.conj()
        seen, expected = (np.einsum("ta,...ta->...a", conjugate, x @ self.atoms).real for x in (surprise, precision))
        variances = prior.variances * _pace(seen, expected)
        flat = self.kernels.reshape(len(self.kernels), -1).conj().T
        seen, expected = ((x.reshape(*x.shape[:-2], -1) @ flat).real for x in (surprise, precision))
        shares = np.maximum(prior.shares * _pace(seen, expected), LEAST_VARIANCE)
        shares[..., 0] = np.maximum(shares[..., 0], self.least_noise)
        return Prior(np.maximum(variances, LEAST_VARIANCE), shares)


def _pace(seen: Array, expected: Array) -> Array:
    factors: Array = np.clip(seen / np.maximum(expected, 1e-20), 1e-3, 1e3) ** PACE
    return factors


def likeliest_phases(precision: Array, sample: Array, phases: Array | None) -> Array:
    """The unit turns p [T] of the soundings that fit Σ best, which minimise pᴴ (Σ⁻¹ ⊙ Rᵀ) p.

    It takes one Gauss-Newton step from `phases`, or with none, several from that matrix's least eigenvector.
    """
    misfit = (precision * sample.T).astype(complex)
    loading = 1e-6 * misfit.diagonal().real.mean() * np.eye(len(misfit))
    steps = 1
    if phases is None:
        # Each sounding counts by its amplitude, or the eigenvector would settle on the faintest one.
        scales = np.sqrt(misfit.diagonal().real + loading.diagonal())
        inverse = np.linalg.inv((misfit + loading) / np.outer(scales, scales))
        vector = inverse[inverse.diagonal().real.argmax()].conj()
        for _ in range(8):
            vector = inverse @ vector / np.linalg.norm(vector)
        phases, steps = np.exp(1j * np.angle(vector)), 3
    for _ in range(steps):
        turned = phases.conj()[:, np.newaxis] * misfit * phases
        phases = phases * np.exp(-1j * np.arctan(np.linalg.solve(turned.real + loading, turned.imag.sum(1))))
    return phases.astype(np.complex64)
