"""Rate against pilots, for the Estimator beside least squares and a beam sweep. It gives the figure of the manual:

python -m risbeam_study.learning --plot pilots.png
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from risbeam import Channel, Controller
from risbeam.cli import options
from risbeam.cli.display import table
from risbeam.radio.states import StateTable
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import terminals_of
from risbeam.simulation.drops import rayleigh
from risbeam.simulation.scenario import Scenario
from risbeam.simulation.soundings import Radio, Sounder
from risbeam.support.arrays import Array
from risbeam.support.plots import check_figure, figure, style

USERS = 4
ANTENNAS = 8
RAYS = 3
TABLE = StateTable.of_bits(2)
PILOTS = (8, 16, 28, 40, 56, 80, 104)

Shape = tuple[int, int]


def few_rays(rng: np.random.Generator, shape: Shape) -> Array:
    """A whitened cascaded channel [K, N, M]. Under a random pattern, each entry of H has an SNR of about 5 dB."""
    places = np.column_stack(np.divmod(np.arange(math.prod(shape)), shape[1]))
    waves = np.exp(1j * np.pi * places @ rng.uniform(-0.7, 0.7, (1 + USERS, 2, RAYS))) * [1, 0.5, 0.3]
    ap_ris = waves[0] @ rayleigh(rng, RAYS, ANTENNAS)
    ris_user = waves[1:] @ rayleigh(rng, USERS, RAYS, 1)
    cascaded: Array = 1.3 * ris_user * ap_ris / len(places) ** 0.5
    return cascaded


def scattering(rng: np.random.Generator, shape: Shape) -> Array:
    """The paper's cell, with an SNR of about 19 dB. The users share one line of sight, and gain from the rest."""
    cell = Scenario(users=USERS, antennas=ANTENNAS, elements=math.prod(shape), direct_gain=0, power_dbm=35)
    _, ap_ris, ris_user = (link[0, 0] for link in cell.drop(rng, 1).links(rng))
    return cell.whitening * Channel.from_links(None, ap_ris, ris_user).cascaded


CELLS = {"three rays, 16 × 16 elements": (few_rays, (16, 16)), "scattering, 100 elements": (scattering, (1, 100))}


class Rig(NamedTuple):
    """What a learner works with. It sees the true channel only through the sounder."""

    truth: Channel
    shape: Shape
    sounder: Sounder
    controller: Controller

    def sound(self, theta: Array) -> Array:
        """What is heard under θ [N], as [1, K, M]."""
        return self.sounder.heard(self.truth.combined(theta))


Learner = Callable[[Rig, int], Array]  # gives θ from so many pilots


def estimated(rig: Rig, pilots: int) -> Array:
    surface = Surface(None, TABLE.levels, None, shrink=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the pilots are too few, which the figure is there to show
        channel = rig.sounder.learned(surface, rig.shape, pilots, lambda _, theta: rig.truth.combined(theta))
        return rig.controller.update_frame(channel).theta


def least_squares(rig: Rig, pilots: int) -> Array:
    """Under DFT patterns, scrambled and rounded. With too few, it takes the solution of least norm."""
    elements = math.prod(rig.shape)
    scrambling = np.exp(2j * np.pi * np.random.default_rng(0).random(elements))
    thetas = TABLE.levels[TABLE.states(scrambling * _beams(max(pilots, elements), elements)[:pilots])]
    heard = np.array([rig.sound(theta)[0] for theta in thetas])
    paths = np.linalg.lstsq(thetas, heard.reshape(pilots, -1), rcond=None)[0]
    return rig.controller.update_frame(Channel(None, paths.reshape(elements, USERS, ANTENNAS).swapaxes(0, 1))).theta


def beam_sweep(rig: Rig, pilots: int) -> Array:
    """Of a grid of beams, the one under which the users are heard loudest."""
    rows, columns = rig.shape
    down = min(rows, math.isqrt(pilots))
    thetas = TABLE.levels[TABLE.states(np.kron(_beams(down, rows), _beams(pilots // down, columns)))]
    loudest: Array = max(thetas, key=lambda theta: float(np.linalg.norm(rig.sound(theta))))
    return loudest


def _beams(count: int, elements: int) -> Array:
    return np.exp(2j * np.pi * np.outer(np.arange(count) / count, np.arange(elements)))


LEARNERS: dict[str, tuple[Learner, bool]] = {  # and whether its pilots share a phase reference
    "Estimator": (estimated, True),
    "Estimator, no phase reference": (estimated, False),
    "least squares": (least_squares, True),
    "beam sweep": (beam_sweep, False),
}


def trial(cell: str, seed: int) -> Array:
    """Percent of the rate with a known channel, [learners, pilots]."""
    rng = np.random.default_rng([seed, 5])
    (draw, shape) = CELLS[cell]
    truth = Channel(None, draw(rng, shape)[np.newaxis], wideband=True)
    controller = Controller(30, 30, levels=TABLE.levels)

    def rate(learner: Learner, coherent: bool, pilots: int) -> float:
        sounder = Sounder(terminals_of(1, USERS), 1, Radio(coherent), rng)
        theta = learner(Rig(truth, shape, sounder, controller), pilots)
        return controller.update_slot(truth.combined(theta)).wsr

    rates: Array = np.array([[rate(*learner, pilots) for pilots in PILOTS] for learner in LEARNERS.values()])
    shares: Array = 100 * rates / controller.update_frame(truth).wsr
    return shares


@click.command()
@click.option("--trials", type=click.IntRange(1), default=8, show_default=True, help="Channels.")
@click.option("--plot", type=options.PATH, help="Plot rate against pilots to this .png, .pdf or .svg file.")
@click.option("--force", is_flag=True, help="Replace a plot that exists.")
def main(trials: int, plot: Path | None, force: bool) -> None:
    """Print the mean rate, in percent of that with a known channel."""
    if plot:
        check_figure(plot, force)
    curves = {cell: np.mean([trial(cell, seed) for seed in range(trials)], 0) for cell in CELLS}
    for cell, of_learners in curves.items():
        rows = ([name, *(f"{x:.0f}" for x in shares)] for name, shares in zip(LEARNERS, of_learners, strict=True))
        click.echo(table([[cell, *map(str, PILOTS)], *rows]))
    if plot:
        with figure(plot, f"Learning the channel of {USERS} users (mean of {trials} channels)", 1, 2) as axes:
            for panel, (cell, of_learners) in zip(axes, curves.items(), strict=True):
                for index, (name, shares) in enumerate(zip(LEARNERS, of_learners, strict=True)):
                    panel.plot(PILOTS, shares, label=name, **style(index))
                panel.set(title=cell, xlabel="pilots", ylabel="rate against a known channel's (%)", ylim=(0, 102))


if __name__ == "__main__":
    main()
