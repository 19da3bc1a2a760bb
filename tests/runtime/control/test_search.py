"""The search over states, against exhaustive search and the uniform settings."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import SLOW_DEEP, assert_truthful, band, cell, cells, gaussian, seeds, unit_controller
from risbeam import Channel, Controller
from risbeam.control.search import Search
from risbeam.radio.states import StateTable
from risbeam.radio.uplink import Uplink

DUALNETS = "dualnet", "dualnet-deep"
TABLES = {"1 bit": (1, -1), "uneven": (1, 0.55j), "three": (0.9, 0.5j, -0.3 - 0.6j), "2 bits": (1, 1j, -1, -1j)}


def any_table(rng, count):
    return rng.uniform(0.1, 1, count) * np.exp(2j * np.pi * rng.random(count))


def slot_rates(channel, thetas, weights):
    """Each θ's rate, as the subbands of one slot."""
    return (
        unit_controller()
        .update_slot(channel.direct + np.einsum("cn,knm->ckm", thetas, channel.cascaded), weights)
        .rates
        @ weights
    )


@pytest.mark.parametrize(("count", "elements"), [(2, 10), (3, 8), (5, 6), (9, 2)])
def test_one_user_with_one_antenna_gets_the_optimum_of_any_table(count, elements):
    rng = np.random.default_rng(count)
    levels = any_table(rng, count)
    controller, every = Controller(30, 30, model="dualnet-deep", levels=levels), list(product(levels, repeat=elements))
    for direct_gain in (0, 0.3, 3) * 4:
        direct, cascaded = direct_gain * gaussian(rng, 1, 1), gaussian(rng, 1, elements, 1)
        best = np.log2(1 + abs(every @ cascaded[0] + direct[0]).max() ** 2)
        assert controller.update_frame(Channel(direct, cascaded)).wsr == pytest.approx(best, rel=1e-4)


@given(seeds, st.integers(2, 6), st.integers(1, 5))
def test_the_sweep_finds_the_strongest_sum(seed, count, elements):
    rng = np.random.default_rng(seed)
    table, past, through = StateTable(any_table(rng, count)), gaussian(rng, 3), gaussian(rng, 3, elements)
    found = abs(past + (through * table.offsets[table.strongest(past, through, corners=8)]).sum(1))
    np.testing.assert_allclose(found, abs(past + list(product(table.offsets, repeat=elements)) @ through.T).max(0))


@pytest.mark.parametrize("count", [3, 40, 3000])
def test_on_a_large_surface_one_user_gets_the_best_of_all_directions(count):
    rng = np.random.default_rng(count)
    levels, cascaded = any_table(rng, count), np.exp(0.3j * rng.normal(size=(1, 60, 1)))
    paths = cascaded[0] * levels
    best = max((paths * turn).real.max(1).sum() + 5 * turn.real for turn in np.exp(1j * np.linspace(0, 6.3, 400)))
    frame = Controller(30, 30, model="dualnet-deep", levels=levels).update_frame(Channel([[5]], cascaded))
    assert frame.wsr > 0.9999 * np.log2(1 + best**2)


@pytest.mark.slow
@pytest.mark.parametrize(("table", "elements"), [("1 bit", 10), ("uneven", 10), ("three", 6), ("2 bits", 5)])
def test_several_users_come_near_an_exhaustive_search(table, elements):
    every, rates = np.array(list(product(TABLES[table], repeat=elements))), []
    scenario = {"users": 3, "antennas": 3, "elements": elements, "rician": 1, "power_dbm": 45, "direct_gain": 0.003}
    for direct, cascaded, weights in zip(*cells(12, **scenario), strict=True):
        channel = Channel(direct, cascaded)
        found = [unit_controller(model, levels=TABLES[table]).update_frame(channel, weights).wsr for model in DUALNETS]
        rates.append([*found, slot_rates(channel, every, weights).max()])
    fast, deep, best = np.array(rates).T
    assert fast.sum() > 0.975 * best.sum() and (fast > 0.85 * best).all()
    assert deep.sum() > 0.998 * best.sum() and (deep > 0.95 * best).all()  # the worst is that of docs/models.md


@pytest.mark.parametrize("model", ["dualnet", SLOW_DEEP])
@given(
    seeds,
    st.sampled_from([(1, 1, 1), (3, 2, 2), (3, 4, 64)]),
    st.sampled_from([TABLES["three"], TABLES["2 bits"]]),
    st.booleans(),
)
def test_no_uniform_setting_is_better(model, seed, sizes, levels, mirror):
    (users, antennas, elements), rng = sizes, np.random.default_rng(seed)
    cascaded = gaussian(rng, users, 1 if mirror else elements, antennas) + 0.1 * gaussian(
        rng, users, elements, antennas
    )
    channel, weights = Channel(elements**0.5 * gaussian(rng, users, antennas), cascaded), rng.uniform(0.2, 1, users)
    controller = unit_controller(model, levels=levels)
    frame = controller.update_frame(channel, weights)
    assert_truthful(frame, channel.combined(controller.levels[frame.states]), weights)
    for level in levels:
        assert frame.wsr > 0.9999 * controller.update_slot(channel.combined([level] * elements), weights).wsr


@pytest.mark.parametrize("subbands", [1, 50])
def test_a_search_that_goes_astray_loses_to_a_uniform_setting(subbands, monkeypatch):
    monkeypatch.setattr(Search, "climb", lambda _, states, *__: np.arange(states.shape[1]) % 2)
    channel = Channel(np.full((subbands, 1, 1), -1), np.ones((subbands, 1, 8, 1)), wideband=True)
    assert unit_controller(bits=1).update_frame(channel).states.tolist() == [1] * 8


@pytest.mark.parametrize("subbands", [1, 50])
def test_a_surface_near_the_mirror_direction_is_left_as_a_mirror(subbands):
    cascaded = 1e-6j * np.exp(0.05j * np.random.default_rng(0).normal(size=(subbands, 1, 256, 1)))
    channel = Channel(np.full((subbands, 1, 1), 5e-5), cascaded, wideband=True)
    assert Controller(10, -90, bits=1).update_frame(channel).wsr > 9.4
    assert Controller(10, -90, bits=1, model="pinet-10").update_frame(Channel([[5e-5]], cascaded[0])).wsr < 9


def test_the_search_beats_rounding_once_with_groups_and_on_a_band():
    groups, searched, rounded = np.arange(48) // 4, 0, 0
    for seed in range(8):
        direct, cascaded, weights = band(seed, elements=48, direct_gain=0, power_dbm=35, rician=1)
        channel = Channel(direct, cascaded, wideband=True)
        frame = Controller(30, 30, bits=1, groups=groups).update_frame(channel, weights)
        assert not np.ptp(frame.states.reshape(-1, 4), axis=1).any()
        free = Controller(30, 30, groups=groups).update_frame(channel, weights).theta
        searched += frame.wsr
        rounded += unit_controller().update_slot(channel.combined(np.sign(free.real)), weights).wsr
    assert searched > 1.02 * rounded


@pytest.mark.parametrize("bits", [5, 16])
def test_a_fine_table_loses_next_to_nothing(bits):
    direct, cascaded, weights = cell(direct_gain=0, power_dbm=25)
    rates = [Controller(30, 30, bits=x).update_frame(Channel(direct, cascaded), weights).wsr for x in (bits, None)]
    assert rates[0] > 0.997 * rates[1]


def test_the_uplinks_slope_is_its_rates_derivative():
    rng = np.random.default_rng(0)
    channel, nudge, zeta, weights = gaussian(rng, 2, 3, 4), 1e-6 * gaussian(rng, 2, 3, 4), *rng.random((2, 2, 3))
    here, there = (Uplink(x, zeta, weights) for x in (channel, channel + nudge))
    assert there.rate - here.rate == pytest.approx(2 * np.vdot(here.slope() @ channel, nudge).real, rel=1e-4)
