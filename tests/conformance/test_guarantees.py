"""The floors of the manual, on the worst of many subbands, from −60 to 100 dB and with every option."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import M, N, gaussian, seeds
from risbeam import Channel
from risbeam.radio.sizes import Sizes

pytestmark = pytest.mark.filterwarnings("ignore::risbeam.UnitsWarning")

COUNTS = st.sampled_from([(1,), (1, 1, 1, 1), (2,), (4,), (4, 3), (2, 2, 2), (1, 4, 2)])
SNRS_DB = st.integers(-60, 100) | st.integers(-15, 5)
STREAMS = st.sampled_from([None, 1, 2])


def drawn(seed, counts, snr_db, subbands):
    """H [F, K, M] with users up to 10 dB apart, its weights, and each user's own rows."""
    rng = np.random.default_rng(seed)
    gains = 10 ** ((snr_db - 10 * rng.random((subbands, len(counts)))) / 20).repeat(counts, 1)
    combined = gains[..., None] * gaussian(rng, subbands, sum(counts), M) / M**0.5
    return combined, rng.uniform(0.3, 1, (subbands, len(counts))), np.split(combined, np.cumsum(counts)[:-1], 1)


def capacity(rows, streams):
    """By bisection on the water level, for each subband."""
    gains = np.linalg.svd(rows, compute_uv=False)[:, :streams] ** 2
    floors = 1 / gains - 1 / gains[:, :1]
    low, high = np.zeros((len(rows), 1)), np.ones((len(rows), 1))
    for _ in range(50):
        middle = (low + high) / 2
        is_over = np.maximum(middle - floors, 0).sum(1, keepdims=True) > 1
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    return np.log1p(np.maximum(low - floors, 0) * gains).sum(1) / np.log(2)


@given(seeds, COUNTS, SNRS_DB, STREAMS)
def test_no_subband_gets_less_than_its_best_users_water_filling(make, seed, counts, snr_db, streams):
    combined, weights, by_user = drawn(seed, counts, snr_db, 40)
    slot = make.cached(max_streams=streams).update_slot(combined, weights, user_antennas=counts)
    alone = (weights * np.transpose([capacity(rows, streams) for rows in by_user])).max(1)
    assert ((weights * slot.rates).sum(1) / alone).min() > 0.999
    assert np.count_nonzero(slot.precoder.any(1), axis=1).max() <= (streams or M)


@given(seeds, COUNTS, SNRS_DB, STREAMS, st.sampled_from([1, 3]))
def test_limited_antennas_never_give_less_than_one_even_beam(make, seed, counts, snr_db, streams, subbands):
    combined, weights, by_user = drawn(seed, counts, snr_db, subbands)
    beams = [np.exp(-1j * np.angle(np.linalg.svd(rows)[2][:, 0])) / M**0.5 for rows in by_user]
    snrs = [np.sum(abs(rows @ beam[..., None]) ** 2, (1, 2)) for rows, beam in zip(by_user, beams, strict=True)]
    alone = (weights * np.log1p(snrs).T / np.log(2)).max(1).mean()
    slot = make.cached(max_streams=streams, per_antenna=True).update_slot(combined, weights, user_antennas=counts)
    assert slot.wsr > 0.999 * alone
    assert (abs(slot.precoder) ** 2).sum(2).mean(0).max() <= 1 / M


def test_at_a_low_snr_the_prices_settle_and_gain_on_the_even_beam(make):
    """That beam has the phases of the best one for the total power, which are not the best for even powers."""
    controller, shares = make(per_antenna=True, user_antennas=4), []
    for rows in 0.3 * gaussian(np.random.default_rng(0), 60, 4, M):
        beam = np.exp(-1j * np.angle(np.linalg.svd(rows)[2][0])) / M**0.5
        shares.append(controller.update_slot(rows).wsr / np.log2(1 + np.sum(abs(rows @ beam) ** 2)))
    assert np.mean(np.array(shares) > 1.001) > 0.5


def test_below_minus_10_db_the_design_stays_and_only_the_rates_fall(make):
    rng, controller = np.random.default_rng(0), make()
    direct, cascaded = gaussian(rng, 3, M), gaussian(rng, 3, N, M)
    low, lower = (controller.update_frame(Channel(gain * direct, gain * cascaded)) for gain in (2.0**-10, 2.0**-13))
    np.testing.assert_allclose(lower.theta, low.theta, atol=1e-3)
    assert lower.wsr == pytest.approx(low.wsr / 64, rel=0.01)


@pytest.mark.slow
def test_by_default_more_than_16_streams_are_sent(make):
    combined = 30 * gaussian(np.random.default_rng(0), 18, 24)
    zero_forcing = np.log2(1 + 1 / 18 / np.linalg.norm(np.linalg.pinv(combined), axis=0) ** 2).sum()
    slot = make(sizes=Sizes(18, 24, 2)).update_slot(combined)
    assert slot.precoder.any(0).sum() > 16 and slot.wsr > 0.999 * zero_forcing


@pytest.mark.parametrize("history", [2, 8])
@pytest.mark.parametrize("step", [0.005, 0.02, 0.05])
def test_history_costs_nothing_when_users_drift_across_the_beams(make, step, history):
    rng, long, short = np.random.default_rng(0), make(history=history), make()
    ap_ris, sines = gaussian(rng, N, M), rng.uniform(-0.7, 0.7, (2, 1))
    for frame in range(8):
        channel = Channel.from_links(None, ap_ris, np.exp(1j * np.pi * (sines + step * frame) * np.arange(N)) / N)
        found = long.update_frame(channel)
        assert frame < 2 or found.wsr > 0.99 * short.update_frame(channel).wsr


def test_history_still_averages_the_noise_of_users_who_stand_still(make):
    rng, controller = np.random.default_rng(0), make(history=8)
    truth = gaussian(rng, 1, N, M) / N
    estimates = truth + gaussian(rng, 8, 1, N, M) / N
    theta = [controller.update_frame(Channel(None, estimate)).theta for estimate in estimates][-1]
    of_mean = make().update_frame(Channel(None, estimates.mean(0))).theta
    assert np.linalg.norm(theta @ truth) > 0.97 * np.linalg.norm(of_mean @ truth)
