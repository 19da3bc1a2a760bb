import re

import pytest

from helpers import command

WALKING = "--blocked --speed 1.5 --power-dbm 35 --bits 2 --elements 48 --frames 40 --pilots 40"


def rates(*options):
    printed = command("simulate", *WALKING.split(), *options)
    return [float(x) for x in re.findall(r"(?m)^[a-z ]+?  +([\d.]+) +\d+$", printed)]


def test_walking_users_get_most_of_the_oracles_rate_and_less_than_is_stated():
    as_in_the_manual = "--power-dbm 40 --elements 100 --pilots 112 --pilot-ms 0.036 --sounding-ms 2.5"
    delivered, stated, oracle, unset = rates(*as_in_the_manual.split())
    assert max(0.8 * oracle, 1.2 * unset) < delivered < min(stated, oracle)


def test_the_pilots_time_is_charged():
    (quick, of_quick, *_), (slow, of_slow, *_) = (rates("--speed", 0, "--pilot-ms", ms) for ms in (0.001, 1))
    assert (slow / of_slow) / (quick / of_quick) == pytest.approx((1 - 40 / 200) * (1 - 1 / 5), rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--pilots 40 --pilot-ms 5", "no time for data"),
        ("--pilots 40 --error 0.1", "--error does not go with --pilots"),
        ("--sounding-ms 2", "--sounding-ms needs --pilots"),
    ],
)
def test_options_that_do_not_fit_are_named(options, message):
    assert message in command("simulate", *options.split(), status=1)
