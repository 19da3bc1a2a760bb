"""A frame in Python, in five steps: prepare the graph's inputs, run it, ascend, quantize the phases, and realise W."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from risbeam.backends.session import Backend, Session
from risbeam.control.ascent import Landscape, Point, ascend
from risbeam.control.budget import Whitening, in_float32_range
from risbeam.control.calls import Frame, FrameCall, Slot
from risbeam.control.choice import Slots, choose
from risbeam.control.estimates import History
from risbeam.control.search import Search
from risbeam.control.selection import Selection, select
from risbeam.control.sessions import Sessions
from risbeam.control.slots import as_stated
from risbeam.radio.floor import best_user_theta
from risbeam.radio.paths import ALL, Links
from risbeam.radio.physics import user_rates
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Settings, Surface
from risbeam.radio.whitening import design_scales, user_energy
from risbeam.support.arrays import Array


class Memory(NamedTuple):
    """What a frame leaves for the next one."""

    history: History = History()
    sizes: Sizes | None = None
    held: Settings | None = None  # the one that was chosen


@dataclass(slots=True)
class FrameTask:
    call: FrameCall
    history: History  # with the call's estimate
    pooled: Links  # what θ is designed on. Of several estimates, it is the first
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
        top = self.ascend(task)
        return self.realise(task, self.quantize(task, top), top)

    def reset(self) -> None:
        self.memory = Memory()

    def saved(self) -> Memory:
        return self.memory

    def restore(self, saved: Memory) -> None:
        self.memory = saved

    def warm_up(self, sizes: Sizes) -> None:
        designed = self.design_sizes(sizes)
        self.sessions("frame", *designed).run()
        if sizes.subbands > 1:
            self.slots.warm_up(sizes)
            return
        rivals = len(self.surface.table.spread) if self.surface.table and self.manifest.efforts else 0
        for designs in (1, 2) if rivals else (1,):  # the search's, and perhaps the ascent's
            self.slots.warm_up(sizes._replace(subbands=designs + rivals + bool(self.hold)))

    def prepare(self, call: FrameCall) -> FrameTask:
        """Select the users and the subbands, pool the estimates, fold the surface in, and whiten."""
        channel, budget, surface = call.channel, call.budget, self.surface
        designed = self.design_sizes(channel._sizes)
        session = self.sessions("frame", *designed)
        selection = select(call, designed)
        if self.history == self.manifest.estimates == 1:
            history, pooled = History(), [Links(channel._direct, channel._paths)]
        else:
            history = self.memory.history.followed_by(channel, call.terminals)
            pooled = history.pooled(self.manifest.estimates)
        estimates = [surface.equivalent(*links.part(selection.subbands, selection.users)) for links in pooled]

        is_whole = selection.subbands is ALL and selection.users is ALL and call.terminals.is_single
        is_true = is_whole and surface.is_ideal and len(history.channels) <= 1
        if is_whole and budget.is_ordinary(channel._energy if is_true else _energy(estimates, surface.gain)):
            whitening = budget.whitening
            weights = in_float32_range(call.weights, call.total)
        else:
            energies = np.max([user_energy(*links, surface.gain) for links in estimates], 0)
            gains, weights = design_scales(call.row_gains()[selection.users], energies, selection.weights)
            whitening, is_true = Whitening.of(gains), False

        arrays = session.arrays
        of_paths = surface.gain * whitening.paths if surface.shrinking else whitening.paths
        for index, (direct, cascaded) in enumerate(estimates):
            np.multiply(direct, whitening.rows, arrays["direct"][index])
            np.multiply(cascaded, of_paths, arrays["cascaded"][index])
        arrays["weights"][...] = weights
        return FrameTask(call, history, pooled[0], selection, session, is_true)

    def ascend(self, task: FrameTask) -> Point | None:
        """The end of the steps on the whole cell, or None where the graph has seen all of it."""
        call, rounds = task.call, self.manifest.rounds
        misjudges_users = self._misjudges_users(task)
        if not rounds.ascent or (len(call.weights) == 1 and not misjudges_users):
            return None
        steps = rounds.ascent
        if not call.terminals.is_single:  # the graph then ends further from the top
            steps *= 2
        landscape = Landscape(call, task.pooled, self.surface, self.slots.solve)
        top = ascend(landscape, self._graph_phases(task), steps, 0 if misjudges_users else rounds.first_gain)
        if self.surface.table:
            return ascend(replace(landscape, is_rounded=True), top.phases, steps // 2)
        return top

    def quantize(self, task: FrameTask, top: Point | None) -> Settings:
        """The finalists: the designs, and then the settings that they must not be worse than."""
        table, efforts = self.surface.table, self.manifest.efforts
        if not table or not efforts:
            phases = self._graph_phases(task) if top is None else top.phases
            return self.surface.realise(phases[np.newaxis])
        phases, arrays = self._graph_phases(task), task.session.arrays
        search = Search(table, efforts.on(len(phases)), arrays, bool(self.surface.shrinking))
        designs = [search.best(phases, arrays["precoder"])]
        if top is not None:
            designs.append(table.states(top.phases))
        uniform = table.spread[:, np.newaxis].repeat(len(phases), 1)
        return self.surface.settings(table, np.concatenate([designs, uniform]))

    def realise(self, task: FrameTask, finalists: Settings, top: Point | None) -> Frame:
        """The best finalist, with W and the rates of the channel that was passed. Only now is anything remembered."""
        sizes = task.call.channel._sizes
        held = self.memory.held if self.memory.sizes == sizes else None
        if self.hold:  # with none yet, a stand-in keeps the slot graph's size, and so the first frame's latency
            finalists = finalists.joined(held or finalists.picked(0))

        frame = self._as_stated(task, finalists)
        best = 0
        if frame is None:
            is_present = len(task.history.channels) <= 1
            if top and is_present and len(finalists.thetas) == 1 and not task.call.per_antenna:
                combined, slot = top.combined, top.slot
            else:
                best, combined, slot = choose(self.slots, task.call, finalists.thetas, self.hold if held else 0)
            self._try_own_precoder(task, combined, slot)
            states = None if finalists.states is None else finalists.states[best]
            frame = task.call.result(finalists.thetas[best], states, slot.precoder, slot.rates)
        if self.history > 1 or self.hold:
            self.memory = Memory(task.history.latest(self.history - 1), sizes, finalists.picked(best))
        return frame

    def design_sizes(self, sizes: Sizes) -> Sizes:
        phases = self.surface.free_phases(sizes.elements)
        return self.backend.design_sizes(sizes._replace(elements=phases))

    def _graph_phases(self, task: FrameTask) -> Array:
        arrays = task.session.arrays
        phases = arrays["theta"].astype(complex)
        if abs(np.vdot(phases, phases).real / len(phases) - 1) < 1e-4:
            return phases
        task.is_true = False  # an old graph gives NaN at a high SNR
        return best_user_theta(arrays["direct"][0], arrays["cascaded"][0], arrays["weights"])

    def _misjudges_users(self, task: FrameTask) -> bool:
        """Whether the graph had a crowd's shortlist, took antennas for users, or knew nothing of a limit that binds."""
        rows, antennas, _, _ = task.call.channel._sizes
        streams = self.backend.max_streams or rows
        return task.selection.users is not ALL or not task.call.terminals.is_single or streams < min(rows, antennas)

    def _has_own_precoder(self, task: FrameTask) -> bool:
        """Whether the frame graph gives a W that may be sent. It knows single antennas and the total power alone."""
        if "precoder" not in task.session.arrays or not task.call.terminals.is_single or task.call.per_antenna:
            return False
        if not self.manifest.slot_starts:
            return True
        users: int = task.selection.weights.shape[1]
        return users <= (self.backend.max_streams or users)

    def _as_stated(self, task: FrameTask, finalists: Settings) -> Frame | None:
        """What the graphs state, where that stands as it is."""
        if not task.is_true or len(finalists.thetas) > 1 or not self._has_own_precoder(task):
            return None
        session = self._with_better_precoder(task.session) if self.manifest.slot_starts else task.session
        frame = task.call.result(finalists.thetas[0], None, *as_stated(session, task.call.budget))
        return frame if math.isfinite(frame.wsr) else None

    def _with_better_precoder(self, of_frame: Session) -> Session:
        """This session, or that of the slot under its θ. A greedy slot is cheap, and so always gets its try."""
        arrays = of_frame.arrays
        weights, direct = arrays["weights"], arrays["direct"][0]
        _, users, antennas = direct.shape
        of_slot = self.sessions("slot", users, antennas, 1, 1)
        np.add(direct, arrays["theta"] @ arrays["cascaded"][0], of_slot.arrays["combined"])
        of_slot.arrays["weights"][...] = weights
        of_slot.run()
        lead = np.vdot(weights, np.log1p(of_slot.arrays["sinr"]) - np.log1p(arrays["sinr"]))
        return of_slot if lead > 0 else of_frame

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


def _energy(estimates: list[tuple[Array, Array]], gain: float) -> float:
    """The largest sum of `user_energy` over the users, more quickly. It is inf where single precision overflows."""
    elements: int = estimates[0][1].shape[-2]
    return max(
        float(np.vdot(direct, direct).real) + gain**2 * elements * float(np.vdot(cascaded, cascaded).real)
        for direct, cascaded in estimates
    )
