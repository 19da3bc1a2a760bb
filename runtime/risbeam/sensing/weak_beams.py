"""A second fit for the access point's weak beams.

One strong path to the surface often holds nearly all the power, and a fit to all antennas learns little else. But a
second user can only be served over another path. So the beams that the strong path leaves get a fit of their own.
"""

from __future__ import annotations

import numpy as np

from risbeam.radio.physics import adjoint
from risbeam.sensing.user_model import UserModel
from risbeam.support.arrays import Array

WEAK = 0.3  # a beam's power against the strongest one's
SCANS = 2
MOST_GAIN = 2  # a fit that is shrunk further is mostly noise


def links_with_weak_beams(model: UserModel, antennas: int) -> Array:
    """The direct link and then the paths, [1 + N, C], where the model's columns C end in an axis of M antennas."""
    links = model.links()
    samples = (model.phases[:, np.newaxis] * model.soundings).reshape(-1, antennas)
    powers, beams = np.linalg.eigh(adjoint(samples) @ samples)
    weak = beams[:, powers < WEAK * powers[-1]]
    if not weak.size or not model.belief.picks.size:
        return links
    soundings = (samples @ weak).reshape(len(model.soundings), -1)
    second = UserModel(model.patterns, soundings, coherent=True, scans=SCANS, start=model.belief)
    by_antenna = links.reshape(-1, antennas)
    by_antenna += (_unshrunk(second).reshape(-1, weak.shape[1]) - by_antenna @ weak) @ adjoint(weak)
    return links


def _unshrunk(model: UserModel) -> Array:
    """Its links, with the least-squares gain on the soundings.

    A posterior mean shrinks weak paths. On such a channel the controller would serve fewer users than it could.
    """
    links = model.links()
    if len(model.soundings) < len(links):  # with fewer soundings than unknowns, a gain raises the guesses too
        return links
    fitted = np.outer(model.patterns.direct, links[0]) + model.patterns.reflections @ links[1:]
    gain = np.vdot(fitted, model.soundings).real / (np.vdot(fitted, fitted).real + 1e-300)
    return float(np.clip(gain, 1, MOST_GAIN)) * links
