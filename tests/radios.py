"""A band of a few moving rays, and a radio that sounds it with a real one's flaws."""

import numpy as np

from helpers import gaussian

SUBBANDS, ANTENNAS = 48, 8
TONES = np.arange(SUBBANDS)


def echoes(rng, *shape):
    """Each ray's response [..., F, M], of unit power. The delays fill a sixth of what the subbands tell apart."""
    delays = np.exp(-2j * np.pi * rng.uniform(0, 1 / 6, (*shape, 1)) * TONES)
    beams = np.exp(1j * np.pi * rng.uniform(-1, 1, (*shape, 1)) * np.arange(ANTENNAS))
    return delays[..., None] * beams[..., None, :] * np.exp(2j * np.pi * rng.random((*shape, 1, 1)))


def moving_band(seed, users=3, most_hz=15, rays=5):
    """The channel [F, K, M] as a function of time. An entry's mean power is 1."""
    rng = np.random.default_rng([seed, 7])
    responses, shifts = echoes(rng, users, rays) / rays**0.5, most_hz * rng.uniform(-1, 1, (users, rays))
    return lambda time: np.einsum("kr,krfm->fkm", np.exp(2j * np.pi * shifts * time), responses)


def heard(rng, combined, noise=0.3, timing=0.0, gain_db=0.0, lost=0.0, spur=0.0, guard=0):
    """With a phase of its own for each user. The timing is in cycles from one subband to the next."""
    users = combined.shape[1]
    turns = np.exp(2j * np.pi * (rng.random(users) + np.outer(TONES, rng.uniform(-timing, timing, users))))
    sounding = (turns * (rng.random(users) >= lost))[..., None] * combined + noise * gaussian(rng, *combined.shape)
    sounding[SUBBANDS // 2] += spur
    sounding[:guard] = sounding[SUBBANDS - guard :] = 0
    return sounding * 10 ** (gain_db * rng.integers(-1, 2, (users, 1)) / 20)


def squared_errors(found, truth):
    """Of one entry of each user [K], with each subband's phase left free, as it is for the rate."""
    along = abs(np.einsum("fkm,fkm->fk", found.conj(), truth)).sum(0)
    return ((abs(found) ** 2 + abs(truth) ** 2).sum((0, 2)) - 2 * along) / truth[:, 0].size
