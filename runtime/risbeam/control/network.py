"""The frame graph: its inputs from one subband, and its run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.backends.session import Backend, Session
from risbeam.control.calls import FrameCall
from risbeam.control.clock import Clock
from risbeam.control.selection import shortlist
from risbeam.control.sessions import Sessions
from risbeam.radio.floor import best_user_theta
from risbeam.radio.paths import ALL, Links
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Surface
from risbeam.radio.whitening import LOWEST_SNR, design_scales, in_float32_range, user_energy
from risbeam.support.arrays import Array

Folded = tuple[Array, Array]  # direct [1, K, M] and cascaded [1, K, G, M], with the surface folded in


class Design(NamedTuple):
    """What the frame graph saw, and what it made of that."""

    phases: Array  # [G], of modulus 1
    arrays: dict[str, Array]  # the graph's inputs and outputs, which last until its next run
    is_trusted: bool  # whether it saw the true SNRs, at which its SINRs are right, and these are its own phases


class FrameNetwork:
    def __init__(self, backend: Backend, sessions: Sessions, surface: Surface) -> None:
        self.backend = backend
        self.sessions = sessions
        self.surface = surface

    def checked_sizes(self, sizes: Sizes) -> Sizes:
        """A channel's sizes with the surface's groups for its elements. The back end must be able to serve them."""
        grouped = Sizes(sizes.users, sizes.antennas, self.surface.free_phases(sizes.elements), sizes.subbands)
        self.backend.check_frame(grouped)
        return grouped

    def design_sizes(self, sizes: Sizes) -> Sizes:
        return self.backend.manifest.design_sizes(self.checked_sizes(sizes))

    def session(self, sizes: Sizes) -> Session:
        """For a channel of these sizes."""
        return self.sessions("frame", *self.design_sizes(sizes))

    def design(self, call: FrameCall, pooled: list[Links], subband: int, clock: Clock) -> Design:
        """From as many estimates as the graph takes."""
        session = self.session(call.channel._sizes)
        listed = session.arrays["weights"].shape[1]
        lists_all = listed == call.terminals.rows
        users = ALL if lists_all else shortlist(call, subband, listed)
        tone = slice(subband, subband + 1)
        estimates = [self.surface.equivalent(*links.part(tone, users)) for links in pooled]
        weights = call.terminals.of_rows(call.weights.values[tone])[:, users]
        listed_weights = weights[0].tolist()  # for a handful of numbers, Python is quicker than NumPy
        has_true_snrs = True
        if lists_all and self._has_true_snrs(call, estimates, listed_weights):
            gains = call.budget.whitening
            weights = in_float32_range(weights, sum(listed_weights))
        else:
            gains, weights, has_true_snrs = self._rescaled(call.row_gains()[users], estimates, weights)
        self._fill(session.arrays, estimates, gains, weights)
        clock("checks")
        session.run()
        clock("graph")

        arrays = session.arrays
        phases = arrays["theta"].astype(complex)
        if abs(np.vdot(phases, phases).real / len(phases) - 1) < 1e-4:
            return Design(phases, arrays, has_true_snrs)
        # The graph gave NaN, as an old one can at a high SNR.
        return Design(best_user_theta(arrays["direct"][0], arrays["cascaded"][0], arrays["weights"]), arrays, False)

    def _has_true_snrs(self, call: FrameCall, estimates: list[Folded], weights: list[float]) -> bool:
        """Whether the one tone surely needs no rescaling. This is far quicker than finding out."""
        if not call.terminals.is_single or not all(weights):
            return False
        energy = max(_total_energy(*estimate, self.surface.gain) for estimate in estimates)
        return call.budget.has_true_snrs(call.terminals.users, energy, self.backend.manifest.trusted_snr)

    def _rescaled(self, true_gains: Array, estimates: list[Folded], weights: Array) -> tuple[Array, Array, bool]:
        """Gains [1, K, 1] and weights [1, K] for the SNRs at which a graph works, and whether those are true."""
        energies = np.max([user_energy(*estimate, self.surface.gain) for estimate in estimates], 0)
        gains, design_weights = design_scales(true_gains, energies, weights)
        snr = true_gains**2 * energies
        is_true = snr.max(where=weights > 0, initial=0) >= LOWEST_SNR
        return gains[..., np.newaxis], design_weights, bool(is_true and snr.max() <= self.backend.manifest.trusted_snr)

    def _fill(self, inputs: dict[str, Array], estimates: list[Folded], gains: Array, weights: Array) -> None:
        path_gains = gains[..., np.newaxis] if gains.ndim else gains
        if self.surface.shrinking:
            path_gains = self.surface.gain * path_gains
        for index, (direct, cascaded) in enumerate(estimates):
            np.multiply(direct, gains, inputs["direct"][index])
            np.multiply(cascaded, path_gains, inputs["cascaded"][index])
        inputs["weights"][...] = weights


def _total_energy(direct: Array, cascaded: Array, gain: float) -> float:
    """The sum of `user_energy` over the users, more quickly. It is inf where single precision overflows."""
    elements: int = cascaded.shape[-2]
    return float(np.vdot(direct, direct).real) + gain**2 * elements * float(np.vdot(cascaded, cascaded).real)
