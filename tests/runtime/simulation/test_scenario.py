"""The simulated cell against the figures that the manual states."""

import numpy as np
import pytest
from scipy.special import j0

from risbeam.simulation.motion import Walk
from risbeam.simulation.scenario import NOISE_DBM, Scenario


def test_each_link_loses_what_the_paper_says():
    direct, ap_ris, ris_user = (
        Scenario(users=1, antennas=4, elements=8).drop(np.random.default_rng(0), 4000).links(None)
    )
    x, y = np.mgrid[-10:10:201j, -10:10:201j]
    places = (200 + 30j + x + 1j * y)[np.hypot(x, y) <= 10]
    for link, loss_db in (
        (direct, 32.6 + 36.7 * np.log10(abs(places))),
        (ap_ris, 35.6 + 22 * np.log10(200)),
        (ris_user, 35.6 + 22 * np.log10(abs(places - 200))),
    ):
        assert np.mean(abs(link) ** 2) / np.mean(10 ** (-loss_db / 10)) == pytest.approx(1, abs=0.03)
    assert pytest.approx(-117.4, abs=0.05) == NOISE_DBM


@pytest.mark.parametrize("spread", [100e-9, 300e-9])
def test_the_band_has_the_stated_delay_spread(spread):
    scenario = Scenario(subbands=2, delay_spread=spread, spacing=20e3)
    low, high = np.moveaxis(scenario.fading(np.random.default_rng(0), 50, 30, 30), 1, 0)
    # Close by, the squared correlation of two tones is 1 − (2π · their distance · the RMS spread)².
    correlation = abs(np.vdot(low, high)) ** 2 / (np.vdot(low, low) * np.vdot(high, high)).real
    assert np.sqrt(1 - correlation) / (2 * np.pi * 20e3) == pytest.approx(spread, rel=0.02)
    assert np.mean(abs(low) ** 2) == pytest.approx(1, abs=0.02)


def test_a_moving_users_channel_ages_as_clarke_says():
    rng, scenario, wavelength = np.random.default_rng(0), Scenario(users=32, antennas=2, elements=2), 0.1249
    walks = [Walk(scenario, 3.0, rng) for _ in range(100)]
    for seconds in (0.005, 0.016, 0.025):
        for link in ("direct", "ris_user"):
            before, after = ([getattr(walk.at(t), link).scattered for walk in walks] for t in (1, 1 + seconds))
            correlation = np.vdot(before, after) / np.size(before)
            assert correlation == pytest.approx(j0(2 * np.pi * 3 * seconds / wavelength), abs=0.04)
