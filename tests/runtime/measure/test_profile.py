"""No test here asserts a speed. The clock's arithmetic is checked on a clock of the test's own."""

import csv
import json
import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import ROOT, command, gaussian, needs
from risbeam import Channel, Controller
from risbeam.bundles.bundle import SHIPPED
from risbeam.cli import profile_plan
from risbeam.measure import runs, timing
from risbeam.measure.workload import drawn_from
from risbeam.simulation.scenario import Scenario


class Clock:
    now = 0

    def perf_counter_ns(self):
        self.now += 10
        return self.now

    def sleep(self, seconds):
        self.now += round(seconds * 1e9)


def test_a_late_call_makes_the_next_ones_miss_too(monkeypatch):
    monkeypatch.setattr(timing, "time", clock := Clock())
    durations = [7, 0.1, 2.5, 0.1, 0.1, 0.1]  # ms, under a period of 1 ms

    def call(index):
        clock.sleep(durations[index] / 1e3)

    timed = timing.time_calls(call, timing.Pace(5, seconds=1, period_us=1000), timing.time_once(call))
    assert timed.delays == pytest.approx([0, 0, 1500, 600, 0], abs=1)
    summary = timed.summary(deadline_us=1000)
    times = [summary[key] for key in ("first_us", "p50_us", "max_us", "late_max_us")]
    assert times == pytest.approx([7000, 100, 2500, 1500], abs=1)
    assert (summary["slow"], summary["misses"]) == (1, 2)


def test_the_report_holds_every_figure(tmp_path):
    options = (
        "--calls",
        20,
        "--bits",
        2,
        "--stages",
        "--operators",
        "--elements",
        "16,32",
        "--trace",
        tmp_path / "t.json",
    )
    report = json.loads(command("profile", *options, "--json"))
    assert [run["elements"] for run in report["sweep"]] == [16, 32]
    assert report["provider"] == "CPUExecutionProvider" and report["system"]["numpy"]
    for update in (report["frame"], report["slot"]):
        assert 0 < update["p50_us"] <= update["p99_us"] <= update["p999_us"] <= update["max_us"]
        assert update["stages_us"]["graph"] > 0
        assert sum(x["share"] for x in update["operators"].values()) == pytest.approx(1)
    assert report["frame"]["stages_us"]["quantization"] > 0 and "quantization" not in report["slot"]["stages_us"]
    assert {event["pid"] for event in json.loads((tmp_path / "t.json").read_text())} == {"frame", "slot"}


def test_misses_set_the_exit_status():
    assert "20 deadlines were missed" in command(
        "profile", "--calls", 10, "--deadline-us", 1e-3, "--max-misses", 19, status=3
    )
    assert "p99.9" in command(
        "profile", "--calls", 10, "--deadline-us", 1e9, "--max-misses", 0, "--stages", "--operators"
    )


def test_subbands_sweep_too():
    report = json.loads(
        command("profile", "--calls", 3, "--subbands", "1,70", "--hold", 0.1, "--stages", "--operators", "--json")
    )
    assert [run["subbands"] for run in report["sweep"]] == [1, 70] and report["hold"] == 0.1


def test_frames_and_slots_run_side_by_side_at_their_own_pace(tmp_path):
    schedule = "--period-ms", 20, "--slot-period-us", 2500, "--calls", 3, "--times", tmp_path / "times.csv"
    report = json.loads(command("profile", "--site", ROOT / "examples/distance.toml", *schedule, "--json"))
    assert [(report[x]["calls"], report[x]["deadline_us"]) for x in ("frame", "slot")] == [(3, 20_000), (24, 2500)]
    assert (report["users"], report["elements"]) == (1, 50)
    with (tmp_path / "times.csv").open() as file:
        slots = [row for row in csv.DictReader(file) if row["update"] == "slot"]
    assert np.median([float(row["latency_us"]) for row in slots]) == pytest.approx(report["slot"]["p50_us"], rel=1e-4)
    assert max(float(row["late_us"]) for row in slots) == pytest.approx(report["slot"]["late_max_us"], rel=1e-4)


def test_a_files_rate_is_that_of_its_own_channels_and_noise(tmp_path):
    ap_ris, ris_user = (gaussian(np.random.default_rng(0), 3, 2, *shape) for shape in ((12, 4), (2, 12)))
    noise = np.array([[30.0, 35], [20, 25], [40, 30]])
    np.savez(tmp_path / "in.npz", A=ap_ris, U=ris_user, noise=noise)
    links = "--ap-ris", "A:SFNM", "--ris-user", "U:SFKN", "--noise-dbm", "noise:SK", "--power-dbm", 20
    report = json.loads(command("profile", tmp_path / "in.npz", *links, "--calls", 2, "--json"))
    channels = [Channel.from_links(None, *sample, wideband=True) for sample in zip(ap_ris, ris_user, strict=True)]
    rates = [Controller(20, x).update_frame(channel).wsr for channel, x in zip(channels, noise, strict=True)]
    assert report["wsr"] == pytest.approx(np.mean(rates), rel=1e-3)


def test_each_run_has_its_own_peak_memory():
    large, small = json.loads(command("profile", "--elements", "60000,8", "--calls", 1, "--json"))["sweep"]
    of_one_channel_mb = 8e-6 * 4 * 8 * 60000
    assert small["peak_memory_mb"] < large["peak_memory_mb"] - of_one_channel_mb


def test_models_make_one_table_and_a_name_stays_text_in_the_times(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SHIPPED / "pinet-10", "=mine")
    printed = command("profile", "--model", "dualnet,=mine", "--calls", 2, "--deadline-us", 1e9, "--times", "t.csv")
    rows = [line.split() for line in printed.splitlines()[2:]]
    assert [(row[0], row[-1]) for row in rows] == [("dualnet", "yes"), ("=mine", "yes")]
    assert (tmp_path / "t.csv").read_text().splitlines()[-1].startswith("'=mine,cpu,4,8,100,1,slot,1,")


@needs("cc")
@pytest.mark.slow
def test_native_compiles_a_model_that_is_not_compiled_yet():
    options = "--model", "pinet-plus-3", "--backend", "cpu,native", "--users", 2, "--antennas", 2, "--elements", 4
    printed = command("profile", *options, "--calls", 2, "--json")
    on_cpu, native = json.loads(printed[printed.index("{") :])["sweep"]
    assert (native["model"], native["sides"]["frame"]) == ("pinet-plus-3", "C")
    assert native["wsr"] == pytest.approx(on_cpu["wsr"], rel=1e-3)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="pinning needs Linux")
def test_each_update_is_timed_on_its_own_core(monkeypatch):
    events = []
    monkeypatch.setattr(runs, "os", SimpleNamespace(sched_setaffinity=lambda _, cores: events.append(cores)))
    monkeypatch.setattr(runs, "time_calls", lambda call, *_: events.append(call.__name__))
    paces = dict.fromkeys(("frame", "slot"))
    run = runs.Run(drawn_from(Scenario(elements=4)), {}, paces, False, cores=(3, 5), has_stages=False)
    runs._measure_part(runs.Part(run, ("frame", "slot")))
    assert events[-4:] == [{3}, "frame", {5}, "slot"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--model dualnet,dualnte", "unknown model 'dualnte'"),
        ("--model dualnet,", "names between commas"),
        ("--backend cpu,tpu", "not 'tpu'"),
        ("--period-ms 0", "--period-ms"),
        ("--period-ms 1 --slot-period-us 0", "--slot-period-us"),
        ("--slot-period-us 500", "needs the frames' --period-ms"),
        ("--period-ms 1 --slot-period-us 5000", "longer than a frame"),
        ("--period-ms 1000 --slot-period-us 0.01", "fewer --calls"),
        ("--model dualnet,pinet-plus-3 --antennas 8,16", "pinet-plus-3 serves up to 8 users and 8 antennas"),
        ("--model dualnet,pinet-10 --subbands 4", "pinet-10 designs θ for one subband"),
        ("--model dualnet,pinet-10 --backend native --per-antenna", "pinet-10 cannot serve per_antenna"),
        ("--backend cpu,native --operators", "come from ONNX Runtime"),
        ("--core 99999", "--core"),
        ("--times x.json --trace x.json", "both name"),
    ],
)
def test_what_cannot_run_is_refused_before_any_work(options, cause, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runs, "Workers", None)
    monkeypatch.setattr(profile_plan, "subprocess", None)
    assert cause in command("profile", *options.split(), status=2 if options.endswith(" 0") else 1)
