"""The shipped models against closed forms and an independent search, on channels that no training has seen."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import MODELS, MODELS_WITH_A_SLOW_DEEP, cell, cells, gaussian, searched_rate, unit_controller
from risbeam import Channel
from safety import assert_safe, harsh_channels


@pytest.mark.parametrize("model", MODELS)
def test_one_user_and_one_antenna_reach_the_closed_form(model):
    direct, cascaded, _ = cell(users=1, antennas=1, elements=23, power_dbm=5)
    best = np.log2(1 + (abs(direct).sum() + abs(cascaded).sum()) ** 2)
    rate = unit_controller(model).update_frame(Channel(direct, cascaded)).wsr
    assert (0.999 if "dualnet" in model else 0.97) * best < rate <= best * (1 + 1e-5)


@pytest.mark.parametrize(("model", "share"), [("pinet-10", 0.99), ("dualnet", 0.998), ("dualnet-deep", 0.9995)])
def test_orthogonal_users_get_water_filling(model, share):
    gains = np.array([20.0, 6.0, 2.0, 0.05])
    level = (1 + (1 / gains[:3]).sum()) / 3
    best = np.log2(level * gains[:3]).sum()
    assert share * best < unit_controller(model).update_slot(np.diag(np.sqrt(gains))).wsr <= best * (1 + 1e-5)


@pytest.mark.parametrize(
    ("scenario", "shares"),
    [
        ({}, {"pinet-10": 0.98, "pinet-plus-3": 0.98, "pinet-plus-10": 0.99, "imcsi-10": 0.98, "dualnet": 0.998}),
        ({"users": 1}, {"dualnet": 0.999}),
        ({"antennas": 1}, {"dualnet": 0.99}),
        ({"users": 5, "antennas": 7, "elements": 53}, {"dualnet": 0.995}),
        ({"users": 12, "antennas": 32, "elements": 64}, {"dualnet": 0.995}),
        ({"max_angle": np.pi, "direct_gain": 0.3}, {"dualnet": 0.98}),
        ({"rician": 0, "direct_gain": 0, "power_dbm": 30, "elements": 32}, {"dualnet": 0.96}),
        ({"direct_gain": 0, "power_dbm": 20}, {"dualnet": 0.94}),
    ],
    ids=str,
)
def test_rates_are_near_the_best_that_a_search_finds(scenario, shares):
    samples = list(zip(*cells(5, seed=7, **scenario), strict=True))
    best = sum(searched_rate(*sample, starts=2) for sample in samples)
    for model, share in (shares | {"dualnet-deep": 0.995}).items():
        controller = unit_controller(model)
        assert sum(controller.update_frame(Channel(d, c), w).wsr for d, c, w in samples) > share * best, model


@pytest.mark.parametrize("model", MODELS_WITH_A_SLOW_DEEP)
@settings(max_examples=60)
@given(data=st.data())
def test_any_finite_channel_is_served_safely(model, data):
    # Few distinct sizes, because each costs a session.
    sizes = data.draw(st.sampled_from([(1, 1, 1), (2, 3, 7), (3, 8, 40), (4, 4, 100), (8, 2, 16), (7, 8, 33)]))
    assert_safe(unit_controller(model), *data.draw(harsh_channels(*map(st.just, sizes))), model)


@pytest.mark.slow
@given(harsh_channels(st.integers(1, 16), st.integers(1, 24), st.integers(1, 64)), st.sampled_from([None, 1]))
def test_dualnet_is_safe_at_any_size(channel, bits):
    assert_safe(unit_controller(bits=bits), *channel, "dualnet")


@pytest.mark.parametrize("model", ["dualnet", "dualnet-deep"])
@pytest.mark.parametrize("sizes", [(64, 4, 32), (16, 64, 64), (2, 1024, 16)], ids=str)
@pytest.mark.slow
def test_the_floor_holds_at_full_size(model, sizes):
    @settings(max_examples=12)
    @given(harsh_channels(*map(st.just, sizes)))
    def holds(channel):
        assert_safe(unit_controller(model), *channel, model)

    holds()


@pytest.mark.parametrize("snr_db", [65, 80])
def test_the_graphs_themselves_stay_finite_with_more_users_than_antennas(snr_db):
    rng, controller = np.random.default_rng(0), unit_controller()
    for _ in range(30):
        direct = 10 ** (snr_db / 20) * gaussian(rng, 16, 4) / 3
        controller.update_slot(direct)
        controller.update_frame(Channel(direct, abs(direct).mean() * gaussian(rng, 16, 16, 4) / 16))
        for update, elements in (("frame", 16), ("slot", 1)):
            assert all(
                np.isfinite(x).all() for x in controller._slots.sessions(update, 16, 4, elements, 1).arrays.values()
            )


@pytest.mark.parametrize("model", ["dualnet", "dualnet-deep"])
def test_identical_users_at_a_high_snr_are_not_served_together(model):
    for seed in range(4):
        direct, cascaded, _ = cell(seed, users=1, elements=40, power_dbm=62)
        channel = Channel(direct.repeat(2, 0), cascaded.repeat(2, 0))
        frame = unit_controller(model).update_frame(channel, [0.52, 0.48])
        assert frame.wsr > 0.9 * 0.52 * np.log2(1 + (abs(channel.combined(frame.theta)[0]) ** 2).sum())


def test_a_large_surface_is_served():
    direct, cascaded, weights = cell(users=2, antennas=2, elements=16_384, power_dbm=-10)
    frame = unit_controller().update_frame(Channel(direct, cascaded), weights)
    assert frame.wsr > 0.9 * weights.max() * np.log2(1 + np.linalg.norm(cascaded, axis=2).sum(1).min() ** 2 / 2)
