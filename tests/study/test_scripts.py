"""An experiment as a Python script, beside the commands that do the same."""

import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT, command, gaussian, seeds, true_rates
from risbeam import Channel, Controller, InputError, draw_channels
from risbeam_study import compare, solve
from risbeam_study.bench.sweeps import Sweep
from risbeam_study.solvers.zero_forcing import greedy_zero_forcing

SITE = ROOT / "examples/distance.toml"
POWERS = {"power_dbm": 5, "noise_dbm": -80}  # the site's


def flat(channel, weights, power_dbm, noise_dbm):
    return np.ones(len(channel.ap_ris))


@pytest.mark.parametrize("site", [None, SITE])
def test_drawn_channels_are_those_that_the_command_saves(site, tmp_path):
    command("channels", *filter(None, [site]), "--samples", 3, "--seed", 4, "--out", tmp_path / "drawn.npz")
    drawn = draw_channels(site, samples=3, seed=4)
    with np.load(tmp_path / "drawn.npz") as saved:
        for name in ("direct", "ap_ris", "ris_user"):
            np.testing.assert_allclose([getattr(x, name) for x in drawn], saved[name], rtol=1e-6)
        np.testing.assert_allclose(drawn.weights, saved.get("weights", 1), rtol=1e-6)
    assert np.array_equal(drawn[-1].direct, drawn[1:][1].direct)
    assert not np.array_equal(drawn[0].direct, draw_channels(site, seed=5)[0].direct)


@pytest.mark.parametrize("band", [(), (1,), (3,)])
def test_a_channel_keeps_its_own_copy_of_the_links(band):
    rng = np.random.default_rng(0)
    ap_ris, ris_user = gaussian(rng, *band, 5, 2), gaussian(rng, *band, 3, 5)
    channel = Channel.from_links(None, given := ap_ris.copy(), ris_user, wideband=bool(band))
    given[:] = 0
    assert np.array_equal(channel.ap_ris, ap_ris)
    assert np.array_equal(channel.ris_user, ris_user)
    assert not channel.ap_ris.flags.writeable
    product = Channel(None, channel.cascaded, wideband=bool(band))
    assert (product.ap_ris, product.ris_user) == (None, None)


def test_compare_gives_what_the_command_does():
    methods = "dualnet", "random", "zero-forcing"
    printed = command(
        "evaluate", "--site", SITE, "--methods", ",".join(methods), "--samples", 3, "--seed", 2, "--jobs", 1, "--json"
    )
    found = compare({x: x for x in methods}, iter(draw_channels(SITE, 3, seed=2)), **POWERS, seed=2)
    for name, fields in json.loads(printed).items():
        assert vars(found[name]).keys() == fields.keys()
        assert found[name].per_sample == pytest.approx(fields["per_sample"], rel=1e-4)


def test_two_functions_are_kept_apart_and_a_failure_is_counted():
    channels = draw_channels(SITE, 2)
    with pytest.warns(UserWarning, match="broken on sample 1: ZeroDivisionError"):
        found = compare({"flat": flat, "broken": lambda *_: 1 / 0}, channels, [2], **POWERS)
    plate = [Controller(**POWERS).update_slot(x.combined(np.ones(50)), [2]).wsr for x in channels]
    assert found["flat"].per_sample == pytest.approx(plate, rel=1e-4)
    assert (found["broken"].failures, found["broken"].wsr) == (2, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: draw_channels(samples=0), "samples"),
        (lambda: draw_channels(3), "site must be the path"),
        (lambda: draw_channels("absent.toml"), "absent.toml"),
        (lambda: compare(["dualnet"], draw_channels(), **POWERS), "each method a label"),
        (lambda: compare({"a": 3}, draw_channels(), **POWERS), "a name, a path or a function"),
        (lambda: compare({"a": "dualnet"}, draw_channels()[0], **POWERS), "iterable of Channel"),
        (lambda: compare({"a": "dualnet"}, [np.ones(3)], **POWERS), "Channel"),
        (lambda: compare({"a": "dualnet"}, [], **POWERS), "empty"),
        (lambda: compare({"a": "dualnet"}, [], **POWERS, bit=2), "no option 'bit'"),
        (lambda: solve("zero-forcing", draw_channels()[0], **POWERS, per_antenna=True), "cannot serve per_antenna"),
    ],
)
def test_a_slip_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_zero_forcing_has_the_models_theta_and_keeps_to_the_streams():
    channel = draw_channels()[0]
    options = {"power_dbm": 30, "noise_dbm": -117, "bits": 2, "max_streams": 2}
    frame = solve("zero-forcing", channel, **options)
    assert np.array_equal(frame.states, solve("dualnet", channel, **options).states)
    assert frame.precoder.any(0).sum() == 2


def test_zero_forcing_meets_its_closed_forms():
    def rates(channel, weights):
        return true_rates(channel, greedy_zero_forcing(np.array(channel, complex), np.array(weights)))

    assert rates(np.diag([2, 1, 0.1]), [1, 1, 1]) == pytest.approx(np.log2([4 * 1.125, 1.125, 1]))
    assert rates(np.eye(2), [3, 2]) == pytest.approx(np.log2([1.8, 1.2]))  # the water level is 0.6
    assert rates([[3, 0], [2, 0.01]], [1, 1]) == pytest.approx(np.log2([10, 1]))
    assert rates([[3, 0], [3, 0], [0, 0]], [1, 1, 1]).sum() == pytest.approx(np.log2(10))


@given(seeds, st.integers(1, 6), st.integers(1, 6), st.integers(-4, 4))
def test_zero_forcing_nulls_those_whom_it_serves(seed, users, antennas, decades):
    rng = np.random.default_rng(seed)
    channel = 10.0**decades * gaussian(rng, users, antennas)
    precoder = greedy_zero_forcing(channel, rng.uniform(0.1, 1, users))
    received = abs(channel @ precoder)[precoder.any(0)] ** 2
    assert (abs(precoder) ** 2).sum() == pytest.approx(1)
    assert received.sum() == pytest.approx(received.max(1).sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "values"),
    [("0:10:20", [0, 10, 20]), ("0:10:25", [0, 10, 20]), ("1:3,7", [1, 2, 3, 7]), ("0.3:-0.1:0", [0, 0.1, 0.2, 0.3])],
)
def test_a_range_is_read_as_in_matlab(text, values):
    assert Sweep.parse(f"power-dbm={text}").values == values


def test_two_sweeps_make_a_family_of_curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    usual = "evaluate", "--methods", "dualnet", "--samples", 2, "--jobs", 1, "--json"
    sweeps = "--sweep", "power-dbm=−10:10:10", "--sweep", "elements=8,16"
    nested = json.loads(command(*usual, *sweeps, "--out", "t.csv", "--plot", "f.svg"))
    alone = json.loads(command(*usual, "--power-dbm", 10, "--elements", 8))["dualnet"]["wsr"]
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [(x["power_dbm"], x["elements"]) for x in rows] == [(p, n) for p in ("-10", "0", "10") for n in ("8", "16")]
    assert nested["power-dbm"]["10"]["elements"]["8"]["dualnet"]["wsr"] == alone
    assert "dualnet, elements=16" in (tmp_path / "f.svg").read_text()


def test_a_site_takes_weights():
    def rate(*weights):
        arguments = "--site", SITE, "--methods", "dualnet", "--samples", 1, "--json", *weights
        return json.loads(command("evaluate", *arguments))["dualnet"]["wsr"]

    assert rate("--weights", 3) == pytest.approx(3 * rate())
    assert "weights" in command("evaluate", "--site", SITE, "--weights", "1,2", status=1)
