"""A frame in Python: pool the estimates, run the graph, ascend, quantize the phases, and choose θ with its W."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from risbeam.control.ascent import Landscape, ascend
from risbeam.control.calls import Frame, FrameCall, Slot, Slots
from risbeam.control.choice import choose
from risbeam.control.clock import Clock
from risbeam.control.estimates import History
from risbeam.control.network import Design, FrameNetwork
from risbeam.control.search import Search
from risbeam.control.slots import as_reported
from risbeam.radio.paths import Links
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Settings
from risbeam.radio.terminals import Terminals
from risbeam.support.arrays import Array


class Held(NamedTuple):
    """The setting that the last frame chose."""

    sizes: Sizes
    setting: Settings


class Memory(NamedTuple):
    """What a frame leaves for the next one."""

    history: History
    held: Held | None = None


class PythonFrames:
    side = "Python"

    def __init__(self, network: FrameNetwork, slots: Slots, history: int, hold: float) -> None:
        self.network = network
        self.manifest = network.backend.manifest
        self.surface = network.surface
        self.slots = slots
        self.hold = hold
        self.memory = Memory(History(history))
        # The graph's own W suits only its own phases, on the very estimate that it saw.
        sends_graphs_phases = self.surface.table is None and history == 1 and hold == 0
        self.sends_own_precoder = sends_graphs_phases and self.manifest.signatures["frame"].sends_own_precoder

    def update(self, call: FrameCall, clock: Clock) -> Frame:
        """Nothing is remembered until the end, so a call that fails changes nothing."""
        pooled, _, history = self.memory.history.pool(call.channel, call.terminals, self.manifest.estimates)
        design = self.network.design(call, pooled, clock)
        phases = self._ascend(call, pooled[0], design.phases)
        clock("ascent")
        finalists = self._quantize(design, phases)
        clock("quantization")
        if self.sends_own_precoder and design.is_trusted:
            setting = finalists
            slot = as_reported(design.arrays, call.budget, call.weights)
        else:
            setting, slot = self._choose(call, finalists)

        held = Held(call.channel._sizes, setting.picked(0)) if self.hold else None
        self.memory = Memory(history, held)
        return call.result(*setting.first(), slot)

    def reset(self) -> None:
        self.memory = Memory(History(self.memory.history.length))

    def saved(self) -> Memory:
        return self.memory

    def restore(self, saved: Memory) -> None:
        self.memory = saved

    def warm_up(self, sizes: Sizes, terminals: Terminals) -> None:
        self.network.session(sizes).run()
        self.slots.warm_up(sizes, terminals)
        if sizes.subbands == 1:
            self.slots.warm_up(sizes._replace(subbands=self._count_finalists()), terminals)

    def _ascend(self, call: FrameCall, links: Links, phases: Array) -> Array:
        """The phases [G] after the steps on the whole cell. None are taken where the graph has seen all of it."""
        steps, first_gain = self.manifest.ascent
        misjudges_users = self._misjudges_users(call)
        if steps == 0 or (call.channel._sizes.subbands == 1 and not misjudges_users):
            return phases
        if not call.terminals.is_single:  # the graph then ends further from the top
            steps *= 2
        landscape = Landscape(call, links, self.surface, self.slots.solve)
        phases = ascend(landscape, phases, steps, 0 if misjudges_users else first_gain)
        if self.surface.table:
            phases = ascend(replace(landscape, is_rounded=True), phases, steps // 2)
        return phases

    def _misjudges_users(self, call: FrameCall) -> bool:
        """Whether the graph had a crowd's shortlist, took antennas for users, or knew nothing of a limit that binds."""
        rows, antennas, _, _ = call.channel._sizes
        streams = self.network.backend.max_streams or rows
        return rows > max(self.manifest.users) or not call.terminals.is_single or streams < min(rows, antennas)

    def _quantize(self, design: Design, phases: Array) -> Settings:
        """The finalists: the search's states, the phases rounded once, and the uniform settings."""
        table = self.surface.table
        efforts = self.manifest.efforts
        if table is None or efforts is None:
            return self.surface.realise(phases[np.newaxis])
        search = Search(table, efforts.on(len(phases)), design.arrays, is_shrunk=self.surface.shrinking is not None)
        searched = search.best(design.phases, design.arrays["precoder"])
        uniform = table.spread[:, np.newaxis].repeat(len(phases), 1)
        return self.surface.settings(table, np.vstack([searched, table.states(phases), uniform]))

    def _count_finalists(self) -> int:
        count = 1
        if self.surface.table and self.manifest.efforts:
            count += 1 + len(self.surface.table.spread)
        return count + 1 if self.hold else count

    def _choose(self, call: FrameCall, finalists: Settings) -> tuple[Settings, Slot]:
        """The finalist under which a slot update gives the most, and that slot. The held setting has a lead."""
        held = self.memory.held
        lead = 0.0
        if held and held.sizes == call.channel._sizes:
            finalists = finalists.joined(held.setting)
            lead = self.hold
        elif self.hold:  # a stand-in keeps the slot graph's size, and so the first frame's latency
            finalists = finalists.joined(finalists.picked(0))
        best, slot = choose(self.slots, call, finalists.thetas, lead)
        return finalists.picked(best), slot
