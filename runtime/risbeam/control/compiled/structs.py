"""The C's structs, each with the arrays that it points to. controller/python.c is the other side."""

from __future__ import annotations

import ctypes
import math
from typing import Any

import numpy as np

from risbeam.control.budget import Budget
from risbeam.radio.paths import Cascade, LinkPair, Links
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals
from risbeam.support.arrays import Array

SINGLE = np.dtype(np.complex64)
DOUBLE = np.dtype(np.complex128)  # NumPy converts to a dtype quicker than to a type
REAL = np.dtype(float)
CACHE_LINE = 64


class Options(ctypes.Structure):
    """The header's NAME_options. An older library reads only its own fields, which come first."""

    _fields_ = (
        ("power_dbm", ctypes.c_float),
        ("noise_dbm", ctypes.c_float),
        ("user_noise_dbm", ctypes.c_void_p),
        ("levels", ctypes.c_void_p),
        ("level_count", ctypes.c_int),
        ("hold", ctypes.c_float),
        ("groups", ctypes.c_void_p),
        ("max_streams", ctypes.c_int),
        ("user_antennas", ctypes.c_int),
        ("per_antenna", ctypes.c_int),
    )

    def __init__(self, surface: Surface, hold: float, max_streams: int, per_antenna: bool) -> None:
        """The powers stay at 0 dBm, as each call brings its own."""
        super().__init__(hold=hold, max_streams=max_streams, per_antenna=per_antenna)
        if surface.table:
            self.level_array = surface.table.levels.astype(SINGLE)
            self.levels = self.level_array.ctypes.data
            self.level_count = len(self.level_array)
        if surface.group_of is not None:
            self.group_array = surface.group_of.astype(np.uint16)
            self.groups = self.group_array.ctypes.data


class Report(ctypes.Structure):
    """The first fields of a controller's memory."""

    _fields_ = (("wsr", ctypes.c_double), ("best_snr", ctypes.c_double))


class CallTerms(ctypes.Structure):
    """The users of a call, and their powers."""

    _fields_ = (
        ("users", ctypes.c_int),
        ("per_antenna", ctypes.c_int),
        ("user_antennas", ctypes.c_void_p),
        ("_gains", ctypes.c_void_p),
        ("root_watts", ctypes.c_double),
    )

    def __init__(self, terminals: Terminals, per_antenna: bool) -> None:
        self.counts = np.array(terminals.counts, np.intc)
        self.gains = np.zeros(terminals.users)
        self.budget: Budget | None = None
        super().__init__(terminals.users, per_antenna, self.counts.ctypes.data, self.gains.ctypes.data)

    def take(self, budget: Budget) -> None:
        if budget is not self.budget:
            self.budget = budget
            self.gains[...] = budget.gains
            self.root_watts = budget.root_watts


class SlotArrays(ctypes.Structure):
    """A slot's band. Under `per_antenna` the C also needs two more Ws and three more sets of rates to work in."""

    _fields_ = (
        ("subbands", ctypes.c_int),
        *((name, ctypes.c_void_p) for name in ("_combined", "_weights", "_precoder", "_rates", "_spare")),
    )

    def __init__(self, subbands: int, terminals: Terminals, antennas: int, per_antenna: bool) -> None:
        self.combined = aligned((subbands, terminals.rows, antennas), SINGLE)
        self.weights = np.zeros((subbands, terminals.users), np.float32)
        self.precoder = aligned((subbands, antennas, terminals.rows), SINGLE)
        self.rates = np.zeros_like(self.weights)
        spare_floats = 4 * self.precoder.size + 3 * self.rates.size if per_antenna else 0
        self.spare = aligned((spare_floats,), np.dtype(np.float32))
        arrays = self.combined, self.weights, self.precoder, self.rates, self.spare
        super().__init__(subbands, *(array.ctypes.data for array in arrays))


class Estimate(ctypes.Structure):
    """A frame's channel. Its paths are the cascaded channel, or else a sum of so many `pairs` of links."""

    _fields_ = (
        ("rows", ctypes.c_int),
        ("subbands", ctypes.c_int),
        ("pairs", ctypes.c_int),
        *((name, ctypes.c_void_p) for name in ("_direct", "_cascaded", "_ap_ris", "_ris_user", "_weights")),
    )

    def __init__(self, sizes: Sizes, pairs: int, weights: Array) -> None:
        """`weights` is float32 [F, U], which several estimates may share."""
        rows, antennas, elements, subbands = sizes
        self.weights = weights
        self.direct = aligned((subbands, rows, antennas), SINGLE)
        super().__init__(rows, subbands, pairs, _direct=self.direct.ctypes.data, _weights=weights.ctypes.data)
        if not pairs:
            self.cascaded = aligned((subbands, rows, elements, antennas), SINGLE)
            self._cascaded = self.cascaded.ctypes.data

    def take(self, links: Links) -> None:
        direct, paths = links
        self.direct[...] = direct
        if isinstance(paths, Cascade):
            self.cascaded[...] = paths.gains
            return
        pairs = link_pairs(links)
        self.ap_ris = _stacked([pair.ap_ris for pair in pairs])
        self.ris_user = _stacked([pair.ris_user for pair in pairs])
        self._ap_ris = self.ap_ris.ctypes.data
        self._ris_user = self.ris_user.ctypes.data


def _stacked(links: list[Array]) -> Array:
    """A band's links are large, so one that is in single precision already is read where it lies."""
    return np.ascontiguousarray(links[0], SINGLE) if len(links) == 1 else np.array(links, SINGLE)


class FrameOutputs(ctypes.Structure):
    """The C's Outputs."""

    _fields_ = tuple((name, ctypes.c_void_p) for name in ("_theta", "_states", "_precoder", "_rates"))

    def __init__(self, sizes: Sizes, users: int) -> None:
        """The sizes count the channel's rows."""
        self.theta = np.zeros(sizes.elements, SINGLE)
        self.states = np.zeros(sizes.elements, np.uint16)
        self.precoder = aligned((sizes.subbands, sizes.antennas, sizes.users), SINGLE)
        self.rates = np.zeros((sizes.subbands, users), np.float32)
        self.arrays = self.theta, self.states, self.precoder, self.rates
        super().__init__(*(array.ctypes.data for array in self.arrays))


def link_pairs(links: Links) -> tuple[LinkPair, ...]:
    """Those whose products sum to the paths. A cascaded channel has none."""
    if isinstance(links.paths, Cascade):
        return ()
    return (links.paths,) if isinstance(links.paths, LinkPair) else links.paths.terms


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)
