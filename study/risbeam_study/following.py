"""What users get from a real radio's soundings, and the time that it takes. It gives two tables of docs/soundings.md:

OMP_NUM_THREADS=1 python -m risbeam_study.following
"""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable
from time import perf_counter

import click
import numpy as np

from risbeam import Channel, Controller, Estimator, Predictor
from risbeam.cli.display import table
from risbeam.radio.physics import adjoint, amplitude, user_rates
from risbeam.simulation.motion import Walk
from risbeam.simulation.scenario import Scenario
from risbeam.simulation.soundings import Radio, Sounder
from risbeam.support.arrays import Array

CELL = Scenario(
    users=8, antennas=16, subbands=68, direct_gain=0.3, power_dbm=15, spacing=4 * 180e3, delay_spread=100e-9
)
WALKING = 1.0  # m/s
PERIOD = 0.005  # seconds between soundings
AHEAD = 0.003  # seconds from a sounding to its slot
SETTLED = 20
SOUNDINGS = 84
SCORED_EVERY = 16
BURST = 28
BURSTS = 4
RADIOS = {  # with the SNR of one entry of a sounding, in dB
    "10 dB": (10, Radio()),
    "0 dB": (0, Radio()),
    "10 dB, with every flaw": (10, Radio(timing=30e-9 * CELL.spacing, gain_db=3, lost=0.05, spur=30)),
}


class Run:
    """One placement of walking users, under the θ for their true channel."""

    def __init__(self, seed: int, snr_db: float, radio: Radio) -> None:
        self.rng = np.random.default_rng([seed, 6])
        self.walk = Walk(CELL, WALKING, self.rng)
        self.controller = Controller(CELL.power_dbm, CELL.noise_dbm)
        self.theta = self.controller.update_frame(self.channel(0)).theta
        level = np.median(np.sqrt(np.mean(abs(self.channel(0).combined(self.theta)) ** 2, (0, 2))))
        self.sounder = Sounder(CELL.terminals, level / amplitude(snr_db), radio, self.rng)
        self.seconds: dict[str, list[float]] = defaultdict(list)

    def channel(self, time: float) -> Channel:
        direct, ap_ris, ris_user = (link[0] for link in self.walk.at(time).links(self.rng))
        return Channel.from_links(direct, ap_ris, ris_user, wideband=True)

    def timed(self, name: str, call: Callable[..., object], *arguments: object) -> None:
        began = perf_counter()
        call(*arguments)
        self.seconds[name].append(perf_counter() - began)

    def followed(self) -> Array:
        """[3, 2]: the delivered and the stated rate, from the truth, the last sounding and a prediction."""
        predictor = Predictor()
        rates = []
        times = PERIOD * np.arange(SOUNDINGS)
        soundings = [self.sounder.heard(self.channel(time).combined(self.theta)).astype(np.complex64) for time in times]
        for step, (time, heard) in enumerate(zip(times, soundings, strict=True)):
            name = "Predictor.tell" if step >= SETTLED else f"Predictor.tell, the first {SETTLED}"
            self.timed(name, predictor.tell, heard, time)
            self.timed("Predictor.predict", predictor.predict, time + AHEAD)
            self.timed("Predictor.error", predictor.error, time + AHEAD)
            self.timed("zero forcing in NumPy", zero_forcing, CELL.whitening * heard)
            if step >= SETTLED and step % SCORED_EVERY == 0:
                truth = self.channel(time + AHEAD).combined(self.theta)
                predicted = predictor.predict(time + AHEAD), predictor.error(time + AHEAD)
                rates.append([self.rates(truth, *known) for known in ((truth, 0), (heard, 0), predicted)])
        means: Array = np.mean(rates, 0)
        return means

    def rates(self, truth: Array, known: Array, error: Array | float) -> tuple[float, float]:
        slot = self.controller.update_slot(known, error=error)
        return float(user_rates(truth, slot.precoder / amplitude(CELL.noise_dbm - 30)).sum(1).mean()), slot.wsr

    def learn(self) -> None:
        estimator = Estimator(CELL.surface_shape, bits=2)
        channel = self.channel(0)
        bursts: list[Array] = []
        for _ in range(BURSTS):
            self.timed(f"Estimator.ask({BURST})", lambda: bursts.append(estimator.ask(BURST)))
            heard = np.array([self.sounder.heard(channel.combined(1j**states)) for states in bursts[-1]])
            self.timed("Estimator.tell, of that burst", estimator.tell, bursts[-1], heard)
        self.timed(f"Estimator.channel, from {BURST * BURSTS} pilots", estimator.channel)


def zero_forcing(whitened: Array) -> Array:
    """Regularised, on all subbands of H [F, K, M] at once. It is the yardstick for the times."""
    users = whitened.shape[1]
    precoder = adjoint(np.linalg.solve(whitened @ adjoint(whitened) + users * np.eye(users), whitened))
    normalised: Array = precoder / np.linalg.norm(precoder, axis=(1, 2), keepdims=True)
    return normalised


@click.command()
@click.option("--trials", type=click.IntRange(1), default=4, show_default=True, help="Placements of the users.")
def main(trials: int) -> None:
    """Print the rates in percent of that on the true channel, and then the calls' times at 10 dB."""
    warnings.filterwarnings("ignore", "users .* move too fast|the estimate does not predict")  # the rates show it
    rows = [["soundings at", "last sounding: delivered", "stated", "Predictor: delivered", "stated"]]
    of_radios = {name: [Run(seed, *radio) for seed in range(trials)] for name, radio in RADIOS.items()}
    for name, runs in of_radios.items():
        on_truth, *others = np.mean([run.followed() for run in runs], 0)
        rows.append([name, *(f"{100 * rate / on_truth[0]:.0f}" for rate in np.ravel(others))])
    click.echo(table(rows))

    runs, *_, flawed = of_radios.values()
    for run in runs:
        run.learn()
    seconds = {name: np.concatenate([run.seconds[name] for run in runs]) for name in sorted(runs[0].seconds)}
    seconds["Predictor.tell, with every flaw"] = np.concatenate([run.seconds["Predictor.tell"] for run in flawed])
    yardstick = seconds["zero forcing in NumPy"].mean()
    rows = [["call", "mean ms", "longest ms", "mean in zero forcings"]]
    for name, times in seconds.items():
        rows.append([name, f"{1e3 * times.mean():.2f}", f"{1e3 * times.max():.2f}", f"{times.mean() / yardstick:.1f}"])
    click.echo(table(rows))


if __name__ == "__main__":
    main()
