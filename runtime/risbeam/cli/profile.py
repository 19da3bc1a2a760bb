"""`risbeam profile`."""

from __future__ import annotations

import json
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

import click
import numpy as np

from risbeam.backends import BACKENDS
from risbeam.bundles.bundle import DEFAULT_MODEL
from risbeam.bundles.signature import UPDATES
from risbeam.cli import profile_plan as plan
from risbeam.cli.channel_files import ChannelOptions, channel_options
from risbeam.cli.options import (
    PATH,
    FiniteRange,
    hold_option,
    json_option,
    limit_options,
    site_option,
    surface_files,
    surface_options,
)
from risbeam.cli.profile_plan import CALLS, DEADLINE_US, MOST_CALLS, SECONDS, Options
from risbeam.cli.profile_report import Report, describe_all, plot_tails, raw_times
from risbeam.measure.bench import Bench, operator_times
from risbeam.measure.runs import Measured, Run, measure
from risbeam.measure.system import describe_system
from risbeam.measure.timing import Call, Pace, time_calls, time_once
from risbeam.measure.workload import Workload
from risbeam.radio.physics import amplitude
from risbeam.simulation.drops import Batch
from risbeam.support.csv_files import write_rows
from risbeam.support.errors import InputError
from risbeam.support.output import check_output, writing
from risbeam.support.plots import check_figure

POSITIVE = FiniteRange(0, 1e9, min_open=True)
OUTPUTS = "trace", "times", "plot"


@click.command()
@click.option("--model", default=DEFAULT_MODEL, show_default=True, help="Shipped names or bundles' paths, as a list.")
@click.option("--backend", default="cpu", show_default=True, help=f"A list from {', '.join(BACKENDS)}.")
@limit_options
@surface_options
@hold_option
@click.option("--users", metavar="K[,K...]", help="Users. A list sweeps.  [default: 4, or as compiled]")
@click.option("--antennas", metavar="M[,M...]", help="Antennas, likewise.  [default: 8, or as compiled]")
@click.option("--elements", metavar="N[,N...]", help="Elements, likewise.  [default: 100, or as compiled]")
@click.option("--subbands", metavar="F[,F...]", help="Subbands, likewise.  [default: 1, or as compiled]")
@site_option
@channel_options
@click.option(
    "--calls",
    type=click.IntRange(1, MOST_CALLS),
    help=f"Of each update, or of frames where slots run beside them.  [default: {CALLS}, or {SECONDS:g} s]",
)
@click.option("--period-ms", type=POSITIVE, help="Start one call in each period, as a frame clock does.")
@click.option("--slot-period-us", type=POSITIVE, help="Run slots at this pace, beside the frames.")
@click.option("--deadline-us", type=POSITIVE, help=f"A frame's deadline.  [default: the period, or {DEADLINE_US:g}]")
@click.option(
    "--slot-deadline-us",
    type=POSITIVE,
    help="A slot's deadline.  [default: the slots' own period, or the frames' deadline]",
)
@click.option("--max-misses", type=click.IntRange(0), help="Exit with status 3 if more deadlines are missed.")
@click.option("--core", metavar="C[,C]", help="Pin the calls to this core, or the frames and the slots each to one.")
@click.option("--stages", is_flag=True, help="Break calls down into checks, graph, ascent, quantization and precoding.")
@click.option("--operators", is_flag=True, help="Break the graphs down by operator.")
@click.option("--solver", help="Time a classical solver too, such as bcd.")
@click.option("--times", type=PATH, help="Write each call's time to this CSV file.")
@click.option("--trace", type=PATH, help="Write ONNX Runtime's trace to this JSON file.")
@click.option("--plot", type=PATH, help="Plot the latency's tail to this .png, .pdf or .svg file.")
@click.option("--force", is_flag=True, help="Replace outputs that exist.")
@json_option
def profile(channels: ChannelOptions, as_json: bool, **options: Any) -> None:
    """Time whole calls of update_frame and update_slot, in µs, on a simulated cell, a site or channel FILES."""
    check_outputs(channels, options)
    runs = plan.planned_runs(channels, options)
    is_traced = options["operators"] or options["trace"]
    if is_traced and any(run.options["backend"] == "native" for run in runs):
        raise InputError("--operators and --trace come from ONNX Runtime, which backend 'native' does not use")
    if is_traced and any(run.options["backend"] == "cuda" for run in runs):
        raise InputError(
            "--operators and --trace would time the host's launches, and not the GPU's kernels. "
            "Count the nodes with --backend cpu, and time the kernels with NVIDIA's Nsight Systems"
        )
    solvers = [options["solver"] and classical_solver(run.workload, options) for run in runs]

    reports = []
    timings = []
    events = []
    with tempfile.TemporaryDirectory() as folder:
        served = loadable(runs, Path(folder))
        for run, as_served, solver in zip(runs, served, solvers, strict=True):
            measured = measure(as_served)
            report = report_of(run, measured, options)
            if is_traced:
                traced = Bench(run.workload, **run.options).trace()
                events += traced
                for update in UPDATES if options["operators"] else ():
                    report[update]["operators"] = operator_times(traced, update)
            if solver:
                timing = time_calls(solver, Pace(options["calls"] or CALLS, SECONDS), time_once(solver))
                report["solver"] = {"name": options["solver"], **timing.summary(report["frame"]["deadline_us"])}
            reports.append(report)
            timings.append(measured.timings)

    if options["trace"]:
        with writing(options["trace"]) as draft:
            draft.write_text(json.dumps(events))
    if options["times"]:
        with writing(options["times"]) as draft:
            write_rows(draft, raw_times(reports, timings))
    if options["plot"]:
        plot_tails(reports, timings, options["plot"])
    whole = {**reports[0], "sweep": reports if len(reports) > 1 else [], "system": describe_system()}
    click.echo(json.dumps(whole, indent=2) if as_json else describe_all(reports))
    misses = sum(map(misses_of, reports))
    if options["max_misses"] is not None and misses > options["max_misses"]:
        click.echo(f"{misses} deadlines were missed, and the limit is {options['max_misses']}", err=True)
        raise SystemExit(3)


def check_outputs(channels: ChannelOptions, options: Options) -> None:
    inputs = [*surface_files(), *channels.files, *([options["site"]] if options["site"] else [])]
    named: dict[Path, str] = {}
    for name in (name for name in OUTPUTS if options[name]):
        if (other := named.setdefault(options[name].resolve(), name)) != name:
            raise InputError(f"--{other} and --{name} both name {options[name]}")
        check_output(options[name], options["force"], inputs)
    if options["plot"]:
        check_figure(options["plot"], options["force"])


def loadable(runs: list[Run], folder: Path) -> list[Run]:
    """The runs, with their models compiled into this folder where needed. Each has been loaded once."""
    for run in runs:  # what a model cannot serve is refused before anything is compiled
        Bench(run.workload, **run.options | ({"backend": "cpu"} if plan.needs_compiling(run) else {}))
    return [plan.compiled(run, folder / str(i)) if plan.needs_compiling(run) else run for i, run in enumerate(runs)]


def classical_solver(workload: Workload, options: Options) -> Call:
    """From the study, through an entry point, because the runtime does not import it."""
    solve = metadata.entry_points(group="risbeam.solvers")["classical"].load()(options["solver"], options["bits"])
    if not workload.terminals.is_single:
        raise InputError("--solver times a solver for users of one antenna: leave out --user-antennas")
    sizes = workload.sizes.check_cascaded()
    problems = []
    for sample in workload.samples:
        links = sample.channel()._links()
        weights = np.broadcast_to(sample.weights, (sizes.subbands, sizes.users))
        batch = Batch(links.direct.astype(complex), links.paths.cascaded().astype(complex), weights)
        problems.append(batch.scaled(amplitude(workload.power_dbm - workload.noise_dbm)))
    return lambda index: solve(*problems[index % len(problems)])


def report_of(run: Run, measured: Measured, options: Options) -> Report:
    terminals = run.workload.terminals
    deadlines = plan.deadlines_us(run, options)
    report = {
        **{name: run.options[name] for name in ("model", "backend")},
        **{
            name: options[name]
            for name in ("bits", "hold", "max_streams", "per_antenna", "period_ms", "slot_period_us")
        },
        "provider": measured.provider,
        "sides": measured.sides,
        **run.workload.sizes._replace(users=terminals.users)._asdict(),
        "user_antennas": terminals.counts,
        "load_ms": measured.load_ms,
        "peak_memory_mb": measured.peak_memory_mb,
        "wsr": measured.wsr,
        **{update: timing.summary(deadlines[update]) for update, timing in measured.timings.items()},
    }
    for update, stages in measured.stages_us.items():
        report[update]["stages_us"] = stages
    return report | {"fits": misses_of(report) <= (options["max_misses"] or 0)}


def misses_of(report: Report) -> int:
    return sum(report[update]["misses"] for update in UPDATES)
