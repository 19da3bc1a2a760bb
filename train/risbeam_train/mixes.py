"""Random training channels. Each function draws whitened channels of one random size."""

from __future__ import annotations

import numpy as np

from risbeam.radio.physics import amplitude, cascade
from risbeam.simulation.drops import Batch, rayleigh
from risbeam.simulation.scenario import Scenario, line_array
from risbeam.support.arrays import Array

BLOCKED_SHARE = 0.45


def paper_like(rng: np.random.Generator) -> Scenario:
    """The paper's scenario, with sizes, power and fading spread around it."""
    return Scenario(
        users=int(rng.choice([2, 3, 4, 4, 4, 4, 6, 8])),
        antennas=int(rng.choice([2, 4, 4, 6, 8, 8, 8, 8])),
        elements=int(rng.choice([32, 64, 100, 100, 100, 100, 200, 400])),
        power_dbm=rng.triangular(-10, 5, 35),
        rician=float(rng.choice([1, 5, 10, 10, 10, 30])),
    )


def wide(rng: np.random.Generator, count: int, **fixed: int) -> Batch:
    """Rician or few-ray channels over a wide range of SNRs, blockages, weights and the sizes that are not fixed.

    Larger sizes give fewer than `count` channels, so that all steps take about as long.
    """
    sizes = {
        "users": rng.choice([2, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 6, 8, 12]),
        "antennas": rng.choice([2, 4, 4, 6, 8, 8, 8, 8, 16]),
        "elements": rng.choice([16, 16, 32, 64, 100, 100, 100, 200, 400]),
        "subbands": rng.choice([1, 1, 1, 1, 1, 1, 1, 1, 4, 8, 8, 8]),
    }
    users, antennas, elements, subbands = (int(size) for size in (sizes | fixed).values())
    work = subbands * max(users / 4, 1) ** 2 * max(antennas / 32, 1)
    count = round(count / work**0.6) or 1
    scenario = Scenario(
        users,
        antennas,
        elements,
        subbands,
        rician=float(rng.choice([0, 1, 3, 10, 10, 10, 10, 30])),
        max_angle=rng.choice([1, 1, np.pi]),
        spacing=10 ** rng.uniform(6, 7.7) / subbands,  # over a band of 1 to 50 MHz
    )
    direct, cascaded, weights = scenario.draw(rng, count)
    if rng.random() < 0.25:
        cascaded = few_rays(rng, count, scenario)

    def level(low_db: float, high_db: float, each: int = 1) -> Array:
        gain: Array = amplitude(rng.uniform(low_db, high_db, (count, 1, each)))
        return gain

    def sometimes(*values: float) -> Array:
        return rng.choice(values, (count, 1, 1))

    if rng.random() < 0.35:  # a direct line of sight, from users who may stand close together
        spread = rng.uniform(0, 1, (count, 1, 1)) ** 2
        factor = rng.uniform(1, 5, (count, 1, 1, 1))
        sight = line_array(spread * rng.uniform(-1, 1, (count, 1, users)), antennas)
        direct = direct + factor * sight * np.mean(abs(direct) ** 2, (1, 3), keepdims=True) ** 0.5

    # Levels are of an average user: the aligned surface against the direct link, then both against noise.
    surface = np.linalg.norm(cascaded, axis=4).sum(3).mean((1, 2), keepdims=True)
    share = level(-30, 12)
    share[rng.random((count, 1, 1)) <= BLOCKED_SHARE] = 0
    direct = direct * (share / np.linalg.norm(direct, axis=3).mean((1, 2), keepdims=True))[..., None]
    near_far = level(-8, 8, users) ** sometimes(0, 0, 1, 2)
    snr = amplitude(rng.triangular(-8, 27, 54, (count, 1, 1)))
    weights = weights * level(-10, 10, users) ** sometimes(0, 0, 1)
    # Some users have no traffic, or not on every subband.
    idle = rng.random(weights.shape) < np.where(rng.random((count, 1, 1)) < 0.1, 0.4, 0)
    weights = weights * (~idle | (np.arange(users) == np.arange(subbands)[:, None] % users))
    batch = Batch(direct, cascaded / surface[..., None, None], weights / weights.sum(2, keepdims=True))
    return batch.scaled(snr * near_far / np.hypot(1, share))


def few_rays(rng: np.random.Generator, count: int, scenario: Scenario) -> Array:
    """Cascaded channels [S, F, K, N, M] whose links are a handful of ever weaker rays, as at millimetre waves."""
    rays = 6
    users = scenario.users
    decay = amplitude(-rng.uniform(2, 10, (count, 1, 1, 1)) * np.arange(rays))

    def response(size: int, *shape: int) -> Array:
        return line_array(rng.uniform(-1, 1, (count, 1, *shape, rays)), size)

    def gains(links: int) -> Array:
        """[S, F, links, rays]."""
        delays = rng.exponential(scenario.delay_spread, (count, links, rays))
        delayed: Array = decay * rayleigh(rng, count, 1, links, rays) * scenario.delayed(delays).transpose(0, 3, 1, 2)
        return delayed

    ap_ris = (gains(1) * response(scenario.elements).swapaxes(2, 3)) @ response(scenario.antennas)
    ris_user = gains(users)[..., None, :] @ response(scenario.elements, users)
    return cascade(ap_ris, ris_user[..., 0, :])
