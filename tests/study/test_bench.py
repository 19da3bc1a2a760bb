import csv
import json

import numpy as np
import pytest
from scipy import stats
from scipy.io import savemat

from helpers import cells, command, true_rates
from risbeam import Controller

POWERS = "--power-dbm", 20, "--noise-dbm", "-80,-83,-80"
DIRECT, CASCADED, WEIGHTS = cells(4, users=3, antennas=4, elements=6).scaled(1e-5)
OWN = """
import numpy as np

def flat(channel, weights, power_dbm, noise_dbm):
    print("chatter")
    return np.ones(channel.cascaded.shape[-2])

def matched(channel, weights, power_dbm, noise_dbm):
    assert list(noise_dbm) == [-80, -83, -80] and weights.shape == (3,) and abs(channel.direct).max() < 1e-3
    theta = np.full(6, 1j)
    beams = channel.combined(theta).conj().T
    return theta, 10 ** ((power_dbm - 30) / 20) * beams / np.linalg.norm(beams)
"""


@pytest.fixture
def evaluate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("in.npz", direct=DIRECT, cascaded=CASCADED, weights=WEIGHTS)

    def run(methods, *arguments, status=0):
        text = command(
            "evaluate", "in.npz", *POWERS, "--methods", methods, "--jobs", 1, "--json", *arguments, status=status
        )
        return text if status else json.loads(text)

    return run


def own_file(tmp_path, text=OWN):
    (tmp_path / "mine.py").write_text(text)
    return tmp_path / "mine.py"


def matched_rates():
    channels = DIRECT + np.full(6, 1j) @ CASCADED
    precoders = channels.conj().swapaxes(1, 2) * 0.1**0.5 / np.linalg.norm(channels, axis=(1, 2), keepdims=True)
    gains = 10 ** (np.array([[110], [113], [110]]) / 20)
    return precoders, [w @ true_rates(gains * h, p) for w, h, p in zip(WEIGHTS, channels, precoders, strict=True)]


def test_a_function_is_scored_in_physical_units_with_paired_differences(evaluate, tmp_path):
    file = own_file(tmp_path)
    flat, matched = evaluate(f"{file}:flat,{file}:matched").values()
    slots = [
        Controller(20, [-80, -83, -80]).update_slot(h, w)
        for h, w in zip(DIRECT + CASCADED.sum(2), WEIGHTS, strict=True)
    ]
    np.testing.assert_allclose(flat["per_sample"], [slot.wsr for slot in slots], rtol=1e-4)
    np.testing.assert_allclose(matched["per_sample"], matched_rates()[1], rtol=1e-9)
    interval = stats.ttest_rel(matched["per_sample"], flat["per_sample"]).confidence_interval()
    assert (matched["difference"], matched["difference_ci95"]) == pytest.approx(
        (np.mean(interval), np.ptp(interval) / 2)
    )


@pytest.mark.parametrize(
    ("returned", "options", "message"),
    [
        ("3 * np.ones(6)", "", "infeasible: theta[0] has modulus 3"),
        ("np.arange(6.0)", "", "exp(1j * phases)"),
        ("np.ones(5)", "", "theta has shape [5]"),
        ("np.full(6, np.nan)", "", "NaN"),
        ("None", "", "not NoneType"),
        ("np.full(6, 1j)", "--bits 1", "is no state"),
        ("np.array([1, 1, 1, -1, 1, 1])", "--groups 0,0,1,1,2,2", "theta[3] differs"),
        ("np.ones(6), np.ones((4, 3))", "", "W has 120 times the power limit"),
        ("np.ones(6), np.zeros((3, 4))", "", "W has shape [3, 4]"),
        ("{}['gone']", "", "KeyError: 'gone' (line 3 of"),
        ("exit(3)", "", "SystemExit"),
    ],
)
def test_what_cannot_be_scored_is_a_failed_sample(evaluate, tmp_path, returned, options, message):
    file = own_file(tmp_path, f"import numpy as np\ndef bad(*_):\n    return {returned}\n")
    printed = evaluate(f"{file}:bad,no-ris", *options.split(), status=1)
    bad, bare = json.JSONDecoder().raw_decode(printed[printed.index("{") :])[0].values()
    assert message in printed and (bad["failures"], bad["wsr"], bare["failures"]) == (4, 0, 0)


def test_a_method_that_cannot_be_loaded_is_refused_first(evaluate, tmp_path):
    assert "It defines flat, matched" in evaluate(f"{own_file(tmp_path)}:design", status=1)
    assert "mine.py:design" in evaluate("mine.py", status=1)
    (tmp_path / "broken.py").write_text("def (")
    assert "SyntaxError" in evaluate("broken.py:design", status=1)


def test_stored_designs_are_scored_again_with_the_samples_first_or_last(evaluate):
    precoders, rates = matched_rates()
    np.savez("first.npz", theta=np.full((4, 6), 1j), precoder=precoders, wsr=np.full(4, 99))
    savemat("last.mat", {"theta": np.full((6, 4), 1j), "precoder": np.moveaxis(precoders, 0, -1)})
    command("solve", "in.npz", *POWERS, "--bits", 2, "--out", "ours.mat")
    first, last, ours, dualnet = evaluate("first.npz,last.mat,ours.mat,dualnet", "--bits", 2).values()
    np.testing.assert_allclose([first["per_sample"], last["per_sample"]], [rates, rates], rtol=1e-9)
    np.testing.assert_allclose(ours["per_sample"], dualnet["per_sample"], rtol=1e-4)
    np.savez("few.npz", theta=np.ones((2, 6)))
    assert "designs for 2 samples" in evaluate("few.npz", status=1)
    assert "no variable named theta" in evaluate("in.npz", status=1)


def test_every_method_keeps_to_the_table_and_the_groups(evaluate):
    names = "reference,dualnet,bcd,random"
    free, bound = evaluate(names), evaluate(names, "--levels", "0.1,0.1@90", "--groups", "0,0,0,1,1,1")
    assert all(bound[name]["wsr"] < free[name]["wsr"] for name in ("reference", "dualnet", "bcd"))
    assert max(x["difference"] for x in bound.values()) < 1e-4
    assert "groups has 2 entries" in evaluate("bcd", "--groups", "0,1", status=1)


def test_a_solver_converges_unless_it_is_capped_and_then_the_table_says_so():
    options = (
        "evaluate",
        "--methods",
        "bcd",
        "--blocked",
        "--power-dbm",
        25,
        "--elements",
        30,
        "--samples",
        2,
        "--jobs",
        1,
    )
    free, capped, started = (
        json.loads(command(*options, "--json", *more.split()))["bcd"]
        for more in ("", "--iterations 3", "--iterations 3 --start gradient")
    )
    assert (free["capped"], capped["capped"], capped["iterations"]) == (0, 2, 3) and free["iterations"] > 30
    assert min(free["wsr"], started["wsr"]) > 1.05 * capped["wsr"]
    assert "3*" in (printed := command(*options, "--iterations", 3)) and "bcd hit its cap" in printed


@pytest.mark.parametrize("sweep", ["power-dbm=20,-5,10", "elements=4,16,64", "bits=1,2,inf", "antennas=1,2,4"])
def test_a_sweep_gives_a_csv_and_a_figure(tmp_path, monkeypatch, sweep):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=$a$.py").write_text(OWN)
    options = "evaluate", "--methods", "dualnet,=$a$.py:flat", "--samples", 3, "--jobs", 1
    command(*options, "--sweep", sweep, "--out", "t.csv", "--plot", "f.svg", "--labels", "ours,$\\theirs$")
    rows, (name, values) = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines())), sweep.split("=")
    assert [row["method"] for row in rows] == ["dualnet", "'=$a$.py:flat"] * 3
    assert [float(row[name.replace("-", "_")]) for row in rows[::2]] == sorted(map(float, values.split(",")))
    assert (np.diff([float(row["wsr"]) for row in rows[::2]]) > 0).all()
    alone = json.loads(command(*options, f"--{name}", values.split(",")[1], "--json"))["dualnet"]["wsr"]
    assert any(float(row["wsr"]) == pytest.approx(alone, rel=1e-5) for row in rows)
    assert "--force" in command(*options, "--out", "t.csv", status=1) and "ours" in (tmp_path / "f.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--sweep height=1,2", "The names are power-dbm"),
        ("--sweep users=4:2", "is empty"),
        ("--sweep power-dbm=0:1e-9:1", "limit of 1,000"),
        ("--sweep users=2 --sweep users=3", "given twice"),
        ("--sweep users=2 --sweep bits=1 --sweep elements=4", "the limit is 2"),
        ("--sweep users=1.5,2", "whole numbers"),
        ("--sweep error=0,-1", "--error must be"),
        ("--sweep users=2,4 --users 3", "both given and swept"),
        ("--sweep antennas=8,16 --methods pinet-plus-3", "antennas"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(arguments, message):
    assert message in (printed := command("evaluate", *arguments.split(), status=1)) and "bit/s/Hz" not in printed
