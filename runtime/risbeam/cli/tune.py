"""`risbeam tune`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from risbeam.cli.display import described_levels
from risbeam.cli.options import PATH, seed_option, shape_option, surface_files, surface_options
from risbeam.files.logs import Choices, Log, read_log
from risbeam.files.text.patterns import as_hexadecimal
from risbeam.files.text.readings import UNIT_OPTIONS
from risbeam.sensing.advisor import Advisor
from risbeam.sensing.verdict import Verdict, judge
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.plots import check_figure, figure, style


@click.command()
@click.argument("file", metavar="LOG", type=PATH)
@surface_options
@shape_option
@click.option(
    "--patterns", metavar="NAME", help="The variable or the column of the patterns, or FIRST..LAST for columns."
)
@click.option(
    "--reading", metavar="NAME", help="The variable or the column of the readings. A variable may have an index."
)
@click.option("--unit", type=click.Choice(list(UNIT_OPTIONS)), help="Of the readings.  [default: their label's]")
@click.option("--sense", type=click.Choice(["gain", "loss"]), help="Whether more is better, or less.")
@click.option("--plot", type=PATH, help="Plot the readings and the pattern to this .png, .pdf or .svg file.")
@click.option("--force", is_flag=True, help="Replace a plot that exists.")
@seed_option
def tune(file: Path, shape: tuple[int, int] | None, plot: Path | None, force: bool, **options: Any) -> None:
    """Find the states that give the most power, from a log of patterns and power readings.

    LOG is a CSV, .npz or .mat file with a row for each reading in dB. A pattern is a column for each element, or one
    string of digits or of hexadecimal. States count from 0, and the surface has 1 bit unless --bits or --levels says
    otherwise.
    """
    if plot:
        check_figure(plot, force, [file, *surface_files()])
    states_bits = options["bits"] or (1 if options["levels"] is None else (len(options["levels"]) - 1).bit_length())
    named = {name: options.pop(name) for name in ("patterns", "reading", "unit", "sense")}
    choices = Choices(**named, bits=max(states_bits, 1))
    log = read_log(file, choices)
    elements = log.patterns.shape[1]
    if shape and math.prod(shape) != elements:
        raise InputError(f"--shape makes {math.prod(shape)} elements, and the log's patterns have {elements}")
    advisor = Advisor(shape or elements, **options)
    advisor.add(log.patterns, log.readings_db, log.place)
    verdict = judge(advisor)
    # Where the model cannot be trusted, a pattern that was measured is the better advice.
    is_trusted = not verdict.explains_nothing
    states = verdict.states if is_trusted else log.patterns[verdict.best_row].astype(int)
    click.echo(log.account)
    if options["levels"] is not None:
        click.echo(described_levels(options["levels"]))
    click.echo("\n".join(_report(log, verdict, states, choices.bits)))
    if plot:
        _plot(log, verdict, states, shape, plot)


def _report(log: Log, verdict: Verdict, states: Array, bits: int) -> Iterator[str]:
    yield f"{len(log.patterns)} readings of {verdict.distinct} patterns of {len(states)} elements"
    yield f"States: {('' if states.max() < 10 else ',').join(map(str, states))}"
    if log.is_hexadecimal:
        yield f"In hexadecimal: {as_hexadecimal(states, bits)}"
    if verdict.explains_nothing:
        yield f"These are the states of the best reading, {verdict.best_db:.1f} dB, as the model explains nothing."
    else:
        best_db = verdict.highest_db
        gain = verdict.expected_db - best_db
        yield f"Expected: {verdict.expected_db:.1f} dB, a gain of {gain:+.1f} dB on the best reading, {best_db:.1f} dB"
    if not math.isnan(verdict.error_db):
        yield (
            f"On {verdict.tested} readings that it did not fit, the model errs by {verdict.error_db:.1f} dB "
            f"and explains {verdict.explained:.0%} of the variance"
        )
    if len(verdict.wild_rows):
        yield f"Readings that are far from the model, and count for little: {len(verdict.wild_rows)}"
        if verdict.highest_db > verdict.best_db:
            yield f"The best reading is one of those. The best of the others is {verdict.best_db:.1f} dB"
    if abs(verdict.drift_db) >= 0.5:
        yield f"Repeated patterns show a drift of {verdict.drift_db:+.1f} dB. Levels are given as at the log's end"
    if verdict.unvaried:
        yield f"Elements or groups that never change, and keep their state: {verdict.unvaried}"
    if verdict.is_short:
        yield f"The log is too short to trust. Read at least {max(2 * verdict.needed, 50)} different patterns."
    elif verdict.explains_nothing:
        yield (
            "Take more readings, or check that each belongs to its pattern, "
            "and that the surface moves the power by more than the meter wavers."
        )


def _plot(log: Log, verdict: Verdict, states: Array, shape: tuple[int, int] | None, path: Path) -> None:
    from matplotlib import colormaps

    with figure(path, "The readings, and the states that they point to", columns=2) as (pattern, readings):
        rows = np.arange(len(log.readings_db))
        wild = verdict.wild_rows
        readings.plot(rows, log.readings_db, ".", color=style(0)["color"], markersize=3, label="readings")
        if len(wild):
            readings.plot(wild, log.readings_db[wild], "x", color=style(1)["color"], label="wild readings")
        if not verdict.explains_nothing:
            readings.axhline(verdict.expected_db, label="expected", **style(2, marked=False))
        readings.set(xlabel="reading", ylabel="power (dB, on the scale of the log)")

        # With no shape, the elements fill the squarest grid row by row.
        squarest = next(n for n in range(math.isqrt(len(states) - 1) + 1, len(states) + 1) if len(states) % n == 0)
        columns = shape[1] if shape else squarest
        count = max(states.max() + 1, 2)
        colours = colormaps["cividis"].resampled(count)
        image = pattern.imshow(states.reshape(-1, columns), cmap=colours, vmin=-0.5, vmax=count - 0.5)
        pattern.figure.colorbar(image, label="state", ticks=range(0, count, -(-count // 16)), shrink=0.6)
        pattern.set(title=f"the states, {columns} to a row", xticks=[], yticks=[])
