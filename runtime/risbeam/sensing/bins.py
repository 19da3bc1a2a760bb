"""A user's soundings over delay and beam. Its channel fills few of those bins, and the noise fills them all."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.support.arrays import Array

SHORT_BAND = 128  # subbands, up to which a product with a matrix is quicker than a call of the FFT
LEAST_BINS = 128  # that can show a floor
SAMPLES_PER_BEAM = 4  # with fewer, the beams would fit the noise itself
QUIET = 0.2  # a quantile of the bins' powers
TYPICAL = 0.45  # another. Both lie in the noise if there is a floor
FLATNESS = 1.35  # the most that the floors from those two may differ by
LEAST_CONTRAST = 1.25  # of the mean power over the floor. A band of independent subbands has 1, as noise has


class Bins:
    """A unitary transform that needs neither the array's geometry nor the subbands' spacing.

    The delays are an FFT over the subbands. The beams are the eigenvectors of the user's own covariance, which is the
    Karhunen-Loève transform.
    """

    def __init__(self, soundings: Array) -> None:
        """Those that suit soundings [T, F, R, M]."""
        self.shape = soundings.shape[1:]
        self.count = soundings[0].size  # B
        samples = soundings.reshape(-1, self.shape[-1])
        self.beams = np.linalg.eigh(adjoint(samples) @ samples)[1]
        self.antennas = adjoint(self.beams)

    def forward(self, soundings: Array) -> Array:
        """From [T, F, R, M] to [T, B]."""
        beamed = (soundings.reshape(-1, len(self.beams)) @ self.beams).reshape(len(soundings), self.shape[0], -1)
        return _fourier(beamed, -1).reshape(len(soundings), -1)

    def back(self, bins: Array) -> Array:
        """From [B] to [F, R, M]."""
        delays = (bins.reshape(-1, len(self.beams)) @ self.antennas).reshape(self.shape[0], -1)
        return _fourier(delays, 1).reshape(self.shape)

    def noise_floor(self, powers: Array, soundings: int) -> float:
        """The noise in one entry, from each bin's mean power [B] over so many soundings.

        It is a low quantile, over that quantile of the gamma distribution which noise alone has. It is 0 where the
        bins show no floor: they are too few, the channel reaches into most of them, or nothing stands out from them.
        """
        from scipy.special import gammaincinv  # which is slow to import

        if not can_show_a_floor((soundings, *self.shape)):
            return 0.0
        shares = np.array([QUIET, TYPICAL])
        of_noise = gammaincinv(soundings, shares) / soundings
        quiet, typical = np.sort(powers)[(shares * self.count).astype(int)] / of_noise
        is_floor = typical < FLATNESS * quiet and powers.mean() > LEAST_CONTRAST * typical
        return float(quiet) if is_floor else 0.0


def can_show_a_floor(shape: tuple[int, ...]) -> bool:
    """Whether soundings [T, F, R, M] have enough entries."""
    soundings, subbands, rows, antennas = shape
    return subbands * rows * antennas >= LEAST_BINS and soundings * subbands * rows >= SAMPLES_PER_BEAM * antennas


def _fourier(columns: Array, sign: int) -> Array:
    """The unitary transform of [..., F, C] along F, with this sign in its exponent."""
    if columns.shape[-2] <= SHORT_BAND:
        transformed: Array = _fourier_matrix(columns.shape[-2], sign) @ columns
        return transformed
    transform = np.fft.ifft if sign > 0 else np.fft.fft
    return transform(columns, axis=-2, norm="ortho").astype(np.complex64, copy=False)


@lru_cache(maxsize=16)
def _fourier_matrix(size: int, sign: int) -> Array:
    places = np.arange(size)
    matrix: Array = np.exp(sign * 2j * np.pi / size * np.outer(places, places)) / size**0.5
    return matrix.astype(np.complex64)
