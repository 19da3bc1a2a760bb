"""What `risbeam profile` prints, plots and writes, from the reports of its runs."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.bundles.signature import UPDATES
from risbeam.cli.display import table
from risbeam.control.clock import STAGES
from risbeam.measure.timing import Timing
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals
from risbeam.support.plots import figure, style
from risbeam.support.text import printable

Report = dict[str, Any]  # of one run, as its JSON has it
Timings = dict[str, Timing]  # of one run, by the update

COLUMNS = {
    "first_us": "first",
    "p50_us": "p50",
    "p99_us": "p99",
    "p999_us": "p99.9",
    "max_us": "max",
    "deadline_us": "deadline",
    "late_max_us": "latest start",
}
RUN_KEYS = ("model", "backend", *Sizes._fields)


def describe_all(reports: list[Report]) -> str:
    """One run in full. Several make one table, after the details of any that has more than its times."""
    if len(reports) == 1:
        return describe(reports[0])
    detailed = [x for x in reports if "solver" in x or x["frame"].keys() & {"stages_us", "operators"}]
    return "\n\n".join([*map(describe, detailed), f"{_pace(reports[0])}, with times in µs\n{comparison(reports)}"])


def describe(report: Report) -> str:
    memory = f", peak memory {report['peak_memory_mb']:.0f} MB" if report["peak_memory_mb"] else ""
    timed = {report[key].get("name", key): report[key] for key in (*UPDATES, "solver") if key in report}
    rows = [
        [name, x["calls"], *(f"{x[key]:.1f}" for key in COLUMNS), x["slow"], x["misses"]] for name, x in timed.items()
    ]
    sizes = Terminals(report["user_antennas"]).described(Sizes(*(report[name] for name in Sizes._fields)))
    verdict = "fits" if report["fits"] else "does not fit"
    parts = [
        f"{printable(report['model'])} on {report['provider']}, {sizes}",
        "frames are served by {frame}, and slots by {slot}".format_map(report["sides"]),
        f"{_pace(report)}, load {report['load_ms']:.0f} ms{memory}\n",
        table([["µs", "calls", *COLUMNS.values(), "slow", "misses"], *rows]),
        f"\nIt {verdict}, and its frames give a weighted sum rate of {report['wsr']:.3f} bit/s/Hz.",
    ]
    if "stages_us" in report["frame"]:
        parts.append("\n" + _stage_table(report))
    for update in UPDATES:
        if operators := report[update].get("operators"):
            rows = [[name, f"{x['nodes']:g}", f"{x['share']:.1%}"] for name, x in operators.items()]
            parts.append("\n" + table([[f"{update} operator", "nodes", "time"], *rows]))
    return "\n".join(parts)


def comparison(reports: list[Report]) -> str:
    of_updates = [heading for update in UPDATES for heading in (f"{update} p50", "p99", "misses")]
    rows = [["model", "back end", "K", "M", "N", "F", "bit/s/Hz", *of_updates, "MB", "fits"]]
    for report in reports:
        row = [*(printable(report[key]) for key in RUN_KEYS), f"{report['wsr']:.3f}"]
        for update in UPDATES:
            row += [f"{report[update][key]:.0f}" for key in ("p50_us", "p99_us", "misses")]
        memory = f"{report['peak_memory_mb']:.0f}" if report["peak_memory_mb"] else "-"
        rows.append([*row, memory, "yes" if report["fits"] else "no"])
    return table(rows, text_columns=2)


def _pace(report: Report) -> str:
    if report["slot_period_us"]:
        return f"a frame every {report['period_ms']:g} ms beside a slot every {report['slot_period_us']:g} µs"
    return f"one call every {report['period_ms']:g} ms" if report["period_ms"] else "calls back to back"


def _stage_table(report: Report) -> str:
    """A stage that an update does not have is a dash."""
    rows = [["median µs", *STAGES]]
    for update in UPDATES:
        times = report[update]["stages_us"]
        rows.append([update, *(f"{times[stage]:.1f}" if stage in times else "-" for stage in STAGES)])
    return table(rows)


def raw_times(reports: list[Report], timings: list[Timings]) -> Iterator[list[object]]:
    """A heading, and then a row for each call."""
    yield [*RUN_KEYS, "update", "call", "late_us", "latency_us"]
    for report, of_run in zip(reports, timings, strict=True):
        for update, timing in of_run.items():
            for call, times in enumerate(zip(timing.delays.tolist(), timing.latencies.tolist(), strict=True)):
                yield [*(report[key] for key in RUN_KEYS), update, call, *times]


def plot_tails(reports: list[Report], timings: list[Timings], path: Path) -> None:
    curves: Timings = {}
    for report, of_run in zip(reports, timings, strict=True):
        label = "{model} on {backend}, K={users} M={antennas} N={elements} F={subbands}".format_map(report)
        curves |= {f"{update}, {label}": timing for update, timing in of_run.items()}
    with figure(path, _pace(reports[0]).capitalize()) as (axes,):
        for index, (label, timing) in enumerate(curves.items()):
            latencies = np.sort(timing.latencies)
            shares = np.arange(len(latencies), 0, -1) / len(latencies)
            axes.loglog(latencies, shares, label=label, **style(index, marked=False))
        axes.set(xlabel="latency (µs)", ylabel="share of calls that take at least this long")
