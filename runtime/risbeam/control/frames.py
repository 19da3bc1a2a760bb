"""A frame in Python, in four steps: prepare the graph's inputs, run it, quantize its phases, and realise W."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from risbeam.backends.session import Backend, Session
from risbeam.control.budget import Whitening, in_float32_range
from risbeam.control.calls import Frame, FrameCall, Slot, SlotCall
from risbeam.control.compiled.slots import CompiledSlots
from risbeam.control.estimates import History
from risbeam.control.search import RIVAL_SUBBANDS, Search
from risbeam.control.selection import Selection, select
from risbeam.control.sessions import Sessions
from risbeam.control.slots import PythonSlots, as_stated
from risbeam.radio.floor import best_user_theta
from risbeam.radio.paths import ALL, Links
from risbeam.radio.physics import user_rates
from risbeam.radio.sizes import Sizes
from risbeam.radio.streams import USUAL_STREAMS
from risbeam.radio.surface import Settings, Surface
from risbeam.radio.whitening import design_scales, user_energy
from risbeam.support.arrays import Array

Slots = PythonSlots | CompiledSlots


class Memory(NamedTuple):
    """What a frame leaves for the next one."""

    history: History = History()
    sizes: Sizes | None = None
    held: Settings | None = None  # the one that was chosen


@dataclass(slots=True)
class FrameTask:
    call: FrameCall
    history: History  # with the call's estimate
    selection: Selection
    session: Session  # with its inputs filled
    is_true: bool  # whether the graph sees the very channel that was passed, so that its W and its rates stand


class PythonFrames:
    side = "Python"

    def __init__(
        self, backend: Backend, sessions: Sessions, slots: Slots, surface: Surface, history: int, hold: float
    ) -> None:
        self.backend, self.manifest = backend, backend.manifest
        self.sessions, self.slots, self.surface = sessions, slots, surface
        self.history, self.hold = history, hold
        self.memory = Memory()

    def update(self, call: FrameCall) -> Frame:
        task = self.prepare(call)
        task.session.run()
        return self.realise(task, self.quantize(task))

    def reset(self) -> None:
        self.memory = Memory()

    def saved(self) -> Memory:
        return self.memory

    def restore(self, saved: Memory) -> None:
        self.memory = saved

    def warm_up(self, sizes: Sizes) -> None:
        designed = self.design_sizes(sizes)
        self.sessions("frame", *designed).run()
        finalists = 1 + self._rivals(1) + bool(self.hold)
        self.slots.warm_up(sizes if sizes.subbands > 1 else sizes._replace(subbands=finalists))

    def prepare(self, call: FrameCall) -> FrameTask:
        """Select the users and the subbands, pool the estimates, fold the surface in, and whiten."""
        channel, budget, surface = call.channel, call.budget, self.surface
        designed = self.design_sizes(channel._sizes)
        session = self.sessions("frame", *designed)
        selection = select(call, designed)
        if self.history == self.manifest.estimates == 1:
            history, pooled = History(), [Links(channel._direct, channel._paths)]
        else:
            history = self.memory.history.followed_by(channel)
            pooled = history.pooled(self.manifest.estimates)
        estimates = [surface.equivalent(*links.part(selection.subbands, selection.users)) for links in pooled]

        is_whole = selection.subbands is ALL and selection.users is ALL
        is_true = is_whole and surface.is_ideal and len(history.channels) <= 1
        if is_whole and budget.is_ordinary(channel._energy if is_true else _energy(estimates, surface.gain)):
            whitening = budget.whitening
            weights = in_float32_range(call.weights, call.total)
        else:
            energies = np.max([user_energy(*links, surface.gain) for links in estimates], 0)
            gains = np.resize(budget.gains, channel._sizes.users)[selection.users]
            gains, weights = design_scales(gains, energies, selection.weights)
            whitening, is_true = Whitening.of(gains), False

        arrays = session.arrays
        of_paths = surface.gain * whitening.paths if surface.shrinking else whitening.paths
        for index, (direct, cascaded) in enumerate(estimates):
            np.multiply(direct, whitening.rows, arrays["direct"][index])
            np.multiply(cascaded, of_paths, arrays["cascaded"][index])
        arrays["weights"][...] = weights
        return FrameTask(call, history, selection, session, is_true)

    def quantize(self, task: FrameTask) -> Settings:
        """The finalists: the design, and then the settings that it must not be worse than."""
        arrays, surface, efforts = task.session.arrays, self.surface, self.manifest.efforts
        phases = arrays["theta"].astype(complex)
        has_unit_phases = abs(np.vdot(phases, phases).real / len(phases) - 1) < 1e-4
        if not has_unit_phases:  # an old graph gives NaN at a high SNR
            phases = best_user_theta(arrays["direct"][0], arrays["cascaded"][0], arrays["weights"])
            task.is_true = False
        if not surface.table or not efforts:
            return surface.realise(phases[np.newaxis])
        search = Search(surface.table, efforts.on(len(phases)), arrays, bool(surface.shrinking))
        states = search.finalists(phases, arrays["precoder"], self._rivals(len(task.call.weights)))
        return surface.settings(surface.table, states)

    def realise(self, task: FrameTask, finalists: Settings) -> Frame:
        """The best finalist, with W and the rates of the channel that was passed. Only now is anything remembered."""
        sizes = task.call.channel._sizes
        held = self.memory.held if self.memory.sizes == sizes else None
        if self.hold:  # with none yet, a stand-in keeps the slot graph's size, and so the first frame's latency
            finalists = finalists.joined(held or finalists.picked(0))

        frame = self._as_stated(task, finalists)
        best = 0
        if frame is None:
            best, combined, slot = self._choose(task.call, finalists.thetas, self.hold if held else 0)
            self._try_own_precoder(task, combined, slot)
            states = None if finalists.states is None else finalists.states[best]
            frame = task.call.result(finalists.thetas[best], states, slot.precoder, slot.rates)
        if self.history > 1 or self.hold:
            self.memory = Memory(task.history.latest(self.history - 1), sizes, finalists.picked(best))
        return frame

    def design_sizes(self, sizes: Sizes) -> Sizes:
        phases = self.surface.free_phases(sizes.elements)
        return self.backend.design_sizes(sizes._replace(elements=phases))

    def _rivals(self, subbands: int) -> int:
        """How many uniform settings are finalists. A wide band only affords those that the search ranks best."""
        if not self.surface.table or not self.manifest.efforts:
            return 0
        return min(max(RIVAL_SUBBANDS // subbands, 1), len(self.surface.table.spread))

    def _has_own_precoder(self, task: FrameTask) -> bool:
        """Whether the frame graph gives a W that may be sent. It knows no limit on the streams."""
        if "precoder" not in task.session.arrays:
            return False
        if not self.manifest.slot_starts:
            return True
        return task.selection.weights.shape[1] <= (self.backend.max_streams or USUAL_STREAMS)

    def _as_stated(self, task: FrameTask, finalists: Settings) -> Frame | None:
        """The graph's own result, where that stands as it is."""
        if not task.is_true or len(finalists.thetas) > 1 or not self._has_own_precoder(task):
            return None
        frame = task.call.result(finalists.thetas[0], None, *as_stated(task.session, task.call.budget))
        return frame if math.isfinite(frame.wsr) else None

    def _choose(self, call: FrameCall, thetas: Array, hold: float) -> tuple[int, Array, Slot]:
        """The best of θ [C, N] by its slot update, with its H [F, K, M] and that slot."""
        channel, budget, weights = call.channel, call.budget, call.weights
        if len(weights) > 1:
            bands = [channel._combined(theta) for theta in thetas]
            slots = [self.slots.solve(SlotCall.of_band(band, budget, weights)) for band in bands]
            best = _best(np.array([slot.wsr for slot in slots]), hold)
            return best, bands[best], slots[best]

        # Those of one subband go through the slot together, as the subbands of a band would.
        channels = channel._direct + channel._paths.reflected(thetas)[0].swapaxes(0, 1)
        together = self.slots.solve(SlotCall.of_band(channels, budget, weights.repeat(len(thetas), 0)))
        scores = together.rates @ weights[0]
        best = _best(scores, hold)
        chosen = slice(best, best + 1)
        return best, channels[chosen], Slot(together.precoder[chosen], together.rates[chosen], scores[best])

    def _try_own_precoder(self, task: FrameTask, combined: Array, slot: Slot) -> None:
        """Under fine rounding the frame graph's own W can be better than the slot's, whose arrays then take it."""
        if self.surface.is_coarse or not self._has_own_precoder(task):
            return
        budget, weights = task.call.budget, task.call.weights
        subbands = np.arange(len(weights))[task.selection.subbands]
        own = np.zeros((len(subbands), *slot.precoder.shape[1:]), complex)
        own[..., task.selection.users] = task.session.arrays["precoder"]
        own_rates = user_rates(budget.gains[:, None] * combined[subbands], own)
        is_better = (weights[subbands] * (own_rates - slot.rates[subbands])).sum(1) > 0
        if is_better.any():
            slot.precoder[subbands[is_better]] = budget.in_root_watts(own[is_better])
            slot.rates[subbands[is_better]] = own_rates[is_better]


def _best(scores: Array, hold: float) -> int:
    """Under `hold`, the last one stays unless another gains enough."""
    best = int(scores.argmax())
    if hold and scores[best] <= (1 + hold) * scores[-1]:
        return len(scores) - 1
    return best


def _energy(estimates: list[tuple[Array, Array]], gain: float) -> float:
    """The largest sum of `user_energy` over the users, more quickly. It is inf where single precision overflows."""
    elements: int = estimates[0][1].shape[-2]
    return max(
        float(np.vdot(direct, direct).real) + gain**2 * elements * float(np.vdot(cascaded, cascaded).real)
        for direct, cascaded in estimates
    )
