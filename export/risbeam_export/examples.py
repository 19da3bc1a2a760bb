"""Channels on which graphs are checked, and the script with which a user checks them."""

from __future__ import annotations

from importlib.resources import files

import numpy as np

from risbeam.bundles.bundle import Bundle
from risbeam.bundles.manifest import Manifest
from risbeam.bundles.vectors import Arrays, cases, disagreement, pack
from risbeam.radio.sizes import Sizes
from risbeam.simulation.scenario import Scenario
from risbeam_export.running import Graphs, solve

TRIES = 10
NUDGE = 1e-5  # far above float32's rounding


def standalone_example() -> bytes:
    """A bundle's example.py."""
    return files(__package__).joinpath("standalone.py").read_bytes()


def draw_example(rng: np.random.Generator, sizes: Sizes, estimates: int) -> Arrays:
    """Whitened inputs for both updates. The surface's share is that of the paper's, whatever N is."""
    scenario = Scenario(*sizes)
    drops = scenario.drop(rng, 1)
    draws = [drops.draw(rng, 0.1).scaled(scenario.whitening) for _ in range(estimates)]
    direct, cascaded, weights = (np.concatenate(x) for x in zip(*draws, strict=True))
    cascaded *= Scenario.elements / sizes.elements
    return {"direct": direct, "cascaded": cascaded, "combined": direct[0], "weights": weights[0]}


def vector_for(manifest: Manifest, bundle: Bundle, graphs: Graphs) -> bytes:
    """The manifest's test vector, on channels where rounding cannot matter: the graphs amplify it on a few."""
    rng = np.random.default_rng(0)
    packed = []
    for update, sizes in cases(manifest):
        tries = []
        for _ in range(TRIES):
            example = draw_example(rng, sizes, manifest.estimates)
            nudged = {name: x * (1 + NUDGE * rng.standard_normal(x.shape)) for name, x in example.items()}
            result = solve(bundle, graphs, update, sizes, example)
            change = disagreement(solve(bundle, graphs, update, sizes, nudged), result)
            tries.append((change, pack(result)))
            if change < 10 * NUDGE:
                break
        packed.append(min(tries)[1])
    return b"".join(packed)
