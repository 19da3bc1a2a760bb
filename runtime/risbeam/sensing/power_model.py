"""A model of the received power, fitted to readings in dB.

The power is Σ_r |direct[r] + Σ_n x[n] paths[n, r]|² under reflections x, over a few rows r. One row describes a tone,
and more describe a band, several antennas or a noise floor. Coupled neighbours only change the paths.

There are fewer readings than unknowns for most of a run, so the best fit is a poor guess. The fit draws models that
agree with the readings instead, by Langevin dynamics, and their mean keeps what they have in common.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from risbeam.sensing.meter import gauge, trust
from risbeam.support.arrays import Array, equal_rows

NEPERS_PER_DB = np.log(10) / 20
ROW_SHARES = np.array([0.92, 0.07, 0.01], np.float32)  # of the surface's power, before any reading
CHAINS = 4
STEPS = 130
KEPT_EVERY = 6
COOLING = 0.4  # of the steps. The noise is first overstated, so that a chain finds its way
BURN_IN = 0.5  # of the steps, before any draw is kept
HOT_NOISE = 0.4
FRICTION = 0.1
LEAST_NOISE_DB = 0.1  # with less, a chain would hardly move
FIELD_NOISE = 0.02  # of a random pattern's amplitude. It keeps a reading in a null from counting for too much
WILD = 5  # a reading is wild if it is off by so many times the noise
SPIKE_PATTERNS = 2  # for each element. So many determine the model well enough to call a high reading wild
CLEARLY_NOISIER = 1.3  # by this factor, the misfit overrules the noise that repeated patterns show
CONTRADICTED_DB = 3  # between the repeats of one pattern
MEDIAN_MISFIT = 0.8  # Gaussian noise has 0.67. With more, an overstated noise keeps falling
DIP = 0.5  # a reading is taken to be no more exact than one at this share of the amplitudes around it
RANGE_DB = 80  # readings further than this from their median are clipped
LEAST_JUDGED = 24  # of fewer readings, none is called wild
CLIPPED_SHARE = 0.15
ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class PowerModel:
    """Amplitudes are relative to the RMS of what the surface reflects under a random pattern."""

    direct: Array  # [draws, chains, R]
    paths: Array  # [N, draws, chains, R]
    level_db: float  # the reading of an amplitude of 1
    noise_db: float  # the RMS error of a reading
    drift_db: Array  # [T], the rig's gain at each reading against that at the last
    is_wild: Array  # [T]

    def powers(self, reflections: Array) -> Array:
        """[..., draws, chains] under reflections [..., N]."""
        fields = self.direct + np.tensordot(reflections.astype(np.complex64), self.paths, 1)
        powers: Array = (abs(fields) ** 2).sum(-1)
        return powers

    def reading_db(self, reflections: Array) -> Array:
        """What the meter should read, [...]."""
        readings: Array = self.level_db + 10 * np.log10(self.powers(reflections).mean((-2, -1)))
        return readings

    def sound_levels_db(self, readings_db: Array) -> Array:
        """The readings [T] as at the last one's gain, and −∞ for those that are wild."""
        return np.where(self.is_wild, -np.inf, readings_db - self.drift_db)

    def is_surely_stronger(self, reflections: Array, rival: Array) -> bool:
        """Whether these [N] beat the rival's by far more than the readings leave in doubt."""
        leads = np.subtract(*np.sqrt(self.powers(np.array([reflections, rival]))))
        unseen = max(1 - len(self.is_wild) / len(rival), 0)  # the draws leave out what no pattern has reached
        return bool(leads.mean() > 2 * np.sqrt(leads.var() + unseen * np.mean(abs(reflections - rival) ** 2) / 2))

    def mean_channel(self) -> tuple[Array, Array]:
        """direct [M] and cascaded [N, M] of one user. A phase cannot be known, so each chain has its own antennas."""
        direct = self.direct.mean(0)
        paths = self.paths.mean(1)
        return direct.ravel() / CHAINS**0.5, paths.reshape(len(paths), -1) / CHAINS**0.5


def fit_power(offsets: Array, states: Array, readings_db: Array, rng: np.random.Generator) -> PowerModel:
    """From states [T, N] and their readings [T], oldest first. `offsets` [L] has zero mean and unit RMS."""
    count, elements = states.shape
    median_db = float(np.median(readings_db))
    readings_db = np.clip(readings_db, median_db - RANGE_DB, median_db + RANGE_DB) - median_db
    drift_db, meter_db = gauge(states, readings_db)
    amplitudes = np.exp(NEPERS_PER_DB * (readings_db - drift_db))
    scale = _surface_amplitude(offsets, states, amplitudes)
    noise = NEPERS_PER_DB * max(meter_db, LEAST_NOISE_DB)

    # Each reading is divided by its error, which is constant in dB. Old ones count for less, as channels drift.
    age = np.arange(count)[::-1] / max(4 * elements, count / 3, 256)
    usual = ndimage.median_filter(amplitudes, 15)
    errors = np.hypot(np.maximum(amplitudes, DIP * usual) / scale, FIELD_NOISE / noise) * np.hypot(1, age)
    # The unknowns have unit variance: the direct link, a path that all elements share, and each element's own.
    # The shared one is what a surface has near its mirror direction.
    direct_rms = 2 * max(1, 1 / scale)
    path_rms = elements**-0.5
    features = np.empty((count, elements + 2), offsets.dtype)
    for rows in _blocks(count):
        own = path_rms * offsets[states[rows]]
        features[rows] = np.column_stack([np.full(len(own), direct_rms), own.sum(1), own]) / errors[rows, None]

    clipping = _clipping(readings_db)
    features, basis = _principal_axes(features)
    chains = Chains(features, amplitudes / scale / errors, clipping, noise, rng)
    draws = chains.run()
    unknowns = _times(basis, draws.reshape(len(draws), -1)).reshape(-1, *draws.shape[1:])
    fitted_db = float(chains.noise.mean() / NEPERS_PER_DB)
    return PowerModel(
        direct=direct_rms * unknowns[0],
        paths=path_rms * (unknowns[1] + unknowns[2:]),
        level_db=median_db + 20 * np.log10(scale),
        noise_db=fitted_db if fitted_db > CLEARLY_NOISIER * noise / NEPERS_PER_DB else meter_db,
        drift_db=drift_db,
        is_wild=_wild(chains.misfit, states, readings_db - drift_db, clipping),
    )


def _wild(misfit: Array, states: Array, readings_db: Array, clipping: Array) -> Array:
    """[T]: the readings that every chain misses by far, from the misfits [T, chains]."""
    is_wild = np.zeros(len(states), bool)
    if len(states) < LEAST_JUDGED:
        return is_wild
    is_far = abs(misfit).min(1) > WILD
    is_high = is_far & (misfit.mean(1) > 0)
    is_on_scale = clipping == 0  # clipped readings would outvote sound ones
    if is_on_scale.all():
        is_wild = is_far & ~is_high
    is_wild[is_on_scale] |= is_high[is_on_scale] & _may_be_spikes(states[is_on_scale], readings_db[is_on_scale])
    return is_wild


def _may_be_spikes(states: Array, readings_db: Array) -> Array:
    """[T]. One good beam among poor ones lies far above the model too, so a high reading needs more against it.

    That is a repeat of its pattern which reads far lower, or else enough other patterns to determine the model.
    """
    alike = equal_rows(states)
    may_be = np.full(len(states), len(alike) >= SPIKE_PATTERNS * states.shape[1])
    for rows in alike:
        if len(rows) > 1:
            may_be[rows] = readings_db[rows] > np.quantile(readings_db[rows], 0.5, method="lower") + CONTRADICTED_DB
    return may_be


class Chains:
    """Draws of X [D, R] such that ‖features[t] X‖ is amplitudes[t] to within the noise, several side by side.

    The features' columns are orthogonal, so each row of X can take steps of its own size.
    """

    def __init__(
        self, features: Array, amplitudes: Array, clipping: Array, noise: float, rng: np.random.Generator
    ) -> None:
        self.features = features
        self.least_noise = noise
        self.rng = rng
        self.amplitudes = amplitudes[:, None].astype(np.float32)
        self.clipping = clipping[:, None]
        self.noise = np.full(CHAINS, noise, np.float32)
        self.misfit = np.zeros((len(features), CHAINS), np.float32)  # in units of the noise

    def run(self) -> Array:
        """[D, draws, chains, R], by Leimkuhler and Matthews' BAOAB splitting of Langevin dynamics."""
        variance = ROW_SHARES / 2  # of each real part
        keep = np.float32(np.exp(-FRICTION))  # of the momentum
        energies = sum((abs(self.features[rows]) ** 2).sum(0) for rows in _blocks(len(self.features)))
        position = self.gaussian() * np.sqrt(variance)
        momentum = self.gaussian()
        draws = []
        for step in range(STEPS):
            heat = max(1 - step / (COOLING * STEPS), 0)
            noise = np.maximum(self.noise, np.float32(self.least_noise ** (1 - heat) * HOT_NOISE**heat))
            stride = 1 / np.sqrt(np.reshape(energies, (-1, 1, 1)) / noise[:, None] ** 2 + 1 / variance)

            momentum += stride * (self.pull(position, noise) - position / variance)
            position += stride / 2 * momentum
            momentum = keep * momentum + np.sqrt(1 - keep**2) * self.gaussian()
            position += stride / 2 * momentum

            if step % 5 == 4:
                self.estimate_noise(noise)
            if step >= BURN_IN * STEPS and step % KEPT_EVERY == KEPT_EVERY - 1:
                draws.append(position.copy())
        return np.stack(draws, 1)

    def gaussian(self) -> Array:
        shape = self.features.shape[1], CHAINS, 2 * len(ROW_SHARES)
        return self.rng.standard_normal(shape, np.float32).view(np.complex64)

    def pull(self, position: Array, noise: Array) -> Array:
        """The gradient of the readings' log-likelihood."""
        fields = _times(self.features, position.reshape(len(position), -1)).reshape(-1, *position.shape[1:])
        parts = fields.view(np.float32)
        modelled = np.sqrt(np.einsum("tcr,tcr->tc", parts, parts)) + np.float32(1e-6)
        self.misfit = (self.amplitudes - modelled) / noise
        is_beyond_the_scale = self.misfit * self.clipping < 0  # where the power of a clipped reading may well lie
        self.misfit[is_beyond_the_scale] = 0
        forces = fields.conj() * (trust(self.misfit) * self.misfit / (noise * modelled))[..., None]
        return _times(self.features.T, forces.reshape(len(forces), -1)).conj().reshape(position.shape)

    def estimate_noise(self, noise: Array) -> None:
        self.noise = np.maximum(noise * np.median(abs(self.misfit), 0) / MEDIAN_MISFIT, np.float32(self.least_noise))


def _clipping(readings_db: Array) -> Array:
    """[T]: −1 where a reading is at the bottom of the meter's scale, +1 at its top, and else 0.

    Unclipped readings thin out towards both ends, so an end is taken for the scale's where they pile up at it.
    """
    values, counts = np.unique(readings_db, return_counts=True)
    clipping = np.zeros(len(readings_db), np.float32)
    if len(values) <= 2:
        return clipping
    least_pile = max(CLIPPED_SHARE * len(readings_db), 4)
    if counts[0] >= max(2 * counts[1], least_pile):
        clipping[readings_db == values[0]] = -1
    if counts[-1] >= max(2 * counts[-2], least_pile):
        clipping[readings_db == values[-1]] = 1
    return clipping


def _surface_amplitude(offsets: Array, states: Array, amplitudes: Array) -> float:
    """Roughly, the RMS amplitude of a random pattern's reflection, from how far a change of pattern moves a reading."""
    distances = abs(offsets[states[1:]] - offsets[states[:-1]]) ** 2 @ np.ones(states.shape[1], np.float32)
    changes = np.diff(amplitudes)[distances > 0] ** 2 / distances[distances > 0]
    if not len(changes):
        return 1.0
    # A wild reading makes two large changes.
    tame = np.minimum(changes, np.quantile(changes, 0.85, method="lower"))
    return max(float(np.sqrt(5 * states.shape[1] * tame.mean())), 0.01)


def _principal_axes(features: Array) -> tuple[Array, Array]:
    """features @ basis, whose columns are orthogonal, and that basis [N + 2, D]. It overwrites the features."""
    span = None
    if len(features) < features.shape[1]:  # what no pattern reaches stays at its mean, which is zero
        span, triangle = linalg.qr(features.conj().T, mode="economic", overwrite_a=True)
        features = np.ascontiguousarray(triangle.conj().T)
    gram = np.zeros((features.shape[1],) * 2, features.dtype, "F")
    for rows in _blocks(len(features)):
        gram += features[rows].conj().T @ features[rows]
    axes = linalg.eigh(gram, driver="evd", overwrite_a=True)[1]
    for rows in _blocks(len(features)):
        features[rows] = features[rows] @ axes
    return features, axes if span is None else span @ axes


def _times(matrix: Array, columns: Array) -> Array:
    """A product with complex columns. A two-state surface's matrix is real, which halves the work."""
    is_real = matrix.dtype.kind == "f"
    product: Array = (matrix @ columns.view(np.float32)).view(np.complex64) if is_real else matrix @ columns
    return product


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + ROWS_AT_ONCE) for start in range(0, count, ROWS_AT_ONCE)]
