"""`risbeam evaluate`. It imports what is heavy only when it runs, so that `--help` is quick."""

from __future__ import annotations

import json
import math
import warnings
from pathlib import Path
from typing import Any

import click

from risbeam.cli import options
from risbeam.cli.channel_files import channel_options
from risbeam.support.errors import InputError
from risbeam.support.output import check_output, writing
from risbeam.support.parallel import Workers
from risbeam.support.plots import check_figure

SAMPLES = 100


@click.command()
@channel_options
@click.option(
    "--methods", metavar="A,B", help="[default: dualnet, a solver or two that serve the options, random and no-ris]"
)
@click.option(
    "--sweep",
    metavar="NAME=LIST",
    help="Repeat for each power-dbm, users, antennas, elements, subbands, bits, error, pilots or sinr-db, "
    "or for any number of a site, as in users.positions.0.1=10,20.",
)
@click.option(
    "--objective",
    type=click.Choice(["sum-rate", "max-min", "min-power"]),
    default="sum-rate",
    show_default=True,
    help="What the methods are scored by.",
)
@click.option("--sinr-db", type=float, help="Every user's target, for min-power.")
@options.surface_options
@options.limit_options
@click.option("--iterations", type=click.IntRange(1, 10**5), help="Of each solver.  [default: until it has converged]")
@click.option(
    "--start",
    type=click.Choice(["random", "gradient"]),
    default="random",
    show_default=True,
    help="A solver's first θ: random phases, or the networks' first gradient step.",
)
@options.error_option
@options.pilot_options
@options.shape_option
@click.option("--samples", type=click.IntRange(1), help=f"[default: {SAMPLES} simulated ones, or all in FILES]")
@options.site_option
@options.size_options()
@options.blocked_option
@click.option(
    "--plot", type=options.PATH, help="Plot the sweep, or the rates' distribution, to a .png, .pdf or .svg file."
)
@click.option("--labels", metavar="A,B", help="The methods' names in the plot's legend.")
@options.output_options("Write the table to this CSV file.")
@options.seed_option
@options.jobs_option
@options.json_option
def evaluate(
    sweep: str | None,
    labels: str | None,
    plot: Path | None,
    out: Path | None,
    force: bool,
    jobs: int | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Compare methods on the simulated cell, or on FILES.

    A method is a shipped model, a bundle, or one of reference, no-ris, random, wmmse-pi, bcd, wmmse-mo, fp-admm,
    ssca and wmmse-mimo. Your own is FILE.py:NAME, which is called as NAME(channel, weights, power_dbm, noise_dbm) and
    returns θ or (θ, W), or a .mat or .npz file that holds theta and perhaps precoder.

    With --error, θ comes from noisy estimates and is scored on fresh draws of the channel. With --pilots, it
    comes from what an Estimator learns, and is scored on the true channel.
    """
    from risbeam_study.bench import charts, evaluation, report
    from risbeam_study.bench.comparison import Plan, Sweep
    from risbeam_study.bench.objectives import FIGURES

    plan = Plan(**chosen)
    swept = None if sweep is None else Sweep.parse(sweep)
    plans = {value: plan.at(swept, value) for value in swept.values} if swept else {math.nan: plan}
    comparisons = {value: x.comparison(SAMPLES) for value, x in plans.items()}
    methods = next(iter(comparisons.values())).methods
    guests = [
        Path(x.name if x.kind == "stored" else x.name.rpartition(":")[0])
        for x in methods
        if x.kind in ("stored", "function")
    ]
    _check_outputs(
        out, plot, force, [*plan.channels.files, *options.surface_files(), *guests, *filter(None, [plan.site])]
    )
    legend = [method.name for method in methods] if labels is None else [x.strip() for x in labels.split(",")]
    if len(set(legend)) != len(methods) or len(legend) != len(methods):
        raise InputError(f"--labels must give a different name for each of the {len(methods)} methods")
    for method in methods:
        if method.kind == "stored" and method.theta_only:
            warnings.warn(f"over this sweep, {method.name} gives θ alone, and W is solved for it", stacklevel=1)

    figure = FIGURES[plan.objective]
    results = {}
    rows = []
    failures = []
    with Workers(1 if max(x.samples for x in comparisons.values()) == 1 else jobs) as workers:
        for value, (methods, count, trials) in comparisons.items():
            point, label = ({swept.field: value}, f"{swept.name}={report.exactly(value)}") if swept else ({}, None)
            scores = evaluation.evaluate(workers, ((trial, methods) for trial in trials), count, label)
            results[value] = summaries = report.summarise(scores, figure)
            if not as_json:
                shown = report.as_table(summaries, figure)
                click.echo(f"{label}\n{shown}\n" if label else shown)
            for method, outcomes in scores.items():
                figures = {key: x for key, x in summaries[method.name].items() if key != "per_sample"}
                rows.append({"method": method.name} | point | figures)
                name = f"{method.name} at {label}" if label else method.name
                failures += [f"{name} on sample {sample}: {why}" for sample, why in outcomes.failures().items()]

    if as_json:
        by_point = {swept.name: {report.exactly(value): x for value, x in results.items()}} if swept else summaries
        click.echo(json.dumps(by_point, indent=2))
    if out:
        with writing(out) as draft:
            report.write_csv(draft, rows, exact=swept.field if swept else None)
    if plot and swept:
        charts.sweep(rows, legend, swept.field, swept.axis, figure, plot)
    elif plot:
        charts.distribution(
            {name: x["per_sample"] for name, x in zip(legend, summaries.values(), strict=True)}, figure, plot
        )
    if failures:
        counted = "are left out of the mean" if math.isnan(figure.of_failure) else "count as a rate of zero"
        raise InputError("\n  ".join([f"{len(failures)} solves failed, and {counted}:", *failures[:10]]))


def _check_outputs(out: Path | None, plot: Path | None, force: bool, inputs: list[Path]) -> None:
    if out:
        if out.suffix.lower() != ".csv":
            raise InputError(f"--out {out} must end in .csv")
        check_output(out, force, inputs)
    if plot:
        check_figure(plot, force, inputs)
