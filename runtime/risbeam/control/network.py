"""The frame graph: its inputs from the users and subbands that stand for the cell, and its run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.backends.session import Backend, Session
from risbeam.control.calls import FrameCall
from risbeam.control.clock import Clock
from risbeam.control.selection import Selection, select
from risbeam.control.sessions import Sessions
from risbeam.radio.floor import best_user_theta
from risbeam.radio.paths import Links
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Surface
from risbeam.radio.whitening import LOWEST_SNR, design_scales, in_float32_range, user_energy
from risbeam.support.arrays import Array

Estimate = tuple[Array, Array]  # direct [F, K, M] and cascaded [F, K, G, M], with the surface folded in


class Design(NamedTuple):
    """What the frame graph saw, and what it made of that."""

    phases: Array  # [G], of modulus 1
    arrays: dict[str, Array]  # the graph's inputs and outputs, which last until its next run
    has_true_snrs: bool  # whether it saw those of the channel, and only ones at which it can be trusted


class FrameNetwork:
    def __init__(self, backend: Backend, sessions: Sessions, surface: Surface) -> None:
        self.backend = backend
        self.sessions = sessions
        self.surface = surface

    def design_sizes(self, sizes: Sizes) -> Sizes:
        phases = self.surface.free_phases(sizes.elements)
        return self.backend.design_sizes(sizes._replace(elements=phases))

    def session(self, sizes: Sizes) -> Session:
        """For a channel of these sizes."""
        return self.sessions("frame", *self.design_sizes(sizes))

    def design(self, call: FrameCall, pooled: list[Links], clock: Clock) -> Design:
        """From as many estimates as the graph takes."""
        session = self.session(call.channel._sizes)
        selection = select(call, *session.arrays["weights"].shape)
        estimates = [self.surface.equivalent(*links.part(selection.subbands, selection.users)) for links in pooled]
        has_true_snrs = selection.is_whole and self._is_ordinary(call, estimates)
        if has_true_snrs:
            gains = call.budget.whitening
            weights = in_float32_range(call.weights.values, call.weights.total)
        else:
            gains, weights = self._moved(call, selection, estimates)
        self._fill(session.arrays, estimates, gains, weights)
        clock("checks")
        session.run()
        clock("graph")
        return Design(_phases(session.arrays), session.arrays, has_true_snrs)

    def _is_ordinary(self, call: FrameCall, estimates: list[Estimate]) -> bool:
        """Whether the one tone surely needs no moving. This is far quicker than finding how to move it."""
        if not call.terminals.is_single or not call.weights.values.all():
            return False
        energy = max(_total_energy(*estimate, self.surface.gain) for estimate in estimates)
        least_snr = call.terminals.users * LOWEST_SNR  # the best user has at least its share of the total
        return call.budget.keeps_within(least_snr, self.backend.manifest.trusted_snr, energy)

    def _moved(self, call: FrameCall, selection: Selection, estimates: list[Estimate]) -> tuple[Array, Array]:
        """Gains [F, K, 1] and weights [F, K] that move each subband into the SNRs at which a graph designs well."""
        energies = np.max([user_energy(*estimate, self.surface.gain) for estimate in estimates], 0)
        gains, weights = design_scales(call.row_gains()[selection.users], energies, selection.weights)
        return gains[..., np.newaxis], weights

    def _fill(self, inputs: dict[str, Array], estimates: list[Estimate], gains: Array, weights: Array) -> None:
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


def _phases(arrays: dict[str, Array]) -> Array:
    """The graph's. Where it gave NaN, the surface is aimed at the best user instead."""
    phases = arrays["theta"].astype(complex)
    if abs(np.vdot(phases, phases).real / len(phases) - 1) < 1e-4:
        return phases
    return best_user_theta(arrays["direct"][0], arrays["cascaded"][0], arrays["weights"])
