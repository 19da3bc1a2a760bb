"""Users with several antennas, and a limit on each of the access point's, against an independent log det."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import PAPER_CAPACITY, M, N, gaussian, log_det_rates, seeds, unit_controller
from risbeam import Channel, InputError, UnitsWarning
from risbeam.radio.sizes import Sizes

COUNTS = [(1, 1, 1), (2, 2, 2), (4, 1, 2), (7,), (1, 3)]


def assert_truthful(result, combined, weights, counts, per_antenna=False, noise=1.0):
    precoder = result.precoder.reshape(-1, *result.precoder.shape[-2:])
    combined = (
        combined.reshape(-1, *combined.shape[-2:]) / np.sqrt(np.resize(noise, len(counts)).repeat(counts))[:, None]
    )
    rates, powers = (
        np.array([log_det_rates(*x, counts) for x in zip(combined, precoder, strict=True)]),
        abs(precoder) ** 2,
    )
    np.testing.assert_allclose(result.rates.reshape(rates.shape), rates, rtol=2e-3, atol=2e-4)
    assert result.wsr == pytest.approx((weights * rates).sum(1).mean(), rel=2e-3, abs=1e-4)
    assert powers.sum((1, 2)).max() <= 1
    assert not per_antenna or powers.sum(2).mean(0).max() <= 1 / combined.shape[-1]


@given(
    seeds,
    st.sampled_from(COUNTS),
    st.booleans(),
    st.sampled_from([1, 3, 40, 45]),
    st.integers(-60, 100),
    st.integers(0, 3),
)
def test_any_slot_is_feasible_and_has_its_true_rates(make, seed, counts, per_antenna, subbands, snr_db, fault):
    rng = np.random.default_rng(seed)
    combined, weights = (
        10 ** (snr_db / 20) * gaussian(rng, subbands, sum(counts), M),
        rng.random((subbands, len(counts))),
    )
    if fault == 1:
        combined[:] = combined[:, :1]  # every row is alike
    if fault == 2:
        combined[:, -1], combined[..., 0], weights[1::2] = 0, 0, 0  # a dead row, a dead antenna and idle subbands
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnitsWarning)
        slot = make.cached(per_antenna=per_antenna).update_slot(combined, weights, user_antennas=counts)
    assert_truthful(slot, combined, weights, counts, per_antenna)
    assert slot.wsr > 0 and (fault != 2 or not slot.precoder[1::2].any())


@pytest.mark.parametrize("antennas", [2, 4, 7])
@pytest.mark.parametrize("snr_db", [-10, 8, 40])
def test_one_user_gets_the_water_filling_capacity(make, antennas, snr_db):
    combined = 10 ** (snr_db / 20) * gaussian(np.random.default_rng(antennas), 20, antennas, M)
    gains = np.linalg.svd(combined)[1] ** 2
    levels = ((1 + (1 / gains).cumsum(1)) / np.arange(1, gains.shape[1] + 1)).min(1, keepdims=True)
    capacities = np.log2(np.maximum(levels * gains, 1)).sum(1)
    np.testing.assert_allclose(make(user_antennas=antennas).update_slot(combined).rates[:, 0], capacities, rtol=4e-3)


def test_decoding_together_beats_taking_antennas_for_users_and_both_sides_agree(make):
    combined = 10 * gaussian(np.random.default_rng(0), 40, 6, M)
    slot = make(user_antennas=2).update_slot(combined)
    assert slot.wsr > 1.04 * make().update_slot(combined).wsr
    assert slot.wsr == pytest.approx(unit_controller(user_antennas=2).update_slot(combined).wsr, rel=2e-3)


def test_further_rounds_beat_the_eigenmodes(make):
    combined = 10 * gaussian(np.random.default_rng(0), 40, 2, 3, M)
    _, values, directions = np.linalg.svd(combined, full_matrices=False)
    of_modes = make().update_slot((values[..., None] * directions).reshape(40, 6, M)).precoder
    combined = combined.reshape(40, 6, M)
    plain = np.mean([log_det_rates(*pair, (3, 3)).sum() for pair in zip(combined, of_modes, strict=True)])
    assert make(user_antennas=3).update_slot(combined).wsr > 1.002 * plain


def test_one_user_under_the_limit_gets_equal_gain_transmission(make):
    for combined in gaussian(np.random.default_rng(0), 10, 1, M):
        best = np.log2(1 + abs(combined).sum() ** 2 / M)
        assert make.cached(per_antenna=True).update_slot(combined).wsr == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("subbands", [1, 40])
def test_the_limit_costs_less_than_turning_all_antennas_down_and_nothing_where_it_is_slack(make, subbands):
    combined = 10 * gaussian(np.random.default_rng(0), subbands, 3, M) * [2, 1, 1, 0.5, 0.5]
    free, limited = make().update_slot(combined), make(per_antenna=True)
    turned_down = free.precoder / np.sqrt(M * (abs(free.precoder) ** 2).sum(2).mean(0).max())
    plain = np.mean([log_det_rates(*pair, (1, 1, 1)).sum() for pair in zip(combined, turned_down, strict=True)])
    assert 1.02 * plain < limited.update_slot(combined).wsr < free.wsr
    one_of_many = np.eye(40)[:, :1] * np.ones(3)
    rates = [x.update_slot(combined[[0] * 40], one_of_many).wsr for x in (limited, make())]
    assert rates[0] == pytest.approx(rates[1], rel=1e-4)


@pytest.mark.parametrize("counts", [(1, 1, 1, 1), (2, 2), (1, 1, 1, 1, 1)], ids=str)
@pytest.mark.parametrize("snr_db", [20, 30, 45, 60, 80])
def test_the_limit_never_costs_more_than_turning_all_antennas_down(make, counts, snr_db):
    """Nearly as many streams as antennas, of which one is weak. Its price falls far below the others'."""
    free, limited = make.cached(), make.cached(per_antenna=True)
    channels = gaussian(np.random.default_rng(0), 40, 1, sum(counts), M) * [2, 1, 1, 0.5, 0.2]
    for combined in 10 ** (snr_db / 20) * channels:
        precoder = free.update_slot(combined, user_antennas=counts).precoder[0]
        turned_down = precoder / np.sqrt(M * (abs(precoder) ** 2).sum(1).max())
        slot = limited.update_slot(combined, user_antennas=counts)
        assert slot.wsr > 0.999 * log_det_rates(combined[0], turned_down, counts).sum()


@pytest.mark.parametrize("subbands", [1, 3])
@pytest.mark.parametrize(
    "options",
    [{}, {"bits": 1, "per_antenna": True, "max_streams": 3}, {"groups": np.arange(N) // 2, "history": 2, "hold": 0.02}],
    ids=len,
)
def test_a_frame_serves_unlike_users_with_every_option(make, options, subbands):
    rng, counts, noise_dbm = np.random.default_rng(0), (4, 1, 2), np.array([30, 27, 33])
    controller = make(noise_dbm=noise_dbm, user_antennas=counts, **options)
    controller.warm_up(users=3, antennas=M, elements=N, subbands=subbands)
    links = gaussian(rng, subbands, 7, M), gaussian(rng, subbands, N, M), gaussian(rng, subbands, 7, N)
    channel, weights = Channel.from_links(*links, wideband=True), np.array([1, 2, 0.5])
    frame = [controller.update_frame(channel, weights) for _ in range(2)][-1]
    noise = 10 ** ((noise_dbm - 30) / 10)
    assert_truthful(frame, channel.combined(frame.theta), weights, counts, "per_antenna" in options, noise)
    assert frame.precoder.any(1).sum(1).max() <= options.get("max_streams", M)
    unset = controller.update_slot(channel.combined(np.ones(N)), weights).wsr
    assert frame.wsr > 1.05 * unset


def test_a_frame_for_antennas_beats_the_theta_that_takes_them_for_users(make):
    rng, controller, gains = np.random.default_rng(0), make(user_antennas=3), []
    for _ in range(4):
        channel = Channel.from_links(None, gaussian(rng, N, M), 0.1 * gaussian(rng, 6, N))
        of_rows = controller.update_frame(channel, user_antennas=1).theta
        gains.append(controller.update_frame(channel).wsr / controller.update_slot(channel.combined(of_rows)).wsr)
    assert min(gains) > 0.9999 and np.mean(gains) > 1.01


def test_an_oscillator_turns_all_of_a_users_rows_together(make):
    rng = np.random.default_rng(0)
    cascaded, turns = gaussian(rng, 4, N, M), np.array([-1, -1, 1j, 1j])[:, None, None]
    controller = make(user_antennas=2, history=2)
    rates = [controller.update_frame(Channel(None, x)).wsr for x in (turns * cascaded, cascaded)]
    assert rates[1] == pytest.approx(rates[0], rel=5e-3)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("5 rows do not divide among users with user_antennas=2", {"user_antennas": 2}),
        (r"user_antennas=\[2, 2\] makes 4 rows, and the channel has 5", {"user_antennas": [2, 2]}),
        ("user_antennas must be one number from 1 to 8", {"user_antennas": 9}),
        ("user_antennas must hold integers", {"user_antennas": 2.5}),
        (r"weights must have shape \[2\]", {"user_antennas": [2, 3], "weights": np.ones(5)}),
        ("noise_dbm has 5 values, and the channel has 2 users", {"user_antennas": [2, 3], "noise_dbm": np.ones(5)}),
    ],
)
def test_bad_input_is_named(make, message, options):
    controller = make.cached()
    for update in (
        partial(controller.update_slot, np.ones((5, M), "c8")),
        partial(controller.update_frame, Channel(None, np.ones((5, N, M)))),
    ):
        with pytest.raises(InputError, match=message):
            update(**options)


@pytest.mark.parametrize("option", [{"user_antennas": 2}, {"per_antenna": True}, {"max_streams": 2}], ids=str)
def test_the_papers_models_name_a_dualnet(make, option):
    with pytest.raises(InputError, match="needs a DualNet: use model dualnet"):
        make(model="pinet-10", sizes=PAPER_CAPACITY, **option)


@pytest.mark.slow
def test_the_deep_models_restarts_find_more(make):
    combined = 18 * gaussian(np.random.default_rng(0), 16, 4, 3)
    slot = make(model="dualnet-deep", sizes=Sizes(4, 3, 2, 16), user_antennas=2).update_slot(combined)
    assert_truthful(slot, combined, np.ones(2), (2, 2))
    assert slot.wsr > 1.0005 * unit_controller(user_antennas=2).update_slot(combined).wsr


@pytest.mark.slow
@pytest.mark.parametrize("antennas", [6, 10])
def test_both_options_serve_arrays_that_fill_no_whole_vector(make, antennas):
    rng, weights = np.random.default_rng(0), np.ones(2)
    channel = Channel(gaussian(rng, 3, 4, antennas), gaussian(rng, 3, 4, 10, antennas), wideband=True)
    frame = make(sizes=Sizes(4, antennas, 10, 3), per_antenna=True, user_antennas=2, bits=2).update_frame(channel)
    assert_truthful(frame, channel.combined(frame.theta), weights, (2, 2), per_antenna=True)


def test_warming_up_names_too_many_rows_and_leaves_the_noise_to_the_call(make):
    with pytest.raises(InputError, match="40 users make 80 rows"):
        make(user_antennas=2).warm_up(users=40, antennas=M, elements=N)
    controller = make(noise_dbm=[30, 30, 30])
    controller.warm_up(users=2, antennas=M, elements=N)
    assert controller.update_slot(np.eye(2, M), noise_dbm=30).wsr == pytest.approx(2 * np.log2(1.5), rel=1e-3)
