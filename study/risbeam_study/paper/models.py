"""Networks trained on the paper's single scenario. The shipped ones have seen a mix, and would prove no robustness."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from risbeam.bundles.bundle import Bundle, check_replaceable
from risbeam.cli.display import progress
from risbeam.simulation.scenario import Scenario
from risbeam.support.errors import InputError
from risbeam_export.bundling import export
from risbeam_train import lessons, training
from risbeam_train.checkpoint import Checkpoint
from risbeam_train.recipes import RECIPES, Recipe

STEPS = {"pinet-10": 300, "pinet-plus-3": 1200, "pinet-plus-10": 800, "imcsi-10": 250}
QUICK_SHARE = 0.05


def paper_recipe(name: str, quick: bool, power_dbm: float = Scenario.power_dbm, bits: int | None = None) -> Recipe:
    steps = round(STEPS[name] * (QUICK_SHARE if quick else 1))
    sizes = {"users": Scenario.users, "antennas": Scenario.antennas, "elements": Scenario.elements}
    return replace(RECIPES[name], steps=steps, power_dbm=power_dbm, bits=bits, **sizes)  # type: ignore[arg-type]


def cached_model(recipe: Recipe, cache: Path) -> Path:
    """The recipe's bundle under the cache folder, trained unless it is there."""
    folder = cache / f"{recipe.name}-{recipe.power_dbm:g}dBm-{recipe.bits or 'inf'}bit-{recipe.steps}steps"
    with suppress(InputError):
        if asdict(recipe).items() <= Bundle(folder).manifest.recipe.items():
            return folder
    scenario = Scenario(power_dbm=recipe.power_dbm or 0.0)
    network = training.new_network(recipe)
    steps = training.train(network, recipe, lessons.from_scenarios(lambda _: scenario))
    for _ in progress(steps, recipe.steps, "step", f"training {folder.name}"):
        pass
    check_replaceable(folder, force=True)
    users = None if recipe.name == "pinet-plus-10" else recipe.users  # that one is tried on other K too
    export(Checkpoint(network, recipe, "risbeam reproduce", recipe.steps), folder, users)
    return folder
