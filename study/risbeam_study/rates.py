"""The shipped models' rates, in percent of the reference. It gives the tables of docs/models.md:

python -m risbeam_study.rates [--public FOLDER]
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from importlib.resources import as_file, files
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from risbeam import InputError
from risbeam.cli import options
from risbeam.files.sites import read_site
from risbeam.radio.physics import cascade
from risbeam.simulation.drops import Batch, Drops
from risbeam.simulation.scenario import Scenario
from risbeam.support.parallel import Workers
from risbeam_study.bench import public_sets
from risbeam_study.bench.clusters import ClusteredCell
from risbeam_study.bench.evaluation import evaluate
from risbeam_study.bench.method import Method
from risbeam_study.bench.trials import Trial, simulated_trials

DUALNETS = ("dualnet", "dualnet-deep")
ALL_MODELS = (*DUALNETS, "pinet-plus-10", "pinet-plus-3", "pinet-10")
BLOCKED: dict[str, Any] = {"direct_gain": 0, "power_dbm": 20}
WEAK: dict[str, Any] = {"direct_gain": 0.3, "power_dbm": 15}
ECHOES: dict[str, Any] = {"direct_gain": 0, "rician": 0, "power_dbm": 30, "delay_spread": 700e-9}
TWO_STATES = 1, 0.55 * np.exp(1j * np.radians(92))


class Row(NamedTuple):
    label: str
    trials: Iterable[Trial]
    options: dict[str, Any]  # of the methods


def simulated(label: str, surface: dict[str, Any] | None = None, error: float = 0, **cell: Any) -> Row:
    return Row(label, simulated_trials(Scenario(**cell), 10**9, error), surface or {})


def given(label: str, channels: Iterable[Batch | Drops], **surface: Any) -> Row:
    return Row(label, (Trial(channel, 0, (0, 3, sample)) for sample, channel in enumerate(channels)), surface)


def one_tone(folder: Path | None) -> Iterator[Row]:
    yield simulated("the paper's cell")
    yield simulated("0 dBm", power_dbm=0)
    yield simulated("30 dBm", power_dbm=30)
    yield simulated("N = 400", elements=400)
    yield simulated("K = 8", users=8)
    yield simulated("K = 6, M = 4", users=6, antennas=4)
    yield simulated("no direct link, 20 dBm", **BLOCKED)
    if folder:
        yield given("Guo et al.", public_sets.guo(folder))
        yield given("the factory, N = 1,024", public_sets.factory(folder, side=32, shadow_db=40))
        yield given("a small surface, N = 16", public_sets.small_surface(folder))


def band(folder: Path | None) -> Iterator[Row]:
    yield simulated("the paper's cell", subbands=32)
    yield simulated("no direct link, 20 dBm", subbands=32, **BLOCKED)
    yield simulated("a weak direct link, 15 dBm", subbands=32, **WEAK)
    yield simulated("no direct link, no line of sight, 30 dBm", subbands=32, direct_gain=0, rician=0, power_dbm=30)
    yield simulated("many echoes, N = 256", subbands=64, elements=256, **ECHOES)
    yield simulated(
        "many echoes, N = 256, one user and antenna", subbands=64, elements=256, users=1, antennas=1, **ECHOES
    )
    if folder:
        yield given("the factory, N = 256", public_sets.factory(folder, side=16, shadow_db=50, subbands=32))


def clustered(label: str, surface: dict[str, Any], **cell: Any) -> Row:
    def channels() -> Iterator[Batch]:
        for sample in count():
            direct, ap_ris, ris_user = ClusteredCell(**cell).draw(np.random.default_rng([0, 5, sample]))
            yield Batch(direct[None], cascade(ap_ris, ris_user)[None], np.ones((1, *direct.shape[:2])))

    return given(label, channels(), **surface)


def real_bands(folder: Path | None) -> Iterator[Row]:
    yield clustered("clusters, K = 8", {})
    yield clustered("clusters, K = 8, 2-bit", {"bits": 2})
    yield clustered("clusters, K = 16, 1-bit", {"bits": 1}, users=16)
    with as_file(files(__package__) / "bench" / "hall.toml") as hall:
        yield Row("a hall with no direct link, K = 4", simulated_trials(read_site(hall), 10**9), {})


def states(folder: Path | None) -> Iterator[Row]:
    for bits in (1, 2):
        yield simulated(f"the paper's cell, {bits}-bit", {"bits": bits})
        yield simulated(f"no direct link, 20 dBm, {bits}-bit", {"bits": bits}, **BLOCKED)
    yield simulated("a weak direct link, 15 dBm, two uneven states", {"levels": TWO_STATES}, **WEAK)
    yield simulated("N = 16, no direct link, 40 dBm, 1-bit", {"bits": 1}, elements=16, direct_gain=0, power_dbm=40)
    if folder:
        yield given("the factory, N = 256, 1-bit", public_sets.factory(folder, side=16, shadow_db=50), bits=1)


def many_users(folder: Path | None) -> Iterator[Row]:
    yield simulated("K = 24, a weak direct link, 15 dBm", users=24, **WEAK)
    yield simulated("K = 24, no direct link, 20 dBm", users=24, **BLOCKED)


def antennas(folder: Path | None) -> Iterator[Row]:
    for label, cell in (("a weak direct link, 15 dBm", WEAK), ("no direct link, 20 dBm", BLOCKED)):
        yield simulated(f"3 users of 2 antennas, {label}", {"user_antennas": 2}, users=3, user_antennas=2, **cell)
        yield simulated(f"a limit on each antenna, {label}", {"per_antenna": True}, **cell)


def noisy(folder: Path | None) -> Iterator[Row]:
    for error in (0.1, 0.5):
        yield simulated(f"ϱ = {error}", error=error)


PUBLISHED = (  # Guo et al.'s own rates on their channels, in nats, with the estimates' error
    ("no-ris", 0, 0.5813),
    ("random", 0, 0.5880),
    ("bcd", 0, 0.9351),
    ("wmmse-mo", 0, 0.9294),
    ("ssca", 0.1, 0.9162),
    ("ssca", 0.5, 0.8671),
)
TABLES = {  # the rows, the models and the samples
    "tone": (one_tone, ALL_MODELS, 50),
    "band": (band, DUALNETS, 12),
    "real": (real_bands, DUALNETS, 6),
    "states": (states, (*DUALNETS, "pinet-plus-10"), 30),
    "many-users": (many_users, DUALNETS, 6),
    "antennas": (antennas, DUALNETS, 8),
    "noisy": (noisy, ("dualnet", "imcsi-10"), 50),
}


def guo_rate(workers: Workers, folder: Path, name: str, error: float) -> float:
    """A method's mean rate in nats on Guo et al.'s channels."""
    trials = [Trial(drop, error, (0, 3, sample)) for sample, drop in enumerate(public_sets.guo(folder))]
    (scores,) = evaluate(workers, ((trial, [Method(name)]) for trial in trials), len(trials), name).values()
    return float(scores.rates().mean() * np.log(2))


def model_table(workers: Workers, name: str, folder: Path | None, samples: int | None) -> Iterator[str]:
    rows, models, usual = TABLES[name]
    yield f"\n| {name} | {' | '.join(f'`{model}`' for model in models)} |\n|---|{'---:|' * len(models)}"
    for label, trials, of_methods in rows(folder):
        methods = [Method(method, **of_methods) for method in ("reference", *models)]
        tasks = ((trial, methods) for trial in islice(trials, samples or usual))
        best, *others = (x.rates() for x in evaluate(workers, tasks, samples or usual, label).values())
        cells = (f"{100 * x.mean() / best.mean():.1f} ({100 * (x / best).min():.0f})" for x in others)
        yield f"| {label} | {' | '.join(cells)} |"


def published_table(workers: Workers, folder: Path | None) -> Iterator[str]:
    if not folder:
        raise InputError("the published rates need --public")
    yield "\n| method | ϱ | measured | published |\n|---|---:|---:|---:|"
    for name, error, published in PUBLISHED:
        yield f"| `{name}` | {error} | {guo_rate(workers, folder, name, error):.4f} | {published:.4f} |"


@click.command()
@click.argument("tables", nargs=-1, type=click.Choice([*TABLES, "published"]))
@click.option("--public", "folder", type=options.PATH, help="A folder that holds the public sets, at any depth.")
@click.option("--samples", type=click.IntRange(1), help="For each row.  [default: those of the manual]")
@options.jobs_option
def main(tables: tuple[str, ...], folder: Path | None, samples: int | None, jobs: int | None) -> None:
    """Print each model's mean rate in percent of the reference's, and in brackets that of its worst sample."""
    with Workers(jobs) as workers:
        for name in tables or TABLES:
            lines = model_table(workers, name, folder, samples) if name in TABLES else published_table(workers, folder)
            try:
                for line in lines:
                    click.echo(line)
            except InputError as error:
                raise click.ClickException(str(error)) from error


if __name__ == "__main__":
    main()
