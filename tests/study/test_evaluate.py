import csv
import json
import re

import numpy as np
import pytest
from scipy import stats

from helpers import (
    PUBLIC_DATA,
    UNIT_POWERS,
    bands,
    command,
    needs_public_data,
    python,
    save_cells,
    slow,
    unit_controller,
)
from risbeam import Channel, Controller
from risbeam.support.parallel import Workers
from risbeam_study.bench import classical, public_sets
from risbeam_study.bench.designers import designer_of
from risbeam_study.bench.method import Method
from risbeam_study.paper import experiments, laboratory, models
from risbeam_study.rates import PUBLISHED, guo_rate
from risbeam_study.solvers import iterative


def evaluate(*arguments):
    return json.loads(command("evaluate", *arguments, "--json"))


def test_files_are_scored_as_the_library_serves_them(tmp_path):
    batch = save_cells(path := tmp_path / "in.npz", 6, elements=16)
    rates = [unit_controller().update_frame(Channel(d, c), w).wsr for d, c, w in zip(*batch, strict=True)]
    options = path, *UNIT_POWERS, "--methods", "dualnet,random,no-ris"
    one, two = evaluate(*options, "--jobs", 1, "--plot", tmp_path / "cdf.png"), evaluate(*options, "--jobs", 2)
    interval = stats.t.interval(0.95, 5, np.mean(rates), stats.sem(rates))
    assert (one["dualnet"]["wsr"], one["dualnet"]["ci95"]) == pytest.approx(
        (np.mean(rates), np.ptp(interval) / 2), rel=1e-4
    )
    assert [x["wsr"] for x in one.values()] == [x["wsr"] for x in two.values()]
    assert (tmp_path / "cdf.png").read_bytes().startswith(b"\x89PNG")


def test_a_band_is_evaluated_from_the_simulated_cell_and_from_files(tmp_path):
    options = "--methods", "dualnet,wmmse-mo,random,no-ris", "--jobs", 1
    rates = [x["wsr"] for x in evaluate(*options, "--subbands", 6, "--samples", 3).values()]
    assert rates[0] == pytest.approx(rates[1], rel=0.01) and rates[1] > 1.05 * max(rates[2:])
    assert "needs a DualNet" in command("evaluate", "--methods", "pinet-10", "--subbands", 2, "--jobs", 1, status=1)

    batch = bands(2, subbands=10, elements=16)
    np.savez(path := tmp_path / "in.npz", D=batch.direct, C=batch.cascaded, w=batch.weights)
    links = "--direct", "D:SFKM", "--cascaded", "C:SFKNM", "--weights", "w:SFK"
    rates = [
        unit_controller().update_frame(Channel(d, c, wideband=True), w).wsr for d, c, w in zip(*batch, strict=True)
    ]
    assert evaluate(path, *links, *UNIT_POWERS, *options)["dualnet"]["wsr"] == pytest.approx(np.mean(rates), rel=1e-4)


def test_the_default_methods_run_on_a_band():
    assert "dualnet" in evaluate("--subbands", 2, "--samples", 1, "--iterations", 2, "--elements", 8)


def test_a_model_is_scored_on_all_of_its_noisy_estimates():
    estimates = bands(4, elements=16)
    ((theta, *_),) = designer_of(Method("dualnet"))(estimates, None)
    controller = Controller(30, 30, history=4)
    frames = [controller.update_frame(Channel(d[0], c[0]), w[0]) for d, c, w in zip(*estimates, strict=True)]
    np.testing.assert_allclose(theta, frames[-1].theta, atol=1e-3)


def test_noisy_estimates_cost_rate_and_leave_a_gain():
    options = "--methods", "imcsi-10,ssca,random", "--samples", 8, "--jobs", 1, "--iterations", 30
    slight, heavy = evaluate(*options, "--error", 0.01), evaluate(*options, "--error", 2)
    for name in ("imcsi-10", "ssca"):
        assert slight[name]["wsr"] / slight["random"]["wsr"] > heavy[name]["wsr"] / heavy["random"]["wsr"] > 1.03


def test_a_failed_sample_is_reported_and_counts_as_zero(monkeypatch):
    calls = iter(range(100))

    def flaky(problem, theta, precoder):
        if next(calls) == 1:
            raise np.linalg.LinAlgError("singular")
        return iterative.bcd(problem, theta, precoder)

    options = "--methods", "fp-admm", "--samples", 2, "--iterations", 2, "--jobs", 1, "--elements", 7
    monkeypatch.setitem(iterative.SOLVERS, "fp-admm", flaky)
    output = command("evaluate", *options, "--json", status=1)
    assert "fp-admm on sample 1: LinAlgError: singular" in output
    first_alone = evaluate(*options, "--samples", 1)["fp-admm"]["wsr"]
    assert json.JSONDecoder().raw_decode(output[output.index("{") :])[0]["fp-admm"]["wsr"] == pytest.approx(
        first_alone / 2
    )


def test_unknown_names_list_the_valid_ones(tmp_path):
    assert "wmmse-mo" in command("evaluate", "--methods", "magic", status=1)
    assert "robustness" in command("reproduce", "magic", "--out", tmp_path, status=1)
    assert "fp-admm" in command("profile", "--solver", "magic", status=1)


def test_the_profiler_times_a_solver_and_plots_the_tail(tmp_path):
    report = json.loads(command("profile", "--solver", "bcd", "--calls", 2, "--plot", tmp_path / "tail.svg", "--json"))
    assert (report["solver"]["name"], report["solver"]["calls"]) == ("bcd", 2)
    assert "latency (µs)" in (tmp_path / "tail.svg").read_text()


@pytest.mark.slow
def test_reproduce_writes_every_experiment_and_keeps_finished_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(laboratory, "QUICK", (3, 2, 2))
    monkeypatch.setattr(classical, "LEAST_GAIN", 0.05)
    monkeypatch.setattr(experiments, "ITERATIONS", 11)
    monkeypatch.setattr(experiments, "SWEEPS", {"users": ("users K", (2, 3, 5))})
    monkeypatch.setattr(experiments.shutil, "which", lambda _: None)  # compiling has tests of its own

    def cached_model(recipe, cache):
        """One model is trained, and shipped ones stand in for the others."""
        return models.cached_model(recipe, cache) if recipe.name == "pinet-plus-3" else recipe.name

    monkeypatch.setattr(laboratory, "cached_model", cached_model)
    monkeypatch.setattr(models, "QUICK_SHARE", 0.005)
    options = "--quick", "--jobs", 1, "--out", tmp_path
    command("reproduce", "bits", *options)
    first = (tmp_path / "bits.csv").read_bytes()
    assert "Kept bits" in command("reproduce", *options)
    assert (tmp_path / "bits.csv").read_bytes() == first
    tables = list(tmp_path.glob("*.csv"))
    assert len(list(tmp_path.glob("*.png"))) == len(tables) == 7
    for table in tables:
        rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
        assert {row["failures"] for row in rows} == {"0"} and "dualnet-deep" in {row["method"] for row in rows}
    by_bits = [float(row["wsr"]) for row in csv.DictReader(first.decode().splitlines()) if row["method"] == "dualnet"]
    assert by_bits == sorted(by_bits)
    assert "--force" in command("reproduce", "bits", "--out", tmp_path, status=1)  # a full run would replace it


def test_the_manuals_tables_come_from_a_command():
    printed = python("-m", "risbeam_study.rates", "noisy", "--samples", 1, "--jobs", 1)
    assert all(95 < float(share) < 101 for share in re.search(r"ϱ = 0.1 . (\S+) .* (\S+) \(", printed).groups())


@needs_public_data
def test_the_factorys_band_has_its_one_tone_in_the_middle():
    tone, band = (next(public_sets.factory(PUBLIC_DATA, 4, 40, subbands)) for subbands in (1, 3))
    np.testing.assert_allclose(band.cascaded[:, 1:2], tone.cascaded)
    assert band.cascaded.shape == (1, 3, 4, 16, 8) and not np.allclose(band.direct[:, 0], band.direct[:, 1])


@needs_public_data
@pytest.mark.parametrize(
    ("name", "error", "published"), [slow(*x) if x[0] in ("ssca", "wmmse-mo") else x for x in PUBLISHED]
)
def test_guo_et_als_published_rates(name, error, published):
    below = 0.02 if error else 0.01
    above = 0.01 if name in ("no-ris", "random") else 0.03 if error == 0.5 else 0.02
    assert 1 - below < guo_rate(Workers(1), PUBLIC_DATA, name, error) / published < 1 + above


@pytest.mark.slow
def test_the_manuals_table_of_soundings_can_be_made_again():
    printed = python("-m", "risbeam_study.following", "--trials", 1)
    last, _, predicted, stated = map(int, re.search(r"^0 dB +(.*)", printed, re.M)[1].split())
    assert predicted > 1.2 * last and abs(stated - predicted) < 10 and "Estimator.ask" in printed
