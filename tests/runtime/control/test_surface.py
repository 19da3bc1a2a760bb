import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import assert_truthful, cell, cells, gaussian, seeds, unit_controller
from risbeam import Channel, Controller, InputError
from risbeam.bundles.bundle import SHIPPED, Bundle
from risbeam.radio.states import StateTable

UNEVEN = np.array([1, 0.55 * np.exp(1j * np.radians(92))])


@given(seeds, st.integers(2, 12), st.booleans())
def test_rounding_picks_the_state_that_aligns_best(seed, count, on_a_line):
    rng = np.random.default_rng(seed)
    levels = rng.integers(-3, 4, count) + np.arange(count) * 7.0 if on_a_line else gaussian(rng, count)
    table, theta = StateTable(levels), np.exp(2j * np.pi * (np.arange(2000) + 0.3) / 2000)
    rounded = table.levels[table.states(theta)]
    np.testing.assert_allclose((theta.conj() * rounded).real, (theta.conj()[:, None] * levels).real.max(1))
    assert rounded.mean() == pytest.approx(table.centre, abs=0.01 * table.radius)
    assert (theta.conj() * rounded).mean() == pytest.approx(table.radius, rel=0.01)


@pytest.mark.parametrize("bits", [1, 2, 3, 8])
def test_an_even_table_has_the_known_quantization_gain(bits):
    table = StateTable.of_bits(bits)
    assert (table.centre, table.radius) == pytest.approx((0, np.sinc(2.0**-bits)), abs=1e-12)


def test_states_theta_and_precoder_belong_together():
    direct, cascaded, weights = cell()
    controller = Controller(30, 30, levels=UNEVEN, groups=10 * (np.arange(100) % 7) - 20)
    frame = controller.update_frame(Channel(direct, cascaded), weights)
    np.testing.assert_array_equal(frame.theta, controller.levels[frame.states])
    np.testing.assert_array_equal(frame.states[7:], frame.states[:-7])
    assert_truthful(frame, direct + frame.theta @ cascaded, weights)
    with pytest.raises(InputError, match="groups has 100 entries, and the channel 9"):
        controller.update_frame(Channel(direct, cascaded[:, :9]))


def test_a_group_acts_as_one_element():
    direct, cascaded, weights = cell(direct_gain=0.1)
    grouped = Controller(30, 30, groups=np.arange(100) // 5).update_frame(Channel(direct, cascaded), weights)
    merged = unit_controller().update_frame(Channel(direct, cascaded.reshape(4, 20, 5, 8).sum(2)), weights)
    np.testing.assert_allclose(grouped.theta, merged.theta.repeat(5), atol=1e-3)


def test_designing_for_an_uneven_table_beats_rounding():
    free, aware, rates = unit_controller(), Controller(30, 30, levels=UNEVEN), np.zeros(2)
    for direct, cascaded, weights in zip(*cells(20, power_dbm=15, direct_gain=0.3), strict=True):
        channel = Channel(direct, cascaded)
        nearest = UNEVEN[abs(free.update_frame(channel, weights).theta[:, None] - UNEVEN).argmin(1)]
        rates += aware.update_frame(channel, weights).wsr, free.update_slot(channel.combined(nearest), weights).wsr
    assert rates[0] > 1.02 * rates[1]


def test_a_design_allows_for_the_shrinking_unless_the_model_trained_through_it(tmp_path):
    trained = shutil.copytree(SHIPPED / "pinet-10", tmp_path / "trained")
    manifest = Bundle(trained).manifest
    replace(manifest, recipe=manifest.recipe | {"bits": 1}).write(trained)
    direct, cascaded, weights = cell(direct_gain=0.3)

    def rounded(gain):
        return unit_controller("pinet-10").update_frame(Channel(direct, gain * cascaded), weights).theta.real < 0

    assert (rounded(1) != rounded(2 / np.pi)).any()
    for model, gain in (("pinet-10", 2 / np.pi), (trained, 1)):
        for table in ({"bits": 1}, {"levels": [1, -1]}):
            frame = Controller(30, 30, model=model, **table).update_frame(Channel(direct, cascaded), weights)
            np.testing.assert_array_equal(frame.states, rounded(gain))
