"""`risbeam inspect` and `risbeam models`."""

from __future__ import annotations

import json
from contextlib import ExitStack
from dataclasses import asdict

import click

from risbeam.bundles.bundle import DEFAULT_MODEL, Bundle, shipped_names
from risbeam.cli.channel_files import ChannelOptions, channel_options
from risbeam.cli.display import described_levels, table
from risbeam.cli.gain_tables import gain_table, variation_table
from risbeam.cli.options import levels_option
from risbeam.files import results
from risbeam.files.advice import explain
from risbeam.files.formats import open_variables
from risbeam.files.layout import LinksNotFoundError
from risbeam.files.listing import listing
from risbeam.files.reader import stated_version
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, check_version
from risbeam.support.text import printable


@click.command()
def models() -> None:
    """List the shipped models."""
    rows: list[tuple[object, ...]] = [
        ("model", "algorithm", "iterations", "estimates", "users", "antennas", "wideband frame")
    ]
    for name in shipped_names():
        m = Bundle(name).manifest
        label = f"{name} (default)" if name == DEFAULT_MODEL else name
        antennas = f"≤ {m.antennas}" if m.antennas else "any"
        wideband = "yes" if m.serves_a_band else "no"
        rows.append((label, m.algorithm, m.iterations, m.estimates, f"≤ {m.most_users}", antennas, wideband))
    click.echo(table(rows, text_columns=2))


@click.command()
@channel_options
@levels_option
def inspect(channels: ChannelOptions, levels: Array | None) -> None:
    """Show what channel files hold and the SNR that they imply, a model's manifest, or how --levels is read."""
    if levels is not None:
        click.echo(described_levels(levels))
        if not channels.files:
            return
    if not channels.files:
        raise click.UsageError("Give channel files, a bundle or a shipped model's name.")
    if len(channels.files) == 1 and ((path := channels.files[0]).is_dir() or str(path) in shipped_names()):
        bundle = Bundle(path if path.is_dir() else str(path))
        click.echo(f"{bundle.folder}: {len(bundle.files)} files match their checksums")
        for field, value in asdict(bundle.manifest).items():
            click.echo(f"{field}: {json.dumps(value)}")
        return
    with ExitStack() as stack:
        variables = [x for file in channels.files for x in open_variables(file, stack)]
        named = {variable.name: variable for variable in variables}
        if {"risbeam_format", "theta", "wsr"} <= named.keys():
            check_version(named["wsr"].file, stated_version(named["risbeam_format"]), results.VERSION)
            click.echo(f"{listing(variables)}\nA result, with a mean rate of {named['wsr'].read().mean():.4f} bit/s/Hz")
            return
        header = named["header"].read().tobytes() if "header" in named else b""
        if header.startswith(b'{"format": "risbeam checkpoint"'):
            click.echo(f"A checkpoint, which `risbeam export` takes: {printable(header.decode(errors='replace'))}")
            return
        try:
            samples = channels.read()
        except LinksNotFoundError:
            click.echo(explain(variables))
            return
        except InputError:
            click.echo(listing(variables))
            raise
        click.echo(listing(variables))
    click.echo(f"Read as {samples._describe()}\n")
    click.echo(gain_table(samples, channels.power_dbm))
    if samples._sizes.subbands > 1:
        click.echo(f"\n{variation_table(samples)}")
