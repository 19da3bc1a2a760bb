import re

import numpy as np
import pytest

from helpers import CAPACITY, command
from risbeam.radio.terminals import terminals_of
from risbeam.simulation.soundings import Radio, Sounder

WALKING = "--blocked --speed 1.5 --power-dbm 35 --bits 2 --elements 48 --frames 40 --pilots 40"


def rates(*options):
    printed = command("simulate", *WALKING.split(), *options)
    return [float(x) for x in re.findall(r"(?m)^[a-z ]+?  +([\d.]+) +\d+$", printed)]


def test_walking_users_get_most_of_the_oracles_rate_and_about_what_is_stated():
    as_in_the_manual = "--power-dbm 40 --elements 100 --pilots 112 --pilot-ms 0.036 --sounding-ms 2.5"
    delivered, stated, oracle, unset = rates(*as_in_the_manual.split())
    assert max(0.8 * oracle, 1.2 * unset) < delivered < oracle
    assert delivered == pytest.approx(stated, rel=0.1)


def test_from_noisy_soundings_it_states_no_more_than_users_get():
    delivered, stated, *_ = rates("--power-dbm", 22, "--frames", 120, "--slots", 2, "--sounding-ms", 10)
    assert delivered == pytest.approx(stated, rel=0.1)


def test_with_every_flaw_the_compiled_controller_delivers_what_it_states(compiled):
    flaws = "--timing-ns 100 --gain-db 3 --lost 0.05 --spur-db 30 --frames 20 --users 4 --subbands 40 --elements 24"
    delivered, stated, _, unset = rates(*flaws.split(), "--backend", "native", "--model", compiled("dualnet", CAPACITY))
    assert delivered > unset and delivered == pytest.approx(stated, rel=0.1)


def test_a_sounding_is_charged_its_own_time_and_the_burst_its_switching_too():
    def delivered(pilot_ms, switch_ms):
        times = "--sounding-ms", 10, "--pilot-ms", pilot_ms, "--switch-ms", switch_ms
        return rates("--speed", 0, "--frames", 20, *times)[0]

    # Both of these bursts take 61 ms.
    slow_pilots, slow_surface = delivered(1.525, 0), delivered(0.001, (61 - 0.04) / 41)
    assert slow_pilots / slow_surface == pytest.approx(1 - 1.525 / 10, rel=0.002)
    assert slow_surface / delivered(0.001, 0) == pytest.approx(1 - 61 / 200, rel=0.03)


def test_the_simulated_radio_has_the_flaws_that_it_is_given():
    def soundings(noise=1e-9, **flaws):
        sounder = Sounder(terminals_of(2, 400), noise, Radio(coherent=True, **flaws), np.random.default_rng(0))
        return sounder.heard(np.ones((9, 400, 1)))[..., 0]

    assert np.mean(abs(soundings(lost=0.3)) < 0.5) == pytest.approx(0.3, abs=0.1)
    assert set(np.round(20 * np.log10(abs(soundings(gain_db=3)))).ravel()) == {-3, 0, 3}
    assert abs(np.angle(soundings(timing=0.01)[1])).max() == pytest.approx(2 * np.pi * 0.01, rel=0.05)
    np.testing.assert_allclose(soundings(0.1, spur=20).mean(1), 1 + 2 * (np.arange(9) == 4), atol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--pilots 40 --pilot-ms 5", "no time for data"),
        ("--pilots 40 --error 0.1", "--error does not go with --pilots"),
        ("--pilots 40 --switch-ms 5", "no time for data"),
        ("--pilots 40 --coherent --gain-db 3", "--gain-db does not go with --coherent"),
        ("--pilots 40 --spur-db 30", "--spur-db needs a band of 8 subbands"),
        ("--lost 0.1", "--lost needs --pilots"),
        ("--sounding-ms 2", "--sounding-ms needs --pilots"),
    ],
)
def test_options_that_do_not_fit_are_named(options, message):
    assert message in command("simulate", *options.split(), status=1)
