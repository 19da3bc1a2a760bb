"""One C controller: its memory, and its functions bound to buffers that last."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from risbeam.backends.native import NativeBackend, pointer
from risbeam.control.budget import Budget
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import PLAUSIBLE_DB, warn_of_units
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

SINGLE, DOUBLE, REAL = np.dtype(np.complex64), np.dtype(np.complex128), np.dtype(float)
LEAST_SNR, MOST_SNR = (10 ** (db / 10) for db in PLAUSIBLE_DB)
MOST_GAIN = 1e10  # of the amplitude gains that the C is given, so that any channel can be rescaled to suit them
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


class Report(ctypes.Structure):
    """The first fields of a controller's memory."""

    _fields_ = (("wsr", ctypes.c_double), ("best_snr", ctypes.c_double))


class Buffers(NamedTuple):
    """One of the C's updates at one size."""

    run: Callable[[], int]  # returns the status
    links: list[Array]  # complex64, in the order of the function's arguments
    weights: Array
    outputs: list[Array]


class CController:
    """Its powers are set once. A call with others has its channel rescaled instead, so that it leaves no trace."""

    def __init__(
        self, backend: NativeBackend, budget: Budget, surface: Surface | None, hold: float, per_antenna: bool
    ) -> None:
        """With no surface, it serves slots alone."""
        self.backend, self.capacity = backend, backend.sizes
        is_moderate = budget.gains.min() > 1 / MOST_GAIN and budget.gains.max() < MOST_GAIN
        self.budget = budget if is_moderate else Budget(30, 30, budget.trusted_snr)
        self.memory = aligned((backend.size("controller_bytes"),), np.dtype(np.uint8))
        self.kept = self.memory[: backend.size("kept_bytes")]
        self.report = Report.from_buffer(self.memory.data)

        max_streams = backend.max_streams or self.capacity.users  # for 0, release 3's libraries stop at 16
        # The options hold addresses, so the arrays have names until the C has copied them.
        options = Options(self.budget.power_dbm.item(), hold=hold, max_streams=max_streams)
        options.per_antenna = per_antenna
        noise = np.resize(self.budget.noise_dbm, self.capacity.users).astype(np.float32)
        options.user_noise_dbm = noise.ctypes.data
        if surface and surface.table:
            levels = surface.table.levels.astype(SINGLE)
            options.levels = levels.ctypes.data
            options.level_count = len(levels)
        if surface and surface.group_of is not None:
            groups = surface.group_of.astype(np.uint16)
            options.groups = groups.ctypes.data
        self.check(self.bound("init", ctypes.byref(options))())

    def bound(self, name: str, *arguments: Any) -> Callable[[], int]:
        """A function of the C's, on this controller and these arguments."""
        return partial(self.backend.function(name), pointer(self.memory), *arguments)

    def buffers(
        self,
        name: str,
        subbands: int,
        terminals: Terminals,
        link_shapes: list[tuple[int, ...]],
        outputs: list[Array],
        *last_arguments: Any,
    ) -> Buffers:
        """For an update whose links have these shapes on each subband. W and the rates follow its other outputs."""
        links = [aligned((subbands, *shape), SINGLE) for shape in link_shapes]
        weights = np.zeros((subbands, terminals.users), np.float32)
        precoder = aligned((subbands, self.capacity.antennas, terminals.rows), SINGLE)
        outputs = [*outputs, precoder, np.zeros_like(weights)]
        arrays = map(pointer, (*links, weights, *outputs))
        return Buffers(self.bound(name, terminals.users, subbands, *arrays, *last_arguments), links, weights, outputs)

    def check(self, status: int) -> None:
        if status:
            text = self.backend.function("status_text")
            text.restype = ctypes.c_char_p
            raise InputError(f"the compiled controller refuses this: {text(status).decode()}")

    def warn_of_units(self) -> None:
        if not LEAST_SNR <= self.report.best_snr <= MOST_SNR:
            warn_of_units(self.report.best_snr)


def antenna_counts(terminals: Terminals) -> Any:
    """As a C array of int."""
    return (ctypes.c_int * terminals.users)(*terminals.counts)


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)
