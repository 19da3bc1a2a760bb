"""`risbeam profile`."""

from __future__ import annotations

import json
import math
from importlib import metadata
from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np

from risbeam.bundles.bundle import Bundle
from risbeam.bundles.signature import UPDATES
from risbeam.cli.cells import counted_users
from risbeam.cli.display import table
from risbeam.cli.options import (
    PATH,
    FiniteRange,
    controller_options,
    hold_option,
    json_option,
    parse_list,
    sizes_or_usual,
    surface_files,
    user_antennas_option,
)
from risbeam.control.clock import STAGES
from risbeam.measure.profiler import Bench, Timing, operator_times, time_calls
from risbeam.measure.system import describe_system, peak_memory_mb
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals
from risbeam.support.errors import InputError
from risbeam.support.output import check_output, writing
from risbeam.support.plots import check_figure, figure, style

POSITIVE = FiniteRange(0, 1e9, min_open=True)
CALLS = 5000
SECONDS = 3.0
DEADLINE_US = 1000.0
COLUMNS = {
    "first_us": "first",
    "p50_us": "p50",
    "p99_us": "p99",
    "p999_us": "p99.9",
    "max_us": "max",
    "deadline_us": "deadline",
}


@click.command()
@controller_options
@hold_option
@user_antennas_option
@click.option("--users", metavar="K[,K...]", help="A list sweeps.  [default: 4, or as compiled]")
@click.option("--antennas", metavar="M[,M...]", help="[default: 8, or as compiled]")
@click.option("--elements", metavar="N[,N...]", help="[default: 100, or as compiled]")
@click.option("--subbands", metavar="F[,F...]", help="[default: 1, or as compiled]")
@click.option("--calls", type=click.IntRange(1, 10**7), help=f"Of each update.  [default: {CALLS}, or {SECONDS:g} s]")
@click.option("--period-ms", type=POSITIVE, help="Start one call in each period, as a frame clock does.")
@click.option("--deadline-us", type=POSITIVE, help=f"For both updates.  [default: the period, or {DEADLINE_US:g}]")
@click.option("--slot-deadline-us", type=POSITIVE, help="Another deadline for the slot update.")
@click.option("--max-misses", type=click.IntRange(0), help="Exit with status 3 if more deadlines are missed.")
@click.option("--stages", is_flag=True, help="Break calls down into checks, graph, ascent, quantization and precoding.")
@click.option("--operators", is_flag=True, help="Break the graphs down by operator.")
@click.option("--solver", help="Time a classical solver too, such as bcd.")
@click.option("--trace", type=PATH, help="Write ONNX Runtime's trace to this JSON file.")
@click.option("--plot", type=PATH, help="Plot the latency's tail to this .png, .pdf or .svg file.")
@click.option("--force", is_flag=True, help="Replace outputs that exist.")
@json_option
def profile(
    max_misses: int | None, trace: Path | None, plot: Path | None, force: bool, as_json: bool, **options: Any
) -> None:
    """Time whole calls of update_frame and update_slot, in µs."""
    if trace and plot and trace.resolve() == plot.resolve():
        raise InputError(f"--trace and --plot both name {trace}")
    if trace:
        check_output(trace, force, surface_files())
    if plot:
        check_figure(plot, force)
    reports = []
    events = []
    curves: dict[str, Timing] = {}
    for sizes in swept_sizes(options):
        named = {
            name: options[name]
            for name in ("model", "backend", "bits", "levels", "groups", "max_streams", "per_antenna")
        }
        bench = Bench(sizes, options["user_antennas"] or 1, hold=options["hold"] or 0, **named)
        solver = options["solver"] and classical_solver(options["solver"], bench, options["bits"])
        report, timings = measure(bench, options)
        if options["operators"] or trace:
            events += (traced := bench.trace())
            for update in UPDATES if options["operators"] else ():
                report[update]["operators"] = operator_times(traced, update)
        if solver:
            timing = time_calls(solver, options["calls"] or CALLS, SECONDS)
            report["solver"] = {"name": options["solver"], **timing.summary(report["frame"]["deadline_us"])}
        reports.append(report)
        label = f"K={sizes.users} M={sizes.antennas} N={sizes.elements}"
        if bench.wideband:
            label += f" F={sizes.subbands}"
        curves |= {f"{update}, {label}": timing for update, timing in timings.items()}

    if trace:
        with writing(trace) as draft:
            draft.write_text(json.dumps(events))
    if plot:
        plot_tails(curves, f"{options['model']} on {options['backend']}", plot)
    if as_json:
        click.echo(
            json.dumps(
                {**reports[0], "sweep": reports if len(reports) > 1 else [], "system": describe_system()}, indent=2
            )
        )
    else:
        click.echo("\n\n".join(map(describe, reports)))
    misses = sum(report[update]["misses"] for report in reports for update in UPDATES)
    if max_misses is not None and misses > max_misses:
        click.echo(f"{misses} deadlines were missed, and the limit is {max_misses}", err=True)
        raise SystemExit(3)


def swept_sizes(options: dict[str, Any]) -> list[Sizes]:
    lists = []
    build = Bundle(options["model"]).manifest.native
    users = counted_users(options["users"], options["user_antennas"] or 1, build)
    for name, text in (sizes_or_usual(options, build) | {"users": users}).items():
        if (listed := parse_list(str(text), int)) is None:
            raise InputError(f"--{name} must be whole numbers between commas, not {text!r}")
        lists.append(listed.tolist())
    return [Sizes(*sizes).check() for sizes in product(*lists)]


def classical_solver(name: str, bench: Bench, bits: int | None) -> Any:
    """From the study, through an entry point, because the runtime does not import it."""
    solve = metadata.entry_points(group="risbeam.solvers")["classical"].load()(name, bits)
    if not bench.terminals.is_single:
        raise InputError("--solver times a solver for users of one antenna: leave out --user-antennas")
    bench.sizes.check_cascaded()
    batch = bench.drops.scaled(bench.scenario.whitening).draw(np.random.default_rng(0))
    samples = list(zip(*batch, strict=True))
    return lambda index: solve(*samples[index % len(samples)])


def measure(bench: Bench, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Timing]]:
    period_ms = options["period_ms"]
    calls, seconds = (options["calls"], math.inf) if options["calls"] else (CALLS, SECONDS)
    deadline = options["deadline_us"] or (1e3 * period_ms if period_ms else DEADLINE_US)
    deadlines = {"frame": deadline, "slot": options["slot_deadline_us"] or deadline}
    timings = {update: time_calls(call, calls, seconds, period_ms) for update, call in bench.calls.items()}
    report = {
        **{
            name: options[name]
            for name in ("model", "backend", "bits", "hold", "max_streams", "per_antenna", "period_ms")
        },
        "provider": bench.backend.provider,
        "sides": bench.sides,
        **bench.sizes._replace(users=bench.terminals.users)._asdict(),
        "user_antennas": bench.terminals.counts,
        "load_ms": bench.load_ms,
        "peak_memory_mb": peak_memory_mb(),
        **{update: timing.summary(deadlines[update]) for update, timing in timings.items()},
    }
    for update in UPDATES if options["stages"] else ():
        report[update]["stages_us"] = bench.stages(update, min(calls, CALLS), 1.0)
    return report, timings


def describe(report: dict[str, Any]) -> str:
    pace = f"one call every {report['period_ms']:g} ms" if report["period_ms"] else "calls back to back"
    memory = f", peak memory {report['peak_memory_mb']:.0f} MB" if report["peak_memory_mb"] else ""
    timed = {report[key].get("name", key): report[key] for key in (*UPDATES, "solver") if key in report}
    rows = [[name, x["calls"], *(f"{x[key]:.1f}" for key in COLUMNS), x["misses"]] for name, x in timed.items()]
    sizes = Terminals(report["user_antennas"]).described(Sizes(*(report[name] for name in Sizes._fields)))
    parts = [
        f"{report['model']} on {report['provider']}, {sizes}",
        "frames are served by {frame}, and slots by {slot}".format_map(report["sides"]),
        f"{pace}, load {report['load_ms']:.0f} ms{memory}\n",
        table([["µs", "calls", *COLUMNS.values(), "misses"], *rows]),
    ]
    if "stages_us" in report["frame"]:
        parts.append("\n" + stage_table(report))
    for update in UPDATES:
        if operators := report[update].get("operators"):
            rows = [[name, f"{x['nodes']:g}", f"{x['share']:.1%}"] for name, x in operators.items()]
            parts.append("\n" + table([[f"{update} operator", "nodes", "time"], *rows]))
    return "\n".join(parts)


def stage_table(report: dict[str, Any]) -> str:
    """A stage that an update does not have is a dash."""
    rows = [["median µs", *STAGES]]
    for update in UPDATES:
        times = report[update]["stages_us"]
        rows.append([update, *(f"{times[stage]:.1f}" if stage in times else "-" for stage in STAGES)])
    return table(rows)


def plot_tails(curves: dict[str, Timing], title: str, path: Path) -> None:
    with figure(path, title) as (axes,):
        for index, (label, timing) in enumerate(curves.items()):
            latencies = np.sort(timing.latencies)
            shares = np.arange(len(latencies), 0, -1) / len(latencies)
            axes.loglog(latencies, shares, label=label, **style(index, marked=False))
        axes.set(xlabel="latency (µs)", ylabel="share of calls that take at least this long")
