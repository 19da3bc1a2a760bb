"""How much of the Controller's rate a bundle's graphs give by themselves."""

from __future__ import annotations

import numpy as np

from risbeam import Channel, Controller
from risbeam.bundles.bundle import Bundle
from risbeam.radio.physics import combine
from risbeam.radio.states import StateTable
from risbeam.simulation.scenario import Scenario
from risbeam_export.running import onnx_graphs, solve

SAMPLES = 8


def bare_shares(bundle: Bundle) -> dict[str, float]:
    """By a description of the cell."""
    manifest = bundle.manifest
    sizes = {"users": min(4, manifest.most_users), "antennas": min(8, manifest.antennas or 8)}
    cell = Scenario(**sizes, direct_gain=0, power_dbm=25)
    shares = {"one tone, with the phases rounded to 1 bit": _share(bundle, cell, bits=1)}
    if manifest.serves_a_band:
        cell = Scenario(**sizes, subbands=32, direct_gain=0, power_dbm=30, rician=1, delay_spread=700e-9)
        shares["32 subbands with many echoes, of which the frame graph takes every fourth"] = _share(bundle, cell, None)
    return shares


def _share(bundle: Bundle, cell: Scenario, bits: int | None) -> float:
    graphs = onnx_graphs(bundle)
    controller = Controller(30, 30, model=bundle.folder, bits=bits)
    batch = cell.draw(np.random.default_rng(0), SAMPLES).scaled(cell.whitening)
    of_bare = 0.0
    of_controller = 0.0
    for direct, cascaded, weights in zip(*batch, strict=True):
        seen = {"direct": direct[::4], "cascaded": cascaded[::4], "weights": weights[::4]}
        theta = solve(bundle, graphs, "frame", cell.sizes()._replace(subbands=len(seen["direct"])), seen)["theta"]
        if bits:
            table = StateTable.of_bits(bits)
            theta = table.levels[table.states(theta)]
        of_bare += controller.update_slot(combine(direct, cascaded, theta), weights).wsr
        controller.reset()
        of_controller += controller.update_frame(Channel(direct, cascaded, wideband=True), weights).wsr
    return of_bare / of_controller
