"""`risbeam channels`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import click
import numpy as np

from risbeam.cli import options
from risbeam.cli.cells import chosen_cell
from risbeam.cli.display import progress
from risbeam.files import reader
from risbeam.files.results import SampleWriter, check_suffix
from risbeam.simulation.cell import Cell
from risbeam.simulation.site import Site
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.output import check_output, writing
from risbeam.support.plots import check_figure, figure, style
from risbeam.support.text import shell_operand

PLOTTED_DROPS = 50


@click.command()
@click.argument("site", type=options.PATH, required=False)
@click.option("--samples", type=click.IntRange(1, 10**8), default=100, show_default=True, help="Channels to draw.")
@options.seed_option
@options.output_options("Where to write the channels: a .npz or a .mat file.")
@click.option("--plot", type=options.PATH, help="Draw the site from above to this .png, .pdf or .svg file.")
@options.size_options()
@options.user_antennas_option
@options.blocked_option
def channels(samples: int, seed: int, out: Path | None, plot: Path | None, force: bool, **given: Any) -> None:
    """Draw channels of SITE, a TOML file, or else of the paper's cell, and save them for MATLAB or NumPy.

    They are the samples that `risbeam evaluate` draws from the same seed.
    """
    cell = chosen_cell(given | {"power_dbm": None})
    inputs = [given["site"]] if given["site"] else []
    if not out and not plot:
        raise click.UsageError("Give --out, --plot or both.")
    if plot and not isinstance(cell, Site):
        raise InputError("--plot draws a site, and none is given")
    if out:
        check_suffix(out)
        check_output(out, force, inputs)
    if plot and isinstance(cell, Site):
        check_figure(plot, force, inputs)
        draw_site(cell, np.random.default_rng(seed), plot)
        click.echo(f"Wrote {plot}")
    if out:
        drawn = draws(cell, samples, seed)
        first = next(drawn)
        with writing(out) as draft, SampleWriter(draft, first, samples, reader.VERSION) as writer:
            for sample in progress(chain([first], drawn), samples, "sample"):
                writer.append(sample)
        click.echo(f"Wrote {samples} samples of {cell.terminals.described(cell.sizes())} to {out}")
        powers = f"--power-dbm {cell.power_dbm:g} --noise-dbm {cell.noise_dbm:g}"
        click.echo(f"To solve them: risbeam solve {shell_operand(out)} {powers}")


def draws(cell: Cell, samples: int, seed: int) -> Iterator[dict[str, Array]]:
    """Each sample's arrays, with a first axis of one."""
    for sample in range(samples):
        drops = cell.sample(seed, sample)
        channel = drops.channel()
        arrays = {name: getattr(channel, name)[np.newaxis] for name in ("direct", "ap_ris", "ris_user")}
        if len(set(cell.terminals.counts)) > 1:  # such users' antennas stay rows of K
            arrays["user_antennas"] = np.array([cell.terminals.counts])
        elif not cell.terminals.is_single:
            arrays |= {name: cell.terminals.by_user(arrays[name]) for name in ("direct", "ris_user")}
        yield arrays if isinstance(cell, Site) else arrays | {"weights": drops.weights[:, 0]}


def draw_site(site: Site, rng: np.random.Generator, path: Path) -> None:
    users = site.place_users(rng, PLOTTED_DROPS if site.radius else 1).reshape(-1, 3)
    ap = site.ap.position
    surface = site.surface.position
    centre = site.centres.mean(0)
    arrow = 0.08 * np.ptp(np.vstack([users, ap, surface])[:, :2], axis=0).max()
    with figure(path, f"The site from above, at {site.carrier_hz / 1e9:g} GHz") as (axes,):
        axes.plot(*np.transpose([ap, surface, centre])[:2], ":", color="grey", label="by the surface")
        if site.direct:
            axes.plot(*np.transpose([ap, centre])[:2], "--", color="grey", linewidth=1, label="direct link")
        for index, (name, array, marker) in enumerate((("access point", site.ap, "^"), ("surface", site.surface, "s"))):
            colour = style(index)["color"]
            label = f"{name}, {array.shape[0]} × {array.shape[1]}"
            tip = array.position + arrow * array.facing / np.linalg.norm(array.facing)
            axes.plot(*array.position[:2], marker, color=colour, markersize=9, label=label)
            axes.annotate("", tip[:2], array.position[:2], arrowprops={"arrowstyle": "->", "color": colour})
        label = f"{site.users} users" if site.users > 1 else "the user"
        label += f", {PLOTTED_DROPS} placements" if site.radius else ""
        axes.plot(*users.T[:2], "o", color=style(2)["color"], markersize=3 if site.radius else 7, label=label)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.12)
