"""A frame in Python: pool the estimates, run the graph, ascend, quantize the phases, and choose θ with its W."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from risbeam.bundles.effort import runs_network
from risbeam.control.ascent import Landscape, ascend
from risbeam.control.calls import Frame, FrameCall, Slot, Slots
from risbeam.control.choice import choose
from risbeam.control.clock import Clock
from risbeam.control.combs import Combs
from risbeam.control.estimates import History
from risbeam.control.network import Design, FrameNetwork
from risbeam.control.search import Search
from risbeam.control.slots import as_reported
from risbeam.radio.duality import Duality
from risbeam.radio.paths import Links
from risbeam.radio.sizes import Sizes
from risbeam.radio.streams import stream_limit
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
        # As a finalist beside the race's. With a history, one noisy estimate would choose between the two by chance.
        self.keeps_graphs_setting = history == 1
        # The graph's own W suits only its own phases, on the very estimate that it saw.
        sends_graphs_phases = self.surface.table is None and history == 1 and hold == 0
        self.sends_own_precoder = sends_graphs_phases and self.manifest.signatures["frame"].sends_own_precoder

    def update(self, call: FrameCall, clock: Clock) -> Frame:
        """Nothing is remembered until the end, so a call that fails changes nothing."""
        pooled, _, history = self.memory.history.pool(call.channel, call.terminals, self.manifest.estimates)
        if self._needs_ascent(call.channel._sizes, call.terminals):
            setting, slot = self._by_race(call, pooled, clock)
        else:
            setting, slot = self._by_network(call, pooled, clock)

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
        if runs_network(self.network.checked_sizes(sizes)):
            self.network.session(sizes).run()
        self.slots.warm_up(sizes, terminals)
        if sizes.subbands == 1:
            self.slots.warm_up(sizes._replace(subbands=self._count_finalists(sizes, terminals)), terminals)

    def _needs_ascent(self, sizes: Sizes, terminals: Terminals) -> bool:
        """Whether the graph sees only a part of the cell, takes antennas for users, or misses a limit that binds."""
        if self.manifest.races is None:
            return False
        is_seen_whole = sizes == self.manifest.design_sizes(sizes)
        return not is_seen_whole or not terminals.is_single or self._streams(sizes) < min(sizes.users, sizes.antennas)

    def _streams(self, sizes: Sizes) -> int:
        return stream_limit(sizes.users, sizes.antennas, self.network.backend.max_streams)

    def _by_network(self, call: FrameCall, pooled: list[Links], clock: Clock) -> tuple[Settings, Slot]:
        design = self.network.design(call, pooled, 0, clock)
        finalists = self._quantize(design)
        clock("quantization")
        if self.sends_own_precoder and design.is_trusted:
            slot = as_reported(design.arrays, call.budget, call.weights)
            if math.isfinite(slot.wsr):
                return finalists, slot
        return self._choose(call, finalists)

    def _by_race(self, call: FrameCall, pooled: list[Links], clock: Clock) -> tuple[Settings, Slot]:
        finalists = self._race(call, pooled, clock)
        clock("quantization")
        return self._choose(call, finalists)

    def _race(self, call: FrameCall, pooled: list[Links], clock: Clock) -> Settings:
        """The finalists, of which the race's winner is the first."""
        if not runs_network(self.network.checked_sizes(call.channel._sizes)):
            clock("checks")
            winner = self._ascend(call, pooled[0], Combs(call), [])
            clock("ascent")
            return self._with_uniform(winner)
        combs = Combs(call)
        design = self.network.design(call, pooled, combs.typical_subband(), clock)
        winner = self._ascend(call, pooled[0], combs, [design.phases])
        clock("ascent")
        return winner.joined(self._quantize(design)) if self.keeps_graphs_setting else self._with_uniform(winner)

    def _ascend(self, call: FrameCall, links: Links, combs: Combs, starts: list[Array]) -> Settings:
        assert self.manifest.races
        sizes = self.network.checked_sizes(call.channel._sizes)
        race = self.manifest.races.on(sizes, self.surface.table is not None, combs.has_unlike_subbands)
        duality = Duality(call.terminals, self._streams(sizes), race.iterations)
        dtype = np.complex64 if call.channel._fits_float32 and call.budget.is_moderate else np.complex128
        landscape = Landscape(links, combs, self.surface, duality, dtype)
        return self.surface.rounded(ascend(landscape, race, sizes.elements, starts))

    def _quantize(self, design: Design) -> Settings:
        """The graph's phases, rounded once. Or else the search's states, and then the uniform settings."""
        table = self.surface.table
        efforts = self.manifest.efforts
        if table is None or efforts is None:
            return self.surface.realise(design.phases[np.newaxis])
        effort = efforts.on(len(design.phases))
        search = Search(table, effort, design.arrays, is_shrunk=self.surface.shrinking is not None)
        searched = search.best(design.phases, design.arrays["precoder"])
        return self._with_uniform(self.surface.settings(table, searched[np.newaxis]))

    def _with_uniform(self, setting: Settings) -> Settings:
        table = self.surface.table
        if table is None:
            return setting
        states = table.spread[:, np.newaxis].repeat(setting.thetas.shape[1], 1)
        return setting.joined(Settings(table.levels[states], states))

    def _count_finalists(self, sizes: Sizes, terminals: Terminals) -> int:
        count = 2 if self._needs_ascent(sizes, terminals) and self.keeps_graphs_setting else 1
        if self.surface.table and self.manifest.efforts:
            count += len(self.surface.table.spread)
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
