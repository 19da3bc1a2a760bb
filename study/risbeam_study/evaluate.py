"""`risbeam evaluate`. It imports what is heavy only when it runs, so that `--help` is quick."""

from __future__ import annotations

import json
import warnings
from itertools import product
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
    "--methods",
    metavar="A,B",
    help="The methods to compare.  [default: dualnet, a solver or two that serve the options, random and no-ris]",
)
@click.option(
    "--sweep",
    metavar="NAME=LIST",
    multiple=True,
    help="Repeat for each power-dbm, users, antennas, elements, subbands, bits, error, pilots or sinr-db, "
    "or for any number of a site, as in users.positions.0.1=10,20. 0:10:20 is 0, 10 and 20. "
    "A second --sweep makes a family of curves.",
)
@click.option(
    "--surface",
    metavar="KIND(...)",
    multiple=True,
    help="Compare another kind of surface with the usual one, as in 'Connected(4)', 'Active(0, -90)', "
    "'Star([0, 1])' or \"Coupled('s.mat')\". It may be repeated.",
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
@click.option(
    "--samples", type=click.IntRange(1), help=f"Channels to use.  [default: {SAMPLES} simulated ones, or all in FILES]"
)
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
    sweep: tuple[str, ...],
    labels: str | None,
    plot: Path | None,
    out: Path | None,
    force: bool,
    jobs: int | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Compare methods on the simulated cell, or on FILES.

    A method is a shipped model, a bundle, or one of reference, no-ris, random, zero-forcing, wmmse-pi, bcd,
    wmmse-mo, fp-admm, ssca and wmmse-mimo. Your own is FILE.py:NAME, which is called as
    NAME(channel, weights, power_dbm, noise_dbm) and returns θ or (θ, W), or a .mat or .npz file that holds theta
    and perhaps precoder.

    With --error, θ comes from noisy estimates and is scored on fresh draws of the channel. With --pilots, it
    comes from what an Estimator learns, and is scored on the true channel.
    """
    from risbeam_study.bench import charts, evaluation, report
    from risbeam_study.bench.comparison import Plan
    from risbeam_study.bench.objectives import FIGURES
    from risbeam_study.bench.sweeps import parse_sweeps

    plan = Plan(**chosen)
    sweeps = parse_sweeps(sweep)
    points = [list(zip(sweeps, values, strict=True)) for values in product(*(x.values for x in sweeps))]
    comparisons = []
    for point in points:
        at_point = plan
        for x, value in point:
            at_point = at_point.at(x, value)
        comparisons.append(at_point.comparison(SAMPLES))
    methods = comparisons[0].methods
    _check_outputs(out, plot, force, plan.files(methods))
    legend = [method.shown for method in methods] if labels is None else [x.strip() for x in labels.split(",")]
    if len(set(legend)) != len(methods) or len(legend) != len(methods):
        raise InputError(f"--labels must give a different name for each of the {len(methods)} methods")
    for method in methods:
        if method.kind == "stored" and method.theta_only:
            warnings.warn(f"over this sweep, {method.name} gives θ alone, and W is solved for it", stacklevel=1)

    figure = FIGURES[plan.objective]
    nested: dict[str, Any] = {}  # by each sweep's name and value, and then by the method
    rows = []
    failures = []
    with Workers(1 if max(x.samples for x in comparisons) == 1 else jobs) as workers:
        for point, (methods, count, trials) in zip(points, comparisons, strict=True):
            label = ", ".join(f"{x.name}={report.exactly(value)}" for x, value in point)
            scores = evaluation.evaluate(workers, ((trial, methods) for trial in trials), count, label)
            summaries = report.summarise(scores, figure)
            if not as_json:
                shown = report.as_table(summaries, figure)
                click.echo(f"{label}\n{shown}\n" if label else shown)
            branch = nested
            for x, value in point:
                branch = branch.setdefault(x.name, {}).setdefault(report.exactly(value), {})
            branch |= summaries
            for name, summary in summaries.items():
                figures = {key: x for key, x in summary.items() if key != "per_sample"}
                rows.append({"method": name} | {x.field: value for x, value in point} | figures)
            failures += report.failures(scores, label)

    if as_json:
        click.echo(json.dumps(nested, indent=2))
    if out:
        with writing(out) as draft:
            report.write_csv(draft, rows, exact=[x.field for x in sweeps])
    if plot and sweeps:
        charts.sweep(rows, legend, sweeps, figure, plot)
    elif plot:
        per_sample = {name: x["per_sample"] for name, x in zip(legend, summaries.values(), strict=True)}
        charts.distribution(per_sample, figure, plot)
    if failures:
        raise InputError(report.of_failures(failures, figure))


def _check_outputs(out: Path | None, plot: Path | None, force: bool, inputs: list[Path]) -> None:
    if out:
        if out.suffix.lower() != ".csv":
            raise InputError(f"--out {out} must end in .csv")
        check_output(out, force, inputs)
    if plot:
        check_figure(plot, force, inputs)
