"""How each shipped model is made."""

from __future__ import annotations

from dataclasses import dataclass

from risbeam.bundles.manifest import MAX_TRAINED_BITS
from risbeam.radio.sizes import Sizes
from risbeam.support.checks import whole_number
from risbeam.support.errors import InputError
from risbeam_train.deep import DeepDualNet
from risbeam_train.dualnet import DualNet
from risbeam_train.network import Network
from risbeam_train.pinet import ImCSI, PINet, PINetPlus

GNN_ANTENNAS = 8  # the paper's
MAX_GNN_ANTENNAS = 256
MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class Recipe:
    """A size or power that is None varies over the training mix."""

    name: str
    algorithm: str
    iterations: int
    steps: int
    batch: int
    seed: int = 0
    users: int | None = None
    antennas: int | None = None
    elements: int | None = None
    power_dbm: float | None = None
    bits: int | None = None
    # Version 1 checkpoints have none of the fields below, and these defaults are their networks.
    subbands: int | None = None
    width: int = 32  # of a DualNet layer's gates
    refinements: int = 0  # layers that a DualNet adds on a band, and for more than a few users

    def __post_init__(self) -> None:
        whole_number("iterations", self.iterations, 1, MAX_ITERATIONS)
        whole_number("steps", self.steps, 0, 10**9)
        whole_number("batch", self.batch, 1, 10**4)
        whole_number("width", self.width, 1, 1024)
        whole_number("refinements", self.refinements, 0, MAX_ITERATIONS)
        whole_number("seed", self.seed, 0, 2**32 - 1)
        sizes = self.users, self.antennas, self.elements, self.subbands
        Sizes(*(1 if size is None else size for size in sizes)).check_cascaded()
        if (self.subbands or 1) > 1 and not self.algorithm.startswith("dualnet"):
            raise InputError(f"{self.name} designs θ for one subband, not {self.subbands}: train dualnet for a band")
        if self.algorithm in ("pinet-plus", "imcsi") and self.antennas:
            whole_number("antennas", self.antennas, 1, MAX_GNN_ANTENNAS)
        if self.bits is not None:
            whole_number("bits", self.bits, 1, MAX_TRAINED_BITS)
        if self.power_dbm is not None and not -40 <= self.power_dbm <= 60:
            raise InputError(f"power_dbm must lie between -40 and 60 dBm in the simulated cell, not {self.power_dbm}")

    def network(self) -> Network:
        match self.algorithm:
            case "pinet":
                return PINet(self.iterations)
            case "pinet-plus":
                return PINetPlus(self.iterations, self.antennas or GNN_ANTENNAS)
            case "imcsi":
                return ImCSI(self.iterations, self.antennas or GNN_ANTENNAS)
            case "dualnet":
                return DualNet(self.iterations, self.width, self.refinements)
            case "dualnet-deep":
                return DeepDualNet(self.iterations, self.width, self.refinements)
        raise ValueError(f"unknown algorithm {self.algorithm!r}")


RECIPES = {
    recipe.name: recipe
    for recipe in (
        Recipe("pinet-10", "pinet", iterations=10, steps=600, batch=16),
        Recipe("pinet-plus-3", "pinet-plus", iterations=3, steps=3000, batch=24),
        Recipe("pinet-plus-10", "pinet-plus", iterations=10, steps=2000, batch=24),
        Recipe("imcsi-10", "imcsi", iterations=10, steps=600, batch=6),
        Recipe("dualnet", "dualnet", iterations=5, steps=18_000, batch=16, width=48, refinements=3),
        Recipe("dualnet-deep", "dualnet-deep", iterations=40, steps=5000, batch=16, width=48),
    )
}


def recipe_named(name: str) -> Recipe:
    if name not in RECIPES:
        raise InputError(f"unknown recipe {name!r}: the names are {', '.join(RECIPES)}")
    return RECIPES[name]
