"""The patterns that teach a model of the power the most.

A probe keeps some elements of a good pattern, and draws the others at random. The kept ones make a reference wave,
against which the others show linearly.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from risbeam.radio.states import StateTable
from risbeam.support.arrays import Array

if TYPE_CHECKING:
    from risbeam.sensing.power_model import PowerModel

KEPT_SHARES = np.linspace(0.1, 0.85, 16)
UNMODELLED = 0.25  # of the squared power of a probe's random part, which the model cannot yet predict
MOST_TURN = 1.2  # rad
STEEPNESS = 8  # of the chance that an element is kept, against its strength
MOST_KEPT = 0.9  # the highest such chance


class Probes:
    def __init__(self, model: PowerModel, table: StateTable, best: Array) -> None:
        """Around the best states [N]. The table's levels are the offsets that the model was fitted with."""
        direct = model.direct.mean(0)
        paths = model.paths.mean(1)
        reflections = table.levels[best]
        fields = direct + np.tensordot(reflections, paths, 1)
        self.table = table
        self.gradients = np.einsum("ncr,cr->cn", paths.conj(), fields)
        # One phase comes first. It takes about a reading for each element, or two where the states are not in line.
        learned = len(model.is_wild) / len(best) / min(len(table.levels) - 1, 2)
        self.turn = np.clip(learned - 0.5, 0, MOST_TURN)

        # Strong elements make the reference, so that the weak ones, whose states are in doubt, change more often.
        # With two states, an element that seems weak is only out of phase, and all are treated alike.
        strengths = abs(self.gradients).mean(0) + 1e-12
        steepness = STEEPNESS if len(table.levels) > 2 else 0
        leads = (strengths / strengths.mean()) ** steepness
        chances = np.minimum(np.geomspace(1e-3, 1e5, 160)[:, None] * leads, MOST_KEPT)
        shares = chances @ strengths / strengths.sum()
        self.chances = chances[abs(shares - _kept_share(model, reflections)).argmin()]

    def draw(self, rng: np.random.Generator) -> Array:
        """States [N]. The reference's phase is turned at random, or the model would learn only that one phase."""
        turn = self.turn * rng.uniform(-1, 1)
        aimed = self.table.states(rng.choice(self.gradients) * np.exp(1j * turn))
        drawn = rng.integers(len(self.table.levels), size=len(aimed))
        return np.where(rng.random(len(aimed)) < self.chances, aimed, drawn)


def _kept_share(model: PowerModel, best: Array) -> float:
    """How much of the best reflections' wave the reference should be.

    A stronger one hides the unknown power of the random part better, but a meter's error grows with it. So the
    finer the meter, the closer in the probes are.
    """
    direct, paths = model.mean_channel()
    references = direct + KEPT_SHARES[:, None] * (best @ paths)
    scattered = 1 - KEPT_SHARES**2
    signal = scattered * (abs(references @ paths.conj().T) ** 2).sum(1)
    meter = (10 ** (model.noise_db / 10) - 1) * ((abs(references) ** 2).sum(1) + scattered)
    return float(KEPT_SHARES[np.argmax(signal / (meter**2 + UNMODELLED * scattered**2))])
