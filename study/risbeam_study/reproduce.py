"""`risbeam reproduce`."""

from __future__ import annotations

import csv
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from time import monotonic

import click

from risbeam.cli import options
from risbeam.support.errors import InputError, reading
from risbeam.support.output import check_output, writing
from risbeam.support.parallel import Workers


@click.command()
@click.argument("experiments", nargs=-1)
@click.option("--quick", is_flag=True, help="Few channels and barely trained networks: a check, not a result.")
@options.output_options("The folder for the figures, the CSVs and the trained models.", required=True)
@options.jobs_option
def reproduce(experiments: tuple[str, ...], quick: bool, out: Path, force: bool, jobs: int | None) -> None:
    """Run the paper's experiments, and write a figure and a CSV for each.

    EXPERIMENTS are convergence, robustness, bits, estimation-error, noisy-convergence, runtime and latency,
    or their numbers from 1. The default is all. Those that the folder holds already are kept.
    """
    import torch

    from risbeam_study.bench.report import write_csv
    from risbeam_study.paper import charts
    from risbeam_study.paper.experiments import EXPERIMENTS
    from risbeam_study.paper.laboratory import Laboratory

    import_module("matplotlib")
    import_module("pymanopt")
    known = {str(number): name for number, name in enumerate(EXPERIMENTS, 1)} | {name: name for name in EXPERIMENTS}
    if unknown := [name for name in experiments if name not in known]:
        raise InputError(f"unknown experiment {unknown[0]!r}: the names are {', '.join(EXPERIMENTS)}")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from error
    run = "quick" if quick else "full"
    pending = []
    for name in dict.fromkeys(known[name] for name in experiments or EXPERIMENTS):
        if not force and _finished(out / f"{name}.csv", run):
            click.echo(f"Kept {name}, which is finished")
            continue
        pending.append(name)
        for suffix in ("csv", "png"):
            check_output(out / f"{name}.{suffix}", force)

    torch.set_num_threads(1)
    with Workers(jobs) as workers:
        lab = Laboratory(out / "models", quick, workers)
        for name in pending:
            began = monotonic()
            experiment = EXPERIMENTS[name]
            points = list(experiment.measure(lab))
            with writing(out / f"{name}.csv") as draft:
                write_csv(draft, [{"run": run} | asdict(point) for point in points])
                title = f"{experiment.title} ({lab.solver_channels} channels{', quick run' if quick else ''})"
                getattr(charts, experiment.chart)(points, title, out / f"{name}.png")
            click.echo(f"Wrote {out / name}.png and .csv in {monotonic() - began:.0f} s")


def _finished(path: Path, run: str) -> bool:
    if not path.is_file() or not path.with_suffix(".png").is_file():
        return False
    with reading(path, "an experiment's CSV"), path.open(encoding="utf-8-sig", errors="replace") as file:
        return next(csv.DictReader(file), {}).get("run") == run
