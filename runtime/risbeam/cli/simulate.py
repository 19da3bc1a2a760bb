"""`risbeam simulate`."""

from __future__ import annotations

from typing import Any

import click
import numpy as np

from risbeam.cli.display import progress, table
from risbeam.cli.options import (
    FiniteRange,
    blocked_option,
    controller_options,
    error_option,
    hold_option,
    seed_option,
    size_options,
    sizes_or_usual,
)
from risbeam.control.controller import Controller
from risbeam.radio.sizes import Sizes
from risbeam.simulation.loop import DESIGNED, FRAME_SECONDS, ClosedLoop
from risbeam.simulation.scenario import NOISE_DBM, NOISY_HISTORY, Scenario

HISTORY_HELP = f"Estimates behind each θ.  [default: 1, or {NOISY_HISTORY} with --error on users who stand still]"


@click.command()
@controller_options
@hold_option
@click.option("--frames", type=click.IntRange(1, 10**7), default=200, show_default=True)
@click.option("--slots", type=click.IntRange(1, 10**4), default=4, show_default=True, help="Slots in a frame.")
@error_option
@click.option("--history", type=int, help=HISTORY_HELP)
@click.option("--speed", type=FiniteRange(0, 1000), help="Of the users, in m/s. They stay for many frames.")
@click.option("--fair", is_flag=True, help="Weigh each user by the inverse of its average rate.")
@blocked_option
@click.option("--power-dbm", type=float, default=Scenario.power_dbm, show_default=True, help="On each subband.")
@size_options()
@seed_option
def simulate(
    frames: int,
    slots: int,
    error: float,
    history: int | None,
    hold: float | None,
    speed: float | None,
    fair: bool,
    blocked: bool,
    power_dbm: float,
    seed: int,
    **options: Any,
) -> None:
    """Run the controller in closed loop on a simulated cell.

    θ comes from the frames' estimates, and W from each slot's true combined channel.

    By default each frame places the users anew, and with --error the channel fades around the estimates from slot to
    slot. With --speed, --hold or --fair the users stay, and the channel ages as they move.
    """
    given = {name: options.pop(name) for name in Sizes._fields}
    if history is None:
        history = NOISY_HISTORY if error and not speed else 1
    if speed is None and (hold is not None or fair):
        speed = 0.0
    controller = Controller(power_dbm, NOISE_DBM, history=history, hold=hold or 0, **options)
    sizes = Sizes(**sizes_or_usual(given, controller._backend.manifest.native)).check()
    scenario = Scenario(*sizes, power_dbm, direct_gain=float(not blocked))
    loop = ClosedLoop(controller, scenario, slots, error, fair, seed)
    for _ in progress(
        loop.placed_anew(frames, history) if speed is None else loop.moving(frames, speed), frames, "frame"
    ):
        pass

    phases = "continuous phases" if controller.levels is None else f"{len(controller.levels)} states"
    click.echo(f"{options['model']} on {options['backend']}, {sizes}" + ", with no direct link" * blocked)
    if sizes.subbands > 1:
        click.echo(f"subbands of {scenario.spacing / 1e3:g} kHz, delay spread {1e9 * scenario.delay_spread:g} ns")
    if speed is not None:
        weights = ", proportional-fair weights" * fair
        click.echo(f"users at {speed:g} m/s, frames of {1e3 * FRAME_SECONDS:g} ms, hold {hold or 0:g}{weights}")
    click.echo(f"{power_dbm:g} dBm, {phases}, estimation error {error:g}, {frames} frames of {slots} slots\n")
    click.echo(results(loop, options["model"]))


def results(loop: ClosedLoop, model: str) -> str:
    rates = [
        (model if name == DESIGNED else name, f"{np.mean(score.wsr):.3f}", f"{np.mean(score.worst):.3f}")
        for name, score in loop.scores.items()
    ]
    latencies = [(name, *(f"{1e6 * x:.0f}" for x in np.percentile(s, [50, 99]))) for name, s in loop.seconds.items()]
    parts = [table([("weighted sum rate", "bit/s/Hz", "worst user"), *rates])]
    parts[0] += "\nThe weights sum to 1, so the weighted sum is like a mean over the users."
    if loop.switched:
        parts.append(f"{100 * np.mean(loop.switched):.1f} % of the elements switch in a frame")
    return "\n\n".join([*parts, table([("latency", "p50 µs", "p99 µs"), *latencies])])
