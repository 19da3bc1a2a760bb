"""`risbeam export` and `risbeam compile`."""

from __future__ import annotations

from pathlib import Path

import click

from risbeam.bundles.bundle import check_replaceable
from risbeam.cli.options import output_options, size_options, sizes_or_usual
from risbeam.radio.sizes import MAX_USERS, Sizes
from risbeam.support.text import shell_operand


@click.command()
@click.argument("checkpoint")
@click.option(
    "--users", type=click.IntRange(1, MAX_USERS), help="The most users to serve.  [default: 8, or 64 for a DualNet]"
)
@output_options("The bundle's folder.", required=True)
def export(checkpoint: str, users: int | None, out: Path, force: bool) -> None:
    """Freeze CHECKPOINT to a bundle of ONNX graphs, checked against torch.

    CHECKPOINT is a file from `risbeam train`, a bundle or a shipped model's name.
    """
    from risbeam_export import bundling
    from risbeam_train.checkpoint import load

    check_replaceable(out, force)
    error = bundling.export(load(checkpoint), out, users)
    click.echo(f"Wrote {out}. ONNX Runtime agrees with torch to {error:.0e} of the rate.")


@click.command("compile")
@click.argument("model")
@size_options(required=True)
@click.option("--prefix", default="risbeam", show_default=True, help="Begins every external name of the C.")
@click.option("--cc", help="The C compiler, GCC or Clang.  [default: $CC, or cc]")
@click.option("--cflags", help="Its flags, in place of -march=native.")
@output_options("The compiled bundle's folder.", required=True)
def compile_(
    model: str, prefix: str, cc: str | None, cflags: str | None, out: Path, force: bool, **sizes: int | None
) -> None:
    """Turn MODEL into a controller in C, and build it for backend "native".

    --users and --subbands are the most that a call may have. --users counts rows: a user with two antennas takes two.
    max_streams, user_antennas and per_antenna are chosen when the controller runs.
    """
    from risbeam_export.compiling import compile_bundle

    check_replaceable(out, force)
    if reason := compile_bundle(model, Sizes(**sizes_or_usual(sizes)), out, prefix, cc, cflags):
        command = f"risbeam doctor {shell_operand(out)}"
        click.echo(f"Wrote {out}. Its library was not run, as {reason}. On the target, run: {command}")
    else:
        click.echo(f"Wrote {out}. Its library passes the test vector.")
