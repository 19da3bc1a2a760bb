import re

import numpy as np
import pytest

from helpers import command


def figures(*arguments):
    """The rates of each way to set the surface, those of their worst users, and the percent that switch."""
    output = command("simulate", "--frames", 12, *arguments)
    rows = np.array(re.findall(r" (\d+\.\d{3}) +(\d+\.\d{3})$", output, re.M), float)
    return *rows.T.tolist(), [float(x) for x in re.findall(r"(\S+) % of the elements switch", output)]


def rates(*arguments):
    return figures(*arguments)[0]


@pytest.mark.parametrize("arguments", [[], ["--bits", 1], ["--model", "imcsi-10", "--error", 0.2]], ids=str)
def test_the_design_beats_random_phases_which_do_little(arguments):
    designed, random, no_ris = rates(*arguments)
    assert designed > 1.05 * random
    assert random == pytest.approx(no_ris, rel=0.03)


def test_a_seed_repeats_and_stored_estimates_help():
    noisy = "--error", 1, "--elements", 200
    assert rates(*noisy) == rates(*noisy)
    (stored, _, base), (single, _, other_base) = rates(*noisy), rates(*noisy, "--history", 1)
    assert stored - base > single - other_base


def test_on_a_band_the_design_beats_that_of_the_centre_tone():
    designed, centre, random, _ = rates("--subbands", 32, "--elements", 400)
    assert designed > 1.01 * centre and centre > 1.01 * random


BLOCKED = "--blocked", "--power-dbm", 25, "--frames", 50


def test_hold_keeps_a_still_channels_surface_still():
    noisy = *BLOCKED, "--bits", 1, "--error", 0.01, "--history", 1, "--hold"
    (restless, *_), _, (many,) = figures(*noisy, 0)
    (steady, *_), _, (few,) = figures(*noisy, 0.02)
    assert few < 3 and many > 6 and steady > 0.99 * restless


def test_history_costs_rate_once_users_move():
    still, moving, stale = (rates(*BLOCKED, "--speed", *x)[0] for x in ([0], [1.5], [1.5, "--history", 8]))
    assert still > moving > stale


def test_fair_weights_lift_the_worst_user():
    (greedy, *_), (starved, *_), _ = figures(*BLOCKED, "--power-dbm", 15, "--speed", 1)
    (fair, *_), (worst, *_), _ = figures(*BLOCKED, "--power-dbm", 15, "--speed", 1, "--fair")
    assert starved < 0.1 * greedy and worst > 0.6 * fair and fair < greedy
