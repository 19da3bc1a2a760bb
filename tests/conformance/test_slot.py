"""The slot: whom it serves, and what it promises."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import M, assert_truthful, gaussian, seeds, true_rates
from risbeam import Channel, InputError
from risbeam.radio.sizes import Sizes
from risbeam_study import solve
from risbeam_study.solvers.precoding import receive, wmmse


def sight(sines, antennas=M):
    return np.exp(1j * np.pi * np.multiply.outer(sines, np.arange(antennas)))


def best_of_all_sets(combined, weights):
    """WMMSE to convergence on every set of users."""
    users = len(combined)
    sets = [np.isin(range(users), x) for size in range(1, users + 1) for x in combinations(range(users), size)]
    chosen, channels = np.array(sets) * weights, np.broadcast_to(combined, (len(sets), *combined.shape))
    return receive(channels, wmmse(channels, chosen), chosen).rate.max() / np.log(2)


def test_one_user_of_each_pair_is_served(make):
    slot = make().update_slot(31.6 * np.eye(M)[[0, 0, 1, 1]] + 0j)
    assert slot.wsr == pytest.approx(2 * np.log2(1 + 31.6**2 / 2), rel=1e-4)
    assert np.count_nonzero(slot.precoder.any(0)) == 2


@pytest.mark.parametrize("groups", [(2, 2), (3, 1), (4,), (1, 1, 1, 1), (3, 3), (2, 2, 2), (1,) * 6], ids=str)
@pytest.mark.parametrize("snr_db", [0, 20, 45])
def test_users_in_nearly_one_direction_get_the_best_of_all_sets(make, groups, snr_db):
    rng, controller, rates = np.random.default_rng(snr_db), make(), []
    for _ in range(4):
        sines = rng.uniform(-0.9, 0.9, len(groups)).repeat(groups) + 0.002 * rng.normal(size=sum(groups))
        combined, weights = 10 ** (snr_db / 20) * sight(sines) / M**0.5, np.ones(sum(groups))
        rates.append((controller.update_slot(combined, weights).wsr, best_of_all_sets(combined, weights)))
    found, best = np.transpose(rates)
    assert found.sum() > 0.985 * best.sum() and (found > 0.96 * best).all()


@pytest.mark.parametrize("users", [4, 7])
def test_more_power_never_gives_less_rate(make, users):
    rng, controller = np.random.default_rng(users), make()
    for combined in (sight(rng.uniform(-0.5, 0.5, (120, users))), gaussian(rng, 120, users, M)):
        rates = [controller.update_slot(combined, power_dbm=power).rates.sum(1) for power in range(10, 95, 5)]
        assert (np.diff(rates, axis=0) > 0).all()


@given(seeds, st.sampled_from([2, 4, 7]), st.sampled_from([1, 2, 3]), st.integers(-60, 100))
def test_the_streams_are_capped_and_an_unserved_column_is_zero(make, seed, users, streams, snr_db):
    rng = np.random.default_rng(seed)
    combined, weights = 10 ** (snr_db / 20) * gaussian(rng, 3, users, M), rng.uniform(0.1, 1, (3, users))
    weights[:, 0] = 0
    slot = make.cached(max_streams=streams).update_slot(combined, weights)
    assert_truthful(slot, combined, weights)
    assert slot.precoder.any(1).sum(1).max() <= streams and not slot.precoder[..., 0].any()
    alone = (weights * np.log2(1 + (abs(combined) ** 2).sum(-1))).max(1)
    assert ((weights * slot.rates).sum(1) > 0.999 * alone).all()


@pytest.mark.parametrize("bits", [None, 1])
def test_a_frame_keeps_to_the_streams_too(make, bits):
    rng = np.random.default_rng(0)
    frame = make(max_streams=2, bits=bits).update_frame(Channel(30 * gaussian(rng, 5, M), gaussian(rng, 5, 24, M)))
    assert np.count_nonzero(frame.precoder.any(0)) == 2


def test_a_band_of_any_length_and_any_arrays_gives_each_subbands_own(make):
    rng, controller = np.random.default_rng(0), make()
    combined, weights = 10 ** rng.uniform(-2, 2, (91, 1, 1)) * gaussian(rng, 91, 6, M), rng.random((91, 6))
    weights[3], weights[4] = 0, 1e-50 * weights[4]
    slot = controller.update_slot(np.asfortranarray(combined), weights.tolist())
    assert_truthful(slot, combined, weights)
    assert not slot.precoder[3].any()
    for f in (0, 4, 39, 40, 90):
        assert weights[f] @ slot.rates[f] == pytest.approx(
            controller.update_slot(combined[f], weights[f]).wsr, rel=2e-3
        )


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("combined holds NaN", [np.full((4, M), np.nan, "c8")]),
        ("must not be negative", [np.ones((4, M), "c8"), -np.ones(4)]),
        ("weights are all zero", [np.ones((3, 4, M), "c8"), np.zeros(4)]),
        ("limit of 64", [np.ones((65, M), "c8")]),
    ],
)
def test_bad_input_is_named(make, message, arguments):
    with pytest.raises(InputError, match=message):
        make().update_slot(*arguments)


@pytest.mark.slow
def test_many_users_get_more_than_the_strongest_alone_on_average(make):
    """Those get a classical solver's design. On one channel, either may end in a slightly better local optimum."""
    controller, shares = make(sizes=Sizes(40, 4, 12, 2)), []
    for rng in map(np.random.default_rng, range(20)):
        gains = 10 ** rng.normal(0.5, 0.4, (40, 1))
        direct, cascaded = gains * gaussian(rng, 2, 40, 4), gains[..., None] * gaussian(rng, 2, 40, 12, 4) / 3
        frame = controller.update_frame(Channel(direct, cascaded, wideband=True))
        assert_truthful(frame, direct + frame.theta @ cascaded, np.ones(40))
        few = np.argsort(-gains[:, 0])[:4]
        strongest = Channel(direct[:, few], cascaded[:, few], wideband=True)
        shares.append(frame.wsr / solve("bcd", strongest, power_dbm=30, noise_dbm=30).wsr)
    assert np.mean(shares) > 1.005 and min(shares) > 0.92  # the worst sample that docs/models.md allows


@pytest.mark.parametrize("snr_db", [0, 30, 50, 58])
@pytest.mark.parametrize("apart", [1, 0.1, 0.03, 0.003])
def test_two_users_on_many_antennas_get_true_rates_however_near_they_stand(make, snr_db, apart):
    """The C may take such rates from the Gram matrix, whose rounding hides what tells near users apart."""
    rng = np.random.default_rng(0)
    combined = 10 ** (snr_db / 20) * (gaussian(rng, 40, 1, M) + apart * gaussian(rng, 40, 2, M))
    slot = make.cached().update_slot(combined)
    rates = [true_rates(*x) for x in zip(combined, slot.precoder, strict=True)]
    np.testing.assert_allclose(slot.rates, rates, rtol=0, atol=1e-3)
