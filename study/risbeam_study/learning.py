"""Rate against pilots, for the Estimator beside least squares and a beam sweep. It gives the figure of the manual:

python -m risbeam_study.learning --plot pilots.png
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np

from risbeam import Channel, Controller, Estimator
from risbeam.cli import options
from risbeam.cli.display import table
from risbeam.radio.states import StateTable
from risbeam.simulation.scenario import Scenario
from risbeam.simulation.soundings import Sounder
from risbeam.support.arrays import Array
from risbeam.support.plots import check_figure, figure, style

CELL = Scenario(direct_gain=0, power_dbm=35)
TABLE = StateTable.of_bits(2)
PILOTS = (8, 16, 28, 40, 56, 80, 104)

Sound = Callable[[Array], Array]  # from θ [N] to what is heard, [1, K, M]
Design = Callable[[Channel], Array]  # gives θ
Learner = Callable[[Sound, int, Design], Array]


def estimated(sound: Sound, pilots: int, design: Design, coherent: bool) -> Array:
    estimator = Estimator(CELL.surface_shape, levels=TABLE.levels, coherent=coherent)
    for _ in range(pilots):
        states = estimator.ask()
        estimator.tell(states, sound(TABLE.levels[states]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the pilots are too few, which the figure is there to show
        return design(estimator.channel())


def least_squares(sound: Sound, pilots: int, design: Design) -> Array:
    """Under DFT patterns, rounded and scrambled. With too few, it takes the solution of least norm."""
    scrambling = np.exp(2j * np.pi * np.random.default_rng(0).random(CELL.elements))
    thetas = TABLE.levels[TABLE.states(scrambling * _beams(max(pilots, CELL.elements))[:pilots])]
    heard = np.array([sound(theta)[0] for theta in thetas])
    paths = np.linalg.lstsq(thetas, heard.reshape(pilots, -1), rcond=None)[0]
    return design(Channel(None, paths.reshape(-1, CELL.users, CELL.antennas).swapaxes(0, 1)))


def beam_sweep(sound: Sound, pilots: int, design: Design) -> Array:
    """Of evenly spread beams, the one under which the users are heard loudest."""
    thetas = TABLE.levels[TABLE.states(_beams(pilots))]
    loudest: Array = max(thetas, key=lambda theta: float(np.linalg.norm(sound(theta))))
    return loudest


def _beams(count: int) -> Array:
    return np.exp(2j * np.pi * np.outer(np.arange(count) / count, np.arange(CELL.elements)))


LEARNERS: dict[str, tuple[Learner, bool]] = {  # and whether its pilots share a phase reference
    "Estimator": (partial(estimated, coherent=True), True),
    "Estimator, no phase reference": (partial(estimated, coherent=False), False),
    "least squares": (least_squares, True),
    "beam sweep": (beam_sweep, False),
}


def trial(seed: int) -> Array:
    """Percent of the rate with a known channel, [learners, pilots]."""
    rng = np.random.default_rng([seed, 5])
    drop = CELL.drop(rng, 1)
    direct, ap_ris, ris_user = (link[0] for link in drop.links(rng))
    truth, weights = Channel.from_links(direct, ap_ris, ris_user, wideband=True), drop.weights[0, 0]
    controller = Controller(CELL.power_dbm, CELL.noise_dbm, levels=TABLE.levels)

    def design(channel: Channel) -> Array:
        return controller.update_frame(channel, weights).theta

    def rate(learner: Learner, coherent: bool, pilots: int) -> float:
        sounder = Sounder(CELL.terminals, 1 / CELL.whitening, coherent, rng)
        theta = learner(lambda theta: sounder.heard(truth.combined(theta)), pilots, design)
        return controller.update_slot(truth.combined(theta), weights).wsr

    rates: Array = np.array([[rate(*learner, pilots) for pilots in PILOTS] for learner in LEARNERS.values()])
    return 100 * rates / controller.update_frame(truth, weights).wsr


@click.command()
@click.option("--trials", type=click.IntRange(1), default=8, show_default=True, help="Channels.")
@click.option("--plot", type=options.PATH, help="Plot rate against pilots to this .png, .pdf or .svg file.")
@click.option("--force", is_flag=True, help="Replace a plot that exists.")
def main(trials: int, plot: Path | None, force: bool) -> None:
    """Print the mean rate, in percent of that with a known channel."""
    if plot:
        check_figure(plot, force)
    curves = dict(zip(LEARNERS, np.mean([trial(seed) for seed in range(trials)], 0), strict=True))
    rows = ([name, *(f"{share:.0f}" for share in shares)] for name, shares in curves.items())
    click.echo(table([["pilots", *map(str, PILOTS)], *rows]))
    if plot:
        with figure(plot, f"Learning {CELL.elements} elements from pilots (mean of {trials} channels)") as (axes,):
            for index, (name, shares) in enumerate(curves.items()):
                axes.plot(PILOTS, shares, label=name, **style(index))
            axes.set(xlabel="pilots", ylabel="rate against a known channel's (%)")


if __name__ == "__main__":
    main()
