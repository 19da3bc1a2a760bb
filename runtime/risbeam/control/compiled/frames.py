"""A frame in C. Python pools the estimates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risbeam.backends.native import NativeBackend
from risbeam.bundles.manifest import MAX_COMPILED_LEVELS
from risbeam.control.budget import UNIT_BUDGET, Budget
from risbeam.control.calls import Frame, FrameCall, Slot
from risbeam.control.clock import Clock
from risbeam.control.compiled.library import CController, Update
from risbeam.control.compiled.rescaling import has_float32_terms, rescaled_weights, whitening_gains
from risbeam.control.compiled.structs import DOUBLE, REAL, CallTerms, Estimate, FrameOutputs, link_pairs
from risbeam.control.estimates import History
from risbeam.control.sessions import SESSIONS
from risbeam.radio.paths import Links
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals
from risbeam.support.arrays import Array


class Prepared(NamedTuple):
    """The C's frame at one size."""

    terms: CallTerms
    present: Estimate
    outputs: FrameOutputs
    update: Update  # which designs θ on the present estimate


@dataclass(slots=True)
class Inputs:
    """A call's numbers, all within float32."""

    present: Links
    pooled: Links
    weights: Array  # [F, U]
    budget: Budget


class Saved(NamedTuple):
    history: History
    library: str  # the one that can read `kept`
    kept: Array


def serves_frames(backend: NativeBackend, surface: Surface) -> bool:
    """Whether the C controller can, for this model and surface. docs/deploying.md lists the cases."""
    if backend.manifest.estimates > 1:
        return False
    if surface.group_of is not None and len(surface.group_of) != backend.sizes.elements:
        return False  # the compiled elements are the groups
    if surface.table is None:
        return True
    levels = surface.table.levels
    is_within_float32 = 1e-6 * max(abs(levels).max(), 1) < surface.table.radius < 1e3
    return bool(is_within_float32) and len(levels) <= MAX_COMPILED_LEVELS


class CompiledFrames:
    side = "C"

    def __init__(self, c: CController, surface: Surface, history: int, per_antenna: bool) -> None:
        self.c = c
        self.surface = surface
        self.per_antenna = per_antenna
        self.history = History(history)
        self.prepared = lru_cache(maxsize=SESSIONS)(self._prepare)

    def update(self, call: FrameCall, clock: Clock) -> Frame:
        (pooled,), channels, history = self.history.pool(call.channel, call.terminals, 1)
        present = call.channel._links()
        if has_float32_terms(call) and all(channel._fits_float32 for channel in channels):
            theta, states, slot = self._serve(call, Inputs(present, pooled, call.weights.values, call.budget), clock)
        else:
            gains = whitening_gains(call, np.max([channel._user_energy() for channel in channels], 0))
            rescaled = Inputs(present.scaled(gains), pooled.scaled(gains), rescaled_weights(call), UNIT_BUDGET)
            theta, states, of_rescaled = self._serve(call, rescaled, clock)
            slot = call.slot_under(theta).scored(of_rescaled.precoder)
        self.history = history
        self.c.warn_of_units()  # last, so that a warning which is raised leaves the history and the held θ in step
        return call.result(theta, states, slot)

    def reset(self) -> None:
        self.history = History(self.history.length)
        self.c.check(self.c.bound("reset")())

    def saved(self) -> Saved:
        return Saved(self.history, self.c.backend.build.library, self.c.kept.copy())

    def restore(self, saved: Saved) -> None:
        self.history = saved.history
        if saved.library == self.c.backend.build.library:
            self.c.kept[...] = saved.kept

    def warm_up(self, sizes: Sizes, terminals: Terminals) -> None:
        pairs = 1 if sizes.subbands > 1 else 0  # a band usually comes as its two links
        self.prepared(sizes, terminals, pairs)

    def _serve(self, call: FrameCall, inputs: Inputs, clock: Clock) -> tuple[Array, Array | None, Slot]:
        """θ, its states, and the slot under it."""
        sizes = call.channel._sizes
        terms, present, outputs, update = self.prepared(sizes, call.terminals, len(link_pairs(inputs.present)))
        terms.take(inputs.budget)
        present.take(inputs.present)
        present.weights[...] = inputs.weights
        if self.history.length > 1:
            pooled = Estimate(sizes, len(link_pairs(inputs.pooled)), present.weights)
            pooled.take(inputs.pooled)
            update = self.c.frame_update(terms, present, pooled, outputs)
        clock("checks")
        self.c.check(update())
        clock("graph")

        slot = Slot(outputs.precoder.astype(DOUBLE), outputs.rates.astype(REAL), self.c.report.wsr)
        if self.surface.table:
            return self.surface.table.levels[outputs.states], outputs.states.astype(int), slot
        return outputs.theta.astype(DOUBLE), None, slot

    def _prepare(self, sizes: Sizes, terminals: Terminals, pairs: int) -> Prepared:
        self.surface.free_phases(sizes.elements)
        self.c.backend.check_frame(sizes)
        terms = CallTerms(terminals, self.per_antenna)
        present = Estimate(sizes, pairs, np.zeros((sizes.subbands, terminals.users), np.float32))
        outputs = FrameOutputs(sizes, terminals.users)
        return Prepared(terms, present, outputs, self.c.frame_update(terms, present, present, outputs))
