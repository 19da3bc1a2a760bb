"""`risbeam solve`."""

from __future__ import annotations

from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from time import perf_counter
from typing import Any, ClassVar
from uuid import UUID, uuid4

import click
import numpy as np

from risbeam.cli.channel_files import ChannelOptions, channel_options
from risbeam.cli.display import described_levels, progress
from risbeam.cli.options import controller_options, jobs_option, output_options, surface_files
from risbeam.control.controller import Controller
from risbeam.files.channel_set import Block
from risbeam.files.results import SampleWriter, check_suffix, result_version
from risbeam.radio.terminals import terminals_of
from risbeam.support.arrays import Array
from risbeam.support.output import check_output, writing
from risbeam.support.parallel import Workers

BLOCK = 64  # samples in one task, at most
SERIAL_SECONDS = 1.5  # less work than this does not pay for starting other processes

Task = tuple[Block, Array, Array]  # with its samples' weights and noise


@click.command()
@channel_options
@controller_options
@output_options("Where to write the results: a .npz or a .mat file.")
@jobs_option
def solve(channels: ChannelOptions, out: Path | None, force: bool, jobs: int | None, **options: Any) -> None:
    """Design θ and W for each sample in channel files.

    FILES are MATLAB, HDF5, .npz, .npy or text files. `risbeam inspect FILES` shows what they hold.
    """
    if out:
        check_suffix(out)
        check_output(out, force, inputs=[*channels.files, *surface_files()])
    samples, power_dbm, noise_dbm = channels.open()
    solver = BlockSolver(power_dbm, noise_dbm[0], options | {"user_antennas": samples.user_antennas})

    def task(start: int, stop: int) -> Task:
        return samples._read(start, stop), samples.weights[start:stop], noise_dbm[start:stop]

    began = perf_counter()
    first = solver(task(0, 1))
    probe = perf_counter()
    solver(task(0, 1))
    serial = (perf_counter() - probe) * len(samples) < SERIAL_SECONDS or options["backend"] == "cuda"
    size = min(BLOCK, samples._block)
    tasks = (task(start, min(start + size, len(samples))) for start in range(1, len(samples), size))

    with ExitStack() as stack:
        writer = None
        if out:
            draft = stack.enter_context(writing(out))
            version = result_version(samples._wideband, not samples._terminals.is_single)
            writer = stack.enter_context(SampleWriter(draft, first, len(samples), version))
        blocks = chain([first], stack.enter_context(Workers(jobs or (1 if serial else None))).map(solver, tasks))

        def written(block: dict[str, Array]) -> Array:
            if writer:
                writer.append(block)
            return block["wsr"]

        total = sum(progress(chain.from_iterable(map(written, blocks)), len(samples), "sample"))
    click.echo(f"Solved {samples._describe()}, by {options['model']} in {perf_counter() - began:.1f} s")
    if options["levels"] is not None:
        click.echo(described_levels(options["levels"]))
    click.echo(f"Mean weighted sum rate: {total / len(samples):.4f} bit/s/Hz")
    click.echo(samples._equation())
    click.echo(f"Wrote {out}" if out else "Pass --out RESULT.npz or RESULT.mat to keep θ and W")


class BlockSolver:
    """It is sent with each task, so the controller stays behind, one in each process."""

    controllers: ClassVar[dict[UUID, Controller]] = {}

    def __init__(self, power_dbm: float, usual_noise_dbm: Array, options: dict[str, Any]) -> None:
        self.power_dbm = power_dbm
        self.usual_noise_dbm = usual_noise_dbm
        self.options = options
        self.key = uuid4()

    def __call__(self, task: Task) -> dict[str, Array]:
        if self.key not in self.controllers:
            controller = Controller(self.power_dbm, self.usual_noise_dbm, history=1, **self.options)
            BlockSolver.controllers = {self.key: controller}
        controller = self.controllers[self.key]
        (block, weights, noise_dbm) = task
        is_usual = (noise_dbm == self.usual_noise_dbm).all(1)
        frames = [
            controller.update_frame(channel, weights[s], noise_dbm=None if is_usual[s] else noise_dbm[s])
            for s, channel in enumerate(block.channels())
        ]
        names = ["theta", "states", "precoder", "rates", "wsr"]
        if controller.levels is None:
            names.remove("states")
        results = {name: np.array([getattr(frame, name) for frame in frames]) for name in names}
        terminals = terminals_of(self.options["user_antennas"], frames[0].precoder.shape[-1])
        if not terminals.is_single:
            results["user_antennas"] = np.tile(terminals.counts, (len(frames), 1))
        return results
