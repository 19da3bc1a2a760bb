"""What takes rate away that the controller's `rates` do not show. It gives the table of docs/loop.md:

python -m risbeam_study.losses
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import click
import numpy as np

from risbeam import Channel, Controller
from risbeam.cli.display import table
from risbeam.radio.physics import amplitude, user_rates
from risbeam.simulation.motion import Walk
from risbeam.simulation.scenario import Scenario
from risbeam.support.arrays import Array
from risbeam_study.bench.solving import solve

CELL = Scenario(subbands=48, spacing=360e3, direct_gain=0.3, power_dbm=15)  # resource blocks at 30 kHz
WALKING = 1.5  # m/s
NOTICED = 0.1  # bit/s/Hz, by which a rate must be overstated to count


def flawed_channels(rng: np.random.Generator) -> Iterator[tuple[str, Array, Array]]:
    """For each flaw, the combined channel [F, K, M] that W is designed on, and the one that it meets."""
    walk = Walk(CELL, WALKING, rng)
    now, later = (Channel.from_links(*(x[0] for x in walk.at(t).links(rng)), wideband=True) for t in (0, 0.005))
    theta = Controller(CELL.power_dbm, CELL.noise_dbm).update_frame(now).theta
    combined = now.combined(theta)
    yield "the channel is 5 ms old, at a walk", combined, later.combined(theta)
    for width in (2, 4, CELL.subbands):
        yield f"one W for {width} resource blocks", combined[width // 2 :: width].repeat(width, 0), combined
    for decibels, degrees in ((0.5, 5), (1, 15)):
        gains, phases = rng.normal(size=(2, CELL.antennas))
        errors = amplitude(decibels * gains) * np.exp(1j * np.radians(degrees * phases))
        yield f"the antennas are off by {decibels} dB and {degrees}° RMS", combined, combined * errors


def share_under_antenna_limit(rng: np.random.Generator) -> float:
    """The rate of the best θ for the total power, against that of the best θ for a limit on each antenna."""
    cell = Scenario(direct_gain=0.3, power_dbm=15)
    channel = Channel.from_links(*(link[0, 0] for link in cell.drop(rng, 1).links(rng)))
    limited = Controller(cell.power_dbm, cell.noise_dbm, model="dualnet-deep", per_antenna=True)
    designs = (
        solve("reference", channel, power_dbm=cell.power_dbm, noise_dbm=cell.noise_dbm, per_antenna=per_antenna)
        for per_antenna in (False, True)
    )
    for_total, for_limit = (limited.update_slot(channel.combined(design.theta)).wsr for design in designs)
    return for_total / for_limit


@click.command()
@click.option("--trials", type=click.IntRange(1), default=10, show_default=True, help="Channels.")
def main(trials: int) -> None:
    """Print the rate that users get in percent of the stated one, and how often it is overstated."""
    rng = np.random.default_rng(0)
    controller = Controller(CELL.power_dbm, CELL.noise_dbm)
    pairs = defaultdict(list)
    for _ in range(trials):
        for flaw, believed, met in flawed_channels(rng):
            slot = controller.update_slot(believed)
            pairs[flaw].append((slot.rates, user_rates(met, slot.precoder / amplitude(CELL.noise_dbm - 30))))
    rows = [["flaw", "% of the stated rate", "% of streams overstated"]]
    for flaw, rates in pairs.items():
        stated, true = np.swapaxes(rates, 0, 1)
        overstated = np.mean((stated > true + NOTICED)[stated > 0])
        rows.append([flaw, f"{100 * true.sum() / stated.sum():.0f}", f"{100 * overstated:.0f}"])
    click.echo(table(rows))
    share = np.mean([share_under_antenna_limit(rng) for _ in range(trials)])
    click.echo(f"Under a limit on each antenna, a θ for the total power gives {100 * share:.2f} % of the rate")


if __name__ == "__main__":
    main()
