"""A user whose soundings share no phase and all point one way, as they do with one antenna at each end and one tone.

Only magnitudes are left, which is the Tuner's problem. So its parts choose the patterns and find the best states.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.radio.physics import adjoint, amplitude
from risbeam.radio.surface import Surface
from risbeam.sensing.advisor import MAX_TUNED, Advisor
from risbeam.sensing.front_end import energies
from risbeam.sensing.pilots import Pilots
from risbeam.sensing.verdict import Verdict
from risbeam.support.arrays import Array

NEGLIGIBLE = 0.005  # the power of all other components, against the first one's
FAINT = 0.1  # that of the second, likewise
DIRECT_SHARES = 0.1, 0.9  # of the best field. Some direct link keeps θ from turning as a whole


class Magnitudes(NamedTuple):
    states: Array  # [T, N]
    readings_db: Array  # [T]
    direction: Array  # [C], of unit norm
    has_rest: bool  # whether the soundings hold more, which may be noise or scattering

    def of(self, pilots: Pilots) -> Magnitudes:
        """Those of other pilots of the same user."""
        return self._replace(states=pilots.states, readings_db=_readings_db(pilots))

    def advisor(self, shape: int | tuple[int, int], surface: Surface, seed: int) -> Advisor:
        """One that has read them."""
        assert surface.table
        advisor = Advisor(shape, bits=None, levels=surface.table.levels, groups=surface.group_of, seed=seed)
        advisor.add(self.states, self.readings_db, "pilot {}: ".format)
        return advisor


def only_magnitudes(pilots: Pilots, groups: int) -> Magnitudes | None:
    """None if the soundings have a second component, from which a fit can tell their phases."""
    columns = pilots.columns
    if groups > MAX_TUNED or not columns.any():
        return None
    scaled = (columns / abs(columns).max()).astype(np.complex64)
    is_wide = scaled.shape[1] > len(scaled)
    powers, vectors = np.linalg.eigh(scaled @ adjoint(scaled) if is_wide else adjoint(scaled) @ scaled)
    has_rest = bool(powers[:-1].sum() > NEGLIGIBLE * powers[-1])
    if has_rest:
        # Noise alone reaches the edge of the Marchenko-Pastur law.
        edge = (1 + np.sqrt(len(powers) / max(scaled.shape))) ** 2 * powers[:-1].mean()
        if powers[-2] > min(edge, FAINT * powers[-1]):
            return None
    direction = vectors[:, -1].conj() @ scaled if is_wide else vectors[:, -1].conj()
    direction = direction / np.linalg.norm(direction)
    return Magnitudes(pilots.states, _readings_db(pilots), direction, has_rest)


def _readings_db(pilots: Pilots) -> Array:
    """Each sounding's power [T], which no timing offset changes."""
    readings_db: Array = 10 * np.log10(np.maximum(energies(pilots.columns), 1e-300))
    return readings_db


def links_of(verdict: Verdict, surface: Surface) -> Array:
    """The direct link and the paths, [1 + N], of the plainest channel with the Tuner's best states and their power.

    Magnitudes leave several channels possible. A θ that is designed on just one of them can be poor on the others.
    """
    assert surface.table
    model = verdict.model
    field = amplitude(verdict.expected_db)
    direct = amplitude(model.level_db) * np.sqrt(np.mean(np.sum(abs(model.direct) ** 2, -1)))
    share = np.clip(direct / field, *DIRECT_SHARES)
    offsets = surface.table.levels[verdict.states] - surface.table.centre
    paths = (1 - share) * field * offsets.conj() / np.vdot(offsets, offsets).real
    return np.append(share * field - surface.table.centre * paths.sum(), paths)
