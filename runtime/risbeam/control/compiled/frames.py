"""A frame in C."""

from __future__ import annotations

import ctypes
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risbeam.backends.native import NativeBackend, pointer
from risbeam.bundles.manifest import MAX_COMPILED_LEVELS
from risbeam.control.calls import Frame, FrameCall
from risbeam.control.compiled.library import DOUBLE, REAL, SINGLE, Buffers, CController, antenna_counts
from risbeam.control.compiled.rescaling import Rescaling, link_fits, rescaled_weights, weights_fit
from risbeam.control.estimates import History
from risbeam.control.sessions import SESSIONS
from risbeam.radio.paths import LinkPair, Links, LinkSum
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals, terminals_of
from risbeam.support.arrays import Array


class Estimate(ctypes.Structure):
    """The C's struct of this name."""

    _fields_ = (
        ("rows", ctypes.c_int),
        ("subbands", ctypes.c_int),
        ("terms", ctypes.c_int),
        ("direct", ctypes.c_void_p),
        ("cascaded", ctypes.c_void_p),
        ("ap_ris", ctypes.c_void_p),
        ("ris_user", ctypes.c_void_p),
        ("weights", ctypes.c_void_p),
    )


class Saved(NamedTuple):
    history: History
    library: str  # the one that can read `kept`
    kept: Array


def obstacle(backend: NativeBackend, surface: Surface, history: int) -> str | None:
    """Why the C controller cannot serve frames with these options, or None if it can."""
    table, groups = surface.table, surface.group_of
    if backend.manifest.estimates > 1:
        return "the model takes several estimates"
    if history > 1 and not backend.build.takes_history:
        return "the library is an older release's, and takes no history"
    if groups is not None and len(groups) != backend.sizes.elements:
        return "the compiled elements are the groups"
    if table and len(table.levels) > MAX_COMPILED_LEVELS:
        return f"the surface has more than {MAX_COMPILED_LEVELS} states"
    if table and not 1e-6 * max(abs(table.levels).max(), 1) < table.gain < 1e3:
        return "float32 cannot hold the levels"
    return None


class CompiledFrames:
    side = "C"

    def __init__(self, c: CController, surface: Surface, history: int) -> None:
        self.c, self.surface, self.length = c, surface, history
        self.history = History()
        self.buffers = lru_cache(maxsize=SESSIONS)(self._buffers)

    def update(self, call: FrameCall) -> Frame:
        channel = call.channel
        buffers = self.buffers(channel._sizes, call.terminals, isinstance(channel._paths, LinkPair))
        present = Links(channel._direct, channel._paths)
        history = self.history.followed_by(channel, call.terminals) if self.length > 1 else self.history
        pooled = history.pooled(1)[0] if len(history.channels) > 1 else None

        rescaling = None
        if not self._fits(call, present, pooled) or self._run(buffers, call.terminals, present, pooled, call.weights):
            energy = np.max([x._user_energy() for x in history.channels or [channel]], 0)
            rescaling = Rescaling(call.budget, self.c.budget, call.terminals, energy, call.weights)
            present = present.scaled(rescaling.gains)
            pooled = pooled and pooled.scaled(rescaling.gains)
            self.c.check(self._run(buffers, call.terminals, present, pooled, rescaled_weights(call.weights)))
        if self.length > 1:
            self.history = history.latest(self.length - 1)
        self.c.warn_of_units()
        return self._result(call, buffers, rescaling)

    def reset(self) -> None:
        self.history = History()
        self.c.bound("reset")()

    def saved(self) -> Saved:
        return Saved(self.history, self.c.backend.build.library, self.c.kept.copy())

    def restore(self, saved: Saved) -> None:
        self.history = saved.history
        if saved.library == self.c.backend.build.library:
            self.c.kept[...] = saved.kept

    def warm_up(self, sizes: Sizes) -> None:
        self.buffers(sizes, terminals_of(1, sizes.users), sizes.subbands > 1)

    def _fits(self, call: FrameCall, present: Links, pooled: Links | None) -> bool:
        """Whether the call can go to the C as it is."""
        arrays = present.arrays() + (pooled.arrays() if pooled else [])
        return call.budget is self.c.budget and weights_fit(call.weights) and all(map(link_fits, arrays))

    def _run(self, buffers: Buffers, terminals: Terminals, present: Links, pooled: Links | None, weights: Array) -> int:
        """Returns the C's status."""
        for buffer, link in zip(buffers.links, present.arrays(), strict=True):
            buffer[...] = link
        buffers.weights[...] = weights
        if pooled is None and terminals.is_single:
            return buffers.run()
        pooled_links = buffers.links if pooled is None else _stacked(pooled)
        estimates = (_estimate(links, buffers.weights) for links in (buffers.links, pooled_links))
        arguments = *map(ctypes.byref, estimates), *map(pointer, buffers.outputs)
        return self.c.bound("update_frame_for", terminals.users, antenna_counts(terminals), *arguments)()

    def _result(self, call: FrameCall, buffers: Buffers, rescaling: Rescaling | None) -> Frame:
        theta, states, precoder, rates = buffers.outputs
        if self.surface.table:
            chosen: Array | None = states.astype(int)
            theta = self.surface.table.levels[states]
        else:
            chosen = None
            theta = theta.astype(DOUBLE)
        precoder = rescaling.precoder(precoder) if rescaling else precoder.astype(DOUBLE)
        if rescaling and not rescaling.is_true:
            rates = call.slot(call.channel._combined(theta)).scored(call.budget.of_unit_power(precoder)).rates
        return call.result(theta, chosen, precoder, rates.astype(REAL))

    def _buffers(self, sizes: Sizes, terminals: Terminals, has_links: bool) -> Buffers:
        users, antennas, elements, subbands = sizes
        self.surface.free_phases(elements)
        self.c.backend.bundle.check_band(subbands)
        self.c.backend.check_sizes(sizes)
        setting: list[Array] = [np.zeros(elements, SINGLE), np.zeros(elements, np.uint16)]
        if has_links:
            shapes: list[tuple[int, ...]] = [(users, antennas), (elements, antennas), (users, elements)]
            return self.c.buffers("update_frame_from_links", subbands, terminals, shapes, setting)
        return self.c.buffers(
            "update_frame", subbands, terminals, [(users, antennas), (users, elements, antennas)], setting
        )


def _stacked(links: Links) -> list[Array]:
    """As complex64: the direct link, and then the cascaded channel or the two links of all terms."""
    paths = links.paths
    if isinstance(paths, LinkSum):
        of_paths = [np.array(link, SINGLE) for link in zip(*paths.terms, strict=True)]
    else:
        of_paths = [link.astype(SINGLE, "C") for link in paths]
    return [links.direct.astype(SINGLE, "C"), *of_paths]


def _estimate(links: list[Array], weights: Array) -> Estimate:
    """It holds the addresses of these arrays, which the caller keeps alive."""
    direct, *paths = links
    subbands, rows, _ = direct.shape
    estimate = Estimate(rows, subbands, direct=direct.ctypes.data, weights=weights.ctypes.data)
    if len(paths) == 1:
        estimate.cascaded = paths[0].ctypes.data
        return estimate
    ap_ris, ris_user = paths
    estimate.terms = len(ap_ris) if ap_ris.ndim == 4 else 1
    estimate.ap_ris = ap_ris.ctypes.data
    estimate.ris_user = ris_user.ctypes.data
    return estimate
