"""Steps on the true rate of the whole cell, from the phases that the network found for a part of it.

A slot update gives the best W for the present θ. With that W held, the rate's gradient in H is pulled back through the
surface, and each phase turns to face it. A step that fails is not taken, and the next is shorter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from risbeam.radio.paths import Links
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals
from risbeam.support.arrays import Array

ASCENT_MOMENTUM = 0.7
DAMPING_FALL, DAMPING_RISE = 0.85, 3  # after a step that gains, and after one that does not


@dataclass(frozen=True)
class Landscape:
    """The weighted sum rate as a function of each group's offset: its reflection is centre + gain · offset."""

    links: Links
    gains: Array  # [K], or [1] for all rows, that whiten the links
    weights: Array  # [F, U]
    terminals: Terminals
    surface: Surface
    slot: Callable[[Array], tuple[Array, float]]  # from H [F, K, M] to W of unit power and the weighted sum rate

    def visit(self, offsets: Array) -> tuple[float, Callable[[], Array]]:
        """The rate, and what gives its gradient [G] up to a factor."""
        combined = self.links.direct + self.links.paths.reflected(self.surface.reflections(offsets))
        precoder, wsr = self.slot(combined)

        def gradient() -> Array:
            gains = self.gains[:, np.newaxis]
            of_channel = gains * self.terminals.gradient(gains * combined, precoder, self.weights / self.weights.max())
            return self.surface.of_groups(self.links.paths.pulled_back(of_channel))

        return wsr, gradient


def ascend(landscape: Landscape, phases: Array, steps: int, rounded: Callable[[Array], Array] = np.asarray) -> Array:
    """The best unit phases [G] on the way from these. `rounded` gives the offsets that the surface makes of phases."""
    here = earlier = rounded(phases)
    wsr, find_gradient = landscape.visit(here)
    gradient, damping = None, 0.0
    for _ in range(steps):
        if gradient is None:
            gradient = find_gradient()
        facing = _unit(gradient + damping * abs(gradient).mean() * here, phases)
        tried = _unit(facing + ASCENT_MOMENTUM * (here - earlier), phases)
        earlier = here
        tried_wsr, find_tried_gradient = landscape.visit(rounded(tried))
        if tried_wsr > wsr:
            phases, here, wsr = tried, rounded(tried), tried_wsr
            gradient, find_gradient = None, find_tried_gradient
            damping *= DAMPING_FALL
        else:
            damping = DAMPING_RISE * damping + 1
    return phases


def _unit(values: Array, otherwise: Array) -> Array:
    lengths = abs(values)
    unit: Array = np.divide(values, lengths, out=otherwise.copy(), where=lengths > 1e-300)
    return unit
