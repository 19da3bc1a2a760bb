"""`risbeam train`. It imports torch only when it runs, so that `--help` is quick."""

from __future__ import annotations

import shlex
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from risbeam.cli.channel_files import ChannelOptions, channel_options
from risbeam.cli.console import STOP_SIGNALS, heeded
from risbeam.cli.display import progress
from risbeam.cli.options import output_options, site_option
from risbeam.support.output import check_output
from risbeam.support.text import flag

if TYPE_CHECKING:
    from risbeam_train.checkpoint import Checkpoint

SAVE_SECONDS = 60  # a kill loses no more than this


@click.command()
@click.argument("name")
@channel_options
@site_option
@click.option("--init", metavar="MODEL", help="Start from a shipped model, a bundle or a checkpoint.")
@click.option("--steps", type=int, help="Training steps.")
@click.option("--iterations", type=int, help="Unrolled iterations.")
@click.option("--users", type=int, help="Train on this K alone.")
@click.option("--antennas", type=int, help="Train on this M alone.")
@click.option("--elements", type=int, help="Train on this N alone.")
@click.option("--subbands", type=int, help="Train a DualNet on this F alone.")
@click.option("--bits", type=int, help="Train through the soft quantizer for this many phase bits.")
@click.option("--seed", type=int, help="Seeds the weights and the channels.  [default: 0]")
@output_options("The checkpoint to write.", required=True)
def train(
    name: str, channels: ChannelOptions, site: Path | None, init: str | None, out: Path, force: bool, **options: Any
) -> None:
    """Train a model by the recipe of the shipped model NAME.

    It trains on a mix of simulated cells, at a --site, or on FILES, of which it holds a fifth out. Options override the
    recipe. Ctrl-C stops early and keeps a usable checkpoint.
    """
    import torch

    from risbeam_train import training
    from risbeam_train.checkpoint import Checkpoint
    from risbeam_train.course import plan_course

    check_output(out, force, inputs=[*channels.files, *filter(None, [site])])
    overrides = {option: value for option, value in options.items() if value is not None}
    recipe, network, source, held_out = plan_course(name, overrides, channels, site, init)
    checkpoint = Checkpoint(network, recipe, command_line(name, overrides, channels, site, init), steps_done=0)

    torch.set_num_threads(1)  # the tensors are small, and one thread makes a seed's result repeatable
    device = "cuda" if torch.cuda.is_available() else "cpu"
    network.to(device)
    samples = sum(len(lesson.estimates[0].direct) for lesson in held_out)
    before = training.mean_rate(network, held_out, recipe.bits)
    click.echo(f"Training {name} on {device}. Rate on {samples} held-out channels before: {before:.4f} bit/s/Hz")

    began = time.monotonic()
    with deferred_interrupt() as interrupted:
        take_steps(training.train(network, recipe, source, fine_tune=bool(init)), checkpoint, out, interrupted)
        after = training.mean_rate(network, held_out, recipe.bits)
        checkpoint.held_out_rate = after
        checkpoint.save(out)
    gain = after / before - 1 if before else 0
    click.echo(f"Rate on {samples} held-out channels after: {after:.4f} bit/s/Hz ({gain:+.2%})")
    click.echo(f"Wrote {out} after {checkpoint.steps_done} of {recipe.steps} steps in {time.monotonic() - began:.0f} s")
    if interrupted():
        raise SystemExit(130)


def command_line(
    name: str, overrides: dict[str, Any], channels: ChannelOptions, site: Path | None, init: str | None
) -> str:
    """For the checkpoint, with files by their names alone."""
    words = ["risbeam", "train", name, *channels.arguments()]
    if site:
        words += ["--site", site.name]
    if init:
        words += ["--init", Path(init).name]
    for option, value in overrides.items():
        words += [flag(option), str(value)]
    return shlex.join(words)


def take_steps(steps: Iterator[None], checkpoint: Checkpoint, out: Path, interrupted: Callable[[], bool]) -> None:
    saved = time.monotonic()
    for _ in progress(steps, checkpoint.recipe.steps, "step", delay=0):
        checkpoint.steps_done += 1
        if interrupted():
            break
        if time.monotonic() > saved + SAVE_SECONDS:
            checkpoint.save(out)
            saved = time.monotonic()


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Note a signal to stop in place of raising, so that a step and a save always finish."""
    caught: list[int] = []
    numbers = [signal.SIGINT, *heeded(STOP_SIGNALS)]
    previous = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield lambda: bool(caught)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
