"""`solve`, the other two objectives, and the antenna options."""

import csv
import json

import numpy as np
import pytest
from scipy.optimize import minimize

from helpers import ROOT, UNIT_POWERS, cell, command, gaussian, log_det_rates, save_cells, true_rates, unit_controller
from risbeam import Channel, InputError
from risbeam_study import solve
from risbeam_study.solvers.fairness import Balance

UNIT = {"power_dbm": 30, "noise_dbm": 30}
DIRECT, CASCADED, WEIGHTS = cell(users=3, antennas=4, elements=8, direct_gain=0.02, power_dbm=50)
CHANNEL = Channel(DIRECT, CASCADED)


def evaluate(options, status=0):
    text = command("evaluate", "--jobs", 1, "--samples", 2, "--elements", 8, "--json", *options.split(), status=status)
    return text if status else json.loads(text)


@pytest.mark.parametrize("method", ["dualnet", "bcd", "wmmse-mimo", "random", "no-ris"])
def test_solve_gives_a_frame_in_physical_units(method):
    noise_dbm = np.array([-90, -87, -93])
    gains = 10 ** ((noise_dbm[:, None] - 20) / 20)
    channel = Channel(gains * DIRECT, gains[..., None] * CASCADED)
    frame = solve(method, channel, WEIGHTS, power_dbm=20, noise_dbm=noise_dbm, bits=2, iterations=20)
    rates = true_rates(CHANNEL.combined(frame.theta), frame.precoder / 0.1**0.5)
    np.testing.assert_allclose([*frame.rates, frame.wsr], [*rates, WEIGHTS @ rates], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(frame.theta, 0 if method == "no-ris" else 1j**frame.states, atol=1e-9)


def test_orthogonal_users_get_the_closed_forms():
    gains, channel = np.array([40, 3, 0.5]), Channel(np.diag([40, 3, 0.5]) ** 0.5, np.zeros((3, 2, 3)))
    fair = solve("reference", channel, **UNIT, objective="max-min")
    np.testing.assert_allclose(fair.rates, np.log2(1 + 1 / (1 / gains).sum()), rtol=1e-6)
    frugal = solve("reference", channel, power_dbm=None, noise_dbm=30, objective="min-power", sinr_db=10)
    assert np.sum(abs(frugal.precoder) ** 2) == pytest.approx((10 / gains).sum(), rel=1e-6)


def test_the_gradient_is_that_of_the_balanced_sinr():
    rng = np.random.default_rng(0)
    channel, nudge = 3 * gaussian(rng, 4, 3), 1e-6 * gaussian(rng, 4, 3)
    here, there = Balance(channel), Balance(channel + nudge)
    assert np.log(there.least / here.least) == pytest.approx(2 * np.vdot(here.gradient(), nudge).real, rel=1e-2)


def test_max_min_reaches_what_a_general_optimiser_finds():
    def rates(x):
        precoder = x[9:].view(complex).reshape(4, 3)
        return true_rates(CHANNEL.combined(np.exp(1j * x[1:9])), precoder / np.linalg.norm(precoder))

    starts = np.random.default_rng(0).normal(size=(2, 33))
    constraint = {"type": "ineq", "fun": lambda x: rates(np.array(x)) - x[0]}
    best = max(rates(minimize(lambda x: -x[0], x, constraints=constraint, method="SLSQP").x).min() for x in starts)
    assert solve("reference", CHANNEL, **UNIT, objective="max-min").rates.min() > 0.999 * best


def test_with_states_it_is_the_best_of_all_and_least_power_is_its_inverse():
    every = 1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    sinr = Balance(np.array([CHANNEL.combined(theta) for theta in every])).least.max()
    assert solve("reference", CHANNEL, **UNIT, bits=1, objective="max-min").rates == pytest.approx(np.log2(1 + sinr))
    frame = solve("reference", CHANNEL, **UNIT, bits=1, objective="min-power", sinr_db=10 * np.log10(sinr))
    assert np.sum(abs(frame.precoder) ** 2) == pytest.approx(1, rel=1e-4)


def test_targets_that_interference_forbids_are_reported_and_never_a_number():
    crowded = Channel(DIRECT[:, :2], CASCADED[..., :2])  # three users on two antennas reach an SINR of 2 at most
    assert solve("reference", crowded, **UNIT, objective="min-power", sinr_db=2.5).rates == pytest.approx(
        np.log2(1 + 10**0.25)
    )
    with pytest.raises(InputError, match=r"no power gives all 3 users an SINR of 3\.5 dB"):
        solve("reference", crowded, **UNIT, objective="min-power", sinr_db=3.5)
    printed = evaluate("--objective min-power --sinr-db 10 --antennas 2 --methods random", status=1)
    assert '"least_power_dbm": null' in printed and "2 solves failed, and are left out" in printed


def test_ones_own_method_is_told_what_it_asks_for_and_is_held_to_the_limits(tmp_path):
    (file := tmp_path / "own.py").write_text(
        "import numpy as np\n"
        "def theta(channel, weights, power_dbm, noise_dbm, levels, sinr_db):\n"
        "    assert sinr_db == 3\n    return np.full(8, levels[1])\n"
        "def lopsided(channel, weights, power_dbm, noise_dbm, user_antennas):\n"
        "    return np.ones(8), 0.05 * np.eye(8, channel.direct.shape[0])[:, ::-1] * (np.arange(8) < 2)[:, None]\n"
    )
    found = evaluate(f"--objective min-power --sinr-db 3 --bits 2 --methods reference,dualnet,{file}:theta")
    assert all(x["difference"] > -1e-6 and x["failures"] == 0 for x in found.values())
    for options, message in (
        ("--per-antenna", "antenna 0 has 2 times its power limit"),
        ("--max-streams 1", "2 columns that are not zero"),
        ("--objective min-power --sinr-db 3", "times its target SINR"),
    ):
        assert message in evaluate(f"{options} --methods {file}:lopsided", status=1)


@pytest.mark.parametrize("per_antenna", [False, True])
def test_the_reference_and_mimo_wmmse_serve_the_antenna_options(per_antenna):
    channel = Channel(*cell(users=2, user_antennas=2, antennas=3, elements=8, direct_gain=0.1, power_dbm=30)[:2])
    options, rates = {"user_antennas": 2, "per_antenna": per_antenna}, {}
    for method in ("reference", "wmmse-mimo", "random"):
        frame = solve(method, channel, **UNIT, **options)
        np.testing.assert_allclose(
            frame.rates, log_det_rates(channel.combined(frame.theta), frame.precoder, (2, 2)), atol=1e-9
        )
        assert (abs(frame.precoder) ** 2).sum(1).max() <= (1 / 3 if per_antenna else 1) + 1e-9
        rates[method] = frame.wsr
    assert rates["random"] < rates["wmmse-mimo"] > 0.95 * rates["reference"]
    assert 0.97 < unit_controller(**options).update_frame(channel).wsr / rates["reference"] < 1.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--user-antennas 2 --methods bcd", "bcd cannot serve user_antennas above 1: wmmse-mimo"),
        ("--per-antenna --methods pinet-10", "needs a DualNet"),
        ("--max-streams 2 --methods reference", "cannot keep to max_streams"),
        ("--objective min-power", "--sinr-db"),
        ("--objective max-min --subbands 2", "one antenna on one tone"),
        ("--pilots 20 --error 0.1", "give one of them"),
        ("--pilots 20 --shape 3,3", "--shape makes 9 elements"),
        ("--sweep users.radius=1,2", "give its file with --site"),
    ],
)
def test_what_cannot_be_served_says_so(options, message):
    assert message in evaluate(options, status=1)


def test_the_default_methods_suit_the_options_and_more_pilots_give_more_rate():
    assert list(evaluate("--user-antennas 2,1 --antennas 2 --iterations 3")) == [
        "dualnet",
        "wmmse-mimo",
        "random",
        "no-ris",
    ]
    options = "--blocked --power-dbm 50 --methods dualnet"
    few, many = evaluate(f"{options} --coherent --sweep pilots=1,30")["pilots"].values()
    assert few["dualnet"]["wsr"] < 0.95 * many["dualnet"]["wsr"] > 0.93 * evaluate(options)["dualnet"]["wsr"]


def test_pilots_that_cannot_give_a_channel_are_refused_and_not_scored(tmp_path):
    save_cells(tmp_path / "cells.npz", 1, elements=24)
    printed = command("evaluate", tmp_path / "cells.npz", *UNIT_POWERS, "--pilots", 20, "--jobs", 1, status=1)
    assert "no shape and no phase reference, 20 pilots cannot give a channel" in printed


def test_a_target_out_of_reach_is_a_failed_sample():
    printed = evaluate("--methods dualnet --antennas 2 --users 4 --objective min-power --sinr-db 20", status=1)
    assert "solves failed" in printed and "infeasible" in printed


def test_sweep_points_that_agree_to_six_digits_stay_apart(tmp_path):
    found = evaluate(f"--methods no-ris --sweep power-dbm=-10.000001,-10.000002 --out {tmp_path / 'close.csv'}")
    assert list(found["power-dbm"]) == ["-10.000002", "-10.000001"]
    assert all(f",{point}," in (tmp_path / "close.csv").read_text() for point in found["power-dbm"])


def test_the_example_site_gives_the_classic_curve(tmp_path):
    options = "--objective min-power --sinr-db 10 --methods reference,no-ris --samples 4 --jobs 1"
    sweep = "--sweep", "users.positions.0.0=20,40,50", "--out", tmp_path / "curve.csv"
    command("evaluate", "--site", ROOT / "examples/distance.toml", *options.split(), *sweep)
    rows = csv.DictReader((tmp_path / "curve.csv").read_text().splitlines())
    with_surface, without = np.array([float(row["least_power_dbm"]) for row in rows]).reshape(3, 2).T
    assert (np.diff(without) > 0).all() and with_surface[2] < with_surface[1] - 3 and without[0] - with_surface[0] < 1
