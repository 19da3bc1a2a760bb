"""What a compiled bundle adds to its test vector: a frame and a slot of the whole controller, and a checksum.

c/templates/selftest.h reads it, and has its layout. The results are the Python controller's, on ONNX Runtime.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable

import numpy as np

from risbeam import Channel, Controller
from risbeam.bundles.bundle import Bundle
from risbeam.radio.sizes import Sizes
from risbeam.simulation.scenario import Scenario
from risbeam.support.arrays import Array
from risbeam_export.examples import NUDGE, TRIES

MOST_SUBBANDS = 3
BITS = 2
POWER_DBM = 10
NOISE_DBM = -90
STEADY = 1e-3  # of an output's norm. An example that a nudge moves by less is no close call

Arrays = list[Array]


def tested_subbands(serves_a_band: bool, sizes: Sizes) -> tuple[int, int]:
    """Those of the frame, and those of the slot."""
    subbands = min(sizes.subbands, MOST_SUBBANDS)
    return subbands if serves_a_band else 1, subbands


def with_controller(of_networks: bytes, bundle: Bundle, sizes: Sizes) -> bytes:
    controller = Controller(POWER_DBM, NOISE_DBM, model=bundle.folder, bits=BITS)
    of_frame, of_slot = tested_subbands(bundle.manifest.serves_a_band, sizes)
    rng = np.random.default_rng(0)

    def frame(direct: Array, ap_ris: Array, ris_user: Array, weights: Array) -> Arrays:
        found = controller.update_frame(Channel.from_links(direct, ap_ris, ris_user, wideband=True), weights)
        assert found.states is not None
        return [found.theta, found.states, found.precoder, found.rates]

    def slot(combined: Array, weights: Array) -> Arrays:
        found = controller.update_slot(combined, weights)
        return [found.precoder, found.rates]

    def slot_inputs() -> Arrays:
        direct, _, _, weights = _draw(rng, sizes._replace(subbands=of_slot))
        return [direct, weights]

    arrays = []
    if bundle.manifest.estimates == 1:  # else the C has no frame
        arrays += _steadiest(rng, frame, lambda: _draw(rng, sizes._replace(subbands=of_frame)))
    arrays += _steadiest(rng, slot, slot_inputs)
    content = of_networks + b"".join(x.astype("<c8" if np.iscomplexobj(x) else "<f4").tobytes() for x in arrays)
    return content + np.array(divmod(zlib.crc32(content), 2**16), "<f4").tobytes()


def _draw(rng: np.random.Generator, sizes: Sizes) -> Arrays:
    """The three links and the weights [F, K]. The surface's share is that of the paper's cell, whatever N is."""
    scenario = Scenario(*sizes)
    drops = scenario.drop(rng, 1)
    direct, ap_ris, ris_user = (x[0] for x in drops.links(rng))
    gain = scenario.whitening / 10 ** ((POWER_DBM - NOISE_DBM) / 20)
    weights = np.broadcast_to(drops.weights[0], (sizes.subbands, sizes.users))
    return [gain * direct, ap_ris, gain * Scenario.elements / sizes.elements * ris_user, weights]


def _steadiest(rng: np.random.Generator, update: Callable[..., Arrays], draw: Callable[[], Arrays]) -> Arrays:
    """Inputs and then their outputs, where a board's rounding is least likely to lead to another local optimum."""
    tries = []
    for _ in range(TRIES):
        inputs = draw()
        outputs = update(*inputs)
        nudged = update(*(x * (1 + NUDGE * rng.standard_normal(x.shape)) for x in inputs))
        change = max(np.linalg.norm(a - b) / (np.linalg.norm(a) or 1) for a, b in zip(outputs, nudged, strict=True))
        tries.append((change, inputs + outputs))
        if change < STEADY:
            break
    return min(tries, key=lambda found: found[0])[1]
