"""The Tuner on simulated rigs, beside the searches that labs run. It gives the figures of the manual:

python -m risbeam_study.tuning --plot tuner.png
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, product
from pathlib import Path

import click
import numpy as np

from risbeam import Channel, Controller, Tuner
from risbeam.cli import options
from risbeam.cli.display import table
from risbeam.radio.states import StateTable
from risbeam.simulation.drops import rayleigh
from risbeam.support.arrays import Array
from risbeam.support.plots import check_figure, figure, style

Meter = Callable[[Array], float]
Search = Callable[[Meter, int, int], Iterator[Callable[[], Array]]]  # after each reading, it offers its best states

ELEMENTS = 128
MARKS = (0.5, 1, 1.5, 2, 3, 4)  # readings for each element
FLOOR = 0.01  # of a random pattern's power


@dataclass(frozen=True)
class Rig:
    """Rayleigh paths, and a meter that wavers by 0.3 of its step."""

    direct_gain: float  # against a random pattern's amplitude
    step_db: float
    bits: int = 1
    elements: int = ELEMENTS

    def run(self, search: Search, seed: int, marks: tuple[float, ...] = MARKS) -> list[float]:
        """The power in dB against that of the best states, at each mark."""
        rng = np.random.default_rng([seed, 4])
        direct = self.direct_gain * rayleigh(rng, 1, 1)
        paths = rayleigh(rng, 1, self.elements, 1) / self.elements**0.5
        channel = Channel(direct, paths)
        levels = StateTable.of_bits(self.bits).levels
        best = Controller(0, 0, model="dualnet-deep", levels=levels).update_frame(channel).theta  # exact for one user

        def power(theta: Array) -> float:
            return float(abs(channel.combined(theta).item()) ** 2)

        def read(states: Array) -> float:
            steps = 10 * np.log10(power(levels[states]) + FLOOR) / self.step_db
            return self.step_db * float(np.round(steps + 0.3 * rng.normal()))

        found = []
        for readings, best_so_far in zip(
            range(1, round(marks[-1] * self.elements) + 1), search(read, self.elements, self.bits), strict=False
        ):
            if readings / self.elements in marks:
                found.append(10 * np.log10(power(levels[best_so_far()]) / power(best)))
        return found


def tuned(read: Meter, elements: int, bits: int) -> Iterator[Callable[[], Array]]:
    tuner = Tuner(elements, bits)
    while True:
        states = tuner.ask()
        tuner.tell(states, read(states))
        yield tuner.best


def greedy(read: Meter, elements: int, bits: int) -> Iterator[Callable[[], Array]]:
    """Change one element at a time, and undo a change unless the reading rises."""
    states = np.zeros(elements, int)
    others = 2**bits - 1
    highest = read(states)
    for turn in count():
        yield states.copy
        element, step = divmod(turn % (elements * others), others)
        before = states[element]
        states[element] = (before + 1 + step) % 2**bits
        if (reading := read(states)) > highest:
            highest = reading
        else:
            states[element] = before


def conditional_mean(read: Meter, elements: int, bits: int) -> Iterator[Callable[[], Array]]:
    """Read random patterns, and give each element the state under which the mean power was highest."""
    rng = np.random.default_rng(0)
    (sums, counts) = np.zeros((2, elements, 2**bits))
    while True:
        states = rng.integers(2**bits, size=elements)
        sums[np.arange(elements), states] += 10 ** (read(states) / 10)
        counts[np.arange(elements), states] += 1
        yield lambda: (sums / np.maximum(counts, 1)).argmax(1)


SEARCHES: dict[str, Search] = {"Tuner": tuned, "greedy search": greedy, "conditional mean": conditional_mean}
RIGS = {
    "a direct link, whole dB": Rig(1, 1),
    "no direct link, whole dB": Rig(0, 1),
    "2 bits, a weak direct link, whole dB": Rig(0.3, 1, bits=2),
    "no direct link, steps of 0.03 dB": Rig(0, 0.03),
}


@click.command()
@click.option("--trials", type=click.IntRange(1), default=12, show_default=True, help="Channels for each rig.")
@click.option("--plot", type=options.PATH, help="Plot power against readings to this .png, .pdf or .svg file.")
@click.option("--force", is_flag=True, help="Replace a plot that exists.")
def main(trials: int, plot: Path | None, force: bool) -> None:
    """Print the mean dB under the best states after 2N and 4N readings."""
    if plot:
        check_figure(plot, force)
    rows = [["rig", "search", "2N", "4N"]]
    curves = {}
    for (name, rig), (label, search) in product(RIGS.items(), SEARCHES.items()):
        curves[name, label] = gains_db = np.mean([rig.run(search, seed) for seed in range(trials)], 0)
        rows.append([name, label, *(f"{abs(gains_db[MARKS.index(mark)]):.1f}" for mark in (2, 4))])
    click.echo(table(rows, text_columns=2))
    if plot:
        with figure(plot, f"Tuning {ELEMENTS} elements from a power meter (mean of {trials} channels)", 2, 2) as axes:
            for panel, name in zip(axes, RIGS, strict=True):
                for index, label in enumerate(SEARCHES):
                    panel.plot(MARKS, curves[name, label], label=label, **style(index))
                panel.set(title=name, xlabel="readings for each element", ylabel="power against the best (dB)")


if __name__ == "__main__":
    main()
