"""`risbeam simulate`."""

from __future__ import annotations

from typing import Any

import click
import numpy as np

from risbeam.bundles.bundle import Bundle
from risbeam.cli import options
from risbeam.cli.cells import chosen_cell, refuse_given
from risbeam.cli.display import progress, table
from risbeam.control.controller import Controller
from risbeam.radio.physics import amplitude
from risbeam.sensing.front_end import LEAST_JUDGED
from risbeam.simulation.cell import Cell
from risbeam.simulation.drops import NOISY_HISTORY
from risbeam.simulation.loop import DESIGNED, FRAME_SECONDS, ClosedLoop
from risbeam.simulation.piloted import ORACLE, PilotedLoop, Timing
from risbeam.simulation.scenario import Scenario
from risbeam.simulation.soundings import Radio

HISTORY_HELP = f"Estimates behind each θ.  [default: 1, or {NOISY_HISTORY} with --error on users who stand still]"
OF_THE_CONTROLLER = ("model", "backend", "bits", "levels", "groups", "max_streams", "per_antenna")
USUAL_MS = {"pilot_ms": 0.125, "switch_ms": 0.0, "sounding_ms": 5.0, "cycle_ms": 200.0}
FLAWS = ("timing_ns", "gain_db", "lost", "spur_db")
MILLISECONDS = options.FiniteRange(1e-3, 1e6)


@click.command()
@options.controller_options
@options.hold_option
@click.option("--frames", type=click.IntRange(1, 10**7), default=200, show_default=True, help="Frames to run.")
@click.option("--slots", type=click.IntRange(1, 10**4), default=4, show_default=True, help="Slots in a frame.")
@options.error_option
@click.option("--history", type=int, help=HISTORY_HELP)
@click.option("--speed", type=options.FiniteRange(0, 1000), help="Of the users, in m/s. They stay for many frames.")
@click.option("--fair", is_flag=True, help="Weigh each user by the inverse of its average rate.")
@options.pilot_options
@click.option(
    "--pilot-ms",
    type=MILLISECONDS,
    help=f"The time that a pilot or a sounding takes.  [default: {USUAL_MS['pilot_ms']}]",
)
@click.option(
    "--switch-ms", type=options.FiniteRange(0, 1e6), help="The time that the surface takes to switch.  [default: 0]"
)
@click.option("--sounding-ms", type=MILLISECONDS, help=f"Between soundings.  [default: {USUAL_MS['sounding_ms']:g}]")
@click.option("--cycle-ms", type=MILLISECONDS, help=f"Between bursts of pilots.  [default: {USUAL_MS['cycle_ms']:g}]")
@click.option("--timing-ns", type=options.FiniteRange(0, 1e6), help="A sounding is early or late by up to this.")
@click.option(
    "--gain-db", type=options.FiniteRange(0, 60), help="A sounding is this much too weak, right or too strong."
)
@click.option("--lost", type=options.FiniteRange(0, 1), help="The share of the soundings that hold noise alone.")
@click.option("--spur-db", type=options.FiniteRange(-100, 100), help="A spur on the centre subband, over the noise.")
@options.site_option
@options.blocked_option
@click.option("--power-dbm", type=float, help=f"On each subband.  [default: {Scenario.power_dbm:g}, or the site's]")
@options.size_options()
@options.user_antennas_option
@options.seed_option
def simulate(**given: Any) -> None:
    """Run the controller in closed loop on a simulated cell.

    θ comes from the frames' estimates, and W from each slot's true combined channel. By default each frame places the
    users anew, and with --error the channel fades around the estimates from slot to slot. With --speed, --hold or
    --fair the users stay, and the channel ages as they move.

    With --pilots there is no oracle: θ and W come from noisy soundings alone, and their time is charged.
    """
    cell = chosen_cell(given, Bundle(given["model"]).manifest.native)
    speed = cell.speed if given["speed"] is None else given["speed"]
    if speed is None and (given["hold"] is not None or given["fair"] or given["pilots"]):
        speed = 0.0
    history = given["history"]
    if history is None:
        history = NOISY_HISTORY if given["error"] and not speed else 1
    controller = Controller(
        cell.power_dbm,
        cell.noise_dbm,
        history=history,
        hold=given["hold"] or 0,
        user_antennas=cell.user_antennas,
        **{name: given[name] for name in OF_THE_CONTROLLER},
    )
    if given["pilots"]:
        report = with_pilots(controller, cell, speed or 0, given)
    else:
        report = with_estimates(controller, cell, speed, history, given)

    sizes = cell.terminals.described(cell.sizes())
    if given["blocked"]:
        sizes += ", with no direct link"
    click.echo(f"{given['model']} on {given['backend']}, {sizes}")
    if cell.subbands > 1:
        click.echo(f"subbands of {cell.spacing / 1e3:g} kHz, delay spread {1e9 * cell.delay_spread:g} ns")
    click.echo(report)


def described_power(controller: Controller, cell: Cell) -> str:
    phases = "continuous phases" if controller.levels is None else f"{len(controller.levels)} states"
    return f"{cell.power_dbm:g} dBm, {phases}"


def with_pilots(controller: Controller, cell: Cell, speed: float, given: dict[str, Any]) -> str:
    oracle_options = {name: given[name] or None for name in ("error", "history", "hold", "fair")}
    refuse_given(oracle_options, "does not go with --pilots", tuple(oracle_options))
    timing = Timing(given["pilots"], *((given[name] or usual) / 1e3 for name, usual in USUAL_MS.items()))
    loop = PilotedLoop(controller, cell, timing, given["slots"], chosen_radio(cell, given), given["seed"])
    cycles = max(round(given["frames"] * FRAME_SECONDS / timing.cycle), 1)
    for _ in progress(loop.cycles(cycles, speed), cycles, "cycle"):
        pass

    means = {name: float(np.mean(rates)) for name, rates in loop.rates.items()}
    rows = [(name, f"{mean:.3f}", f"{100 * mean / (means[ORACLE] or 1):.0f}") for name, mean in means.items()]
    reference = "one phase reference" if given["coherent"] else "no phase reference"
    lines = [
        f"{described_power(controller, cell)}, users at {speed:g} m/s, {cycles} × {1e3 * timing.cycle:g} ms",
        f"{timing.pilots} pilots a cycle and a sounding every {1e3 * timing.period:g} ms, with {reference}",
        f"Each takes {1e3 * timing.pilot:g} ms and a switch of the surface {1e3 * timing.switch:g} ms, "
        f"which leaves {100 * timing.data_share:.0f} % of the time for data\n",
        table([("weighted sum rate", "bit/s/Hz", "% of the oracle's"), *rows]),
        *(f"The {name} warned of a poor fit in {count} cycles" for name, count in loop.warned.items() if count),
    ]
    return "\n".join(lines)


def chosen_radio(cell: Cell, given: dict[str, Any]) -> Radio:
    if given["coherent"]:
        refuse_given(given, "does not go with --coherent, whose pilots share one timing and gain", FLAWS[:2])
    if cell.subbands < LEAST_JUDGED:
        refuse_given(
            given, f"needs a band of {LEAST_JUDGED} subbands or more, among which a spur stands out", ("spur_db",)
        )
    return Radio(
        coherent=given["coherent"],
        timing=1e-9 * (given["timing_ns"] or 0) * cell.spacing,
        gain_db=given["gain_db"] or 0,
        lost=given["lost"] or 0,
        spur=0 if given["spur_db"] is None else amplitude(given["spur_db"]),
    )


def with_estimates(controller: Controller, cell: Cell, speed: float | None, history: int, given: dict[str, Any]) -> str:
    refuse_given(given, "needs --pilots", ("coherent", *USUAL_MS, *FLAWS))
    frames = given["frames"]
    slots = given["slots"]
    error = given["error"]
    loop = ClosedLoop(controller, cell, slots, error, given["fair"], given["seed"])
    steps = loop.placed_anew(frames, history) if speed is None else loop.moving(frames, speed)
    for _ in progress(steps, frames, "frame"):
        pass

    lines = []
    if speed is not None:
        weights = ", proportional-fair weights" if given["fair"] else ""
        lines.append(
            f"users at {speed:g} m/s, frames of {1e3 * FRAME_SECONDS:g} ms, hold {given['hold'] or 0:g}{weights}"
        )
    lines.append(f"{described_power(controller, cell)}, estimation error {error:g}, {frames} frames of {slots} slots\n")
    return "\n".join([*lines, results(loop, given["model"])])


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
