"""No test here asserts a speed. The clock's arithmetic is checked on a clock of the test's own."""

import json

import pytest

from helpers import command
from risbeam.measure import profiler


class Clock:
    now = 0

    def perf_counter_ns(self):
        self.now += 10
        return self.now

    def sleep(self, seconds):
        self.now += round(seconds * 1e9)


def test_a_late_call_makes_the_next_ones_miss_too(monkeypatch):
    monkeypatch.setattr(profiler, "time", clock := Clock())
    durations = [7, 0.1, 2.5, 0.1, 0.1, 0.1]  # ms, under a period of 1 ms
    timing = profiler.time_calls(lambda i: clock.sleep(durations[i] / 1e3), 5, seconds=1, period_ms=1)
    summary = timing.summary(deadline_us=1000)
    assert timing.responses == pytest.approx([100, 2500, 1600, 700, 100], abs=1)
    assert [summary[key] for key in ("first_us", "p50_us", "max_us", "misses")] == pytest.approx(
        [7000, 100, 2500, 2], abs=1
    )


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
