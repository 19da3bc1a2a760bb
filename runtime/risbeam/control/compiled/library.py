"""One C controller: its memory, and its two updates bound to their arguments."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from risbeam.backends.native import NativeBackend, pointer
from risbeam.control.compiled.structs import CallTerms, Estimate, FrameOutputs, Options, Report, SlotArrays, aligned
from risbeam.radio.surface import Surface
from risbeam.radio.whitening import PLAUSIBLE_DB, warn_of_units
from risbeam.support.errors import InputError

LEAST_PLAUSIBLE_SNR, MOST_PLAUSIBLE_SNR = (10 ** (db / 10) for db in PLAUSIBLE_DB)

Update = Callable[[], int]  # runs on what its arguments hold by then, and returns the C's status


class CController:
    takes_history = True  # whether it designs θ on a pooled estimate

    def __init__(self, backend: NativeBackend, surface: Surface, hold: float, per_antenna: bool) -> None:
        self.backend = backend
        self.memory = aligned((backend.size("controller_bytes"),), np.dtype(np.uint8))
        self.kept = self.memory[: backend.size("kept_bytes")]  # what lasts from call to call
        self.report = Report.from_buffer(self.memory.data)
        max_streams = backend.max_streams or backend.sizes.users
        options = Options(surface, hold, max_streams, per_antenna)
        self.check(self.bound("init", ctypes.byref(options))())

    def bound(self, name: str, *arguments: Any) -> Update:
        """A function of the C's, on this controller and these arguments."""
        return partial(self.backend.function(name), pointer(self.memory), *arguments)

    def slot_update(self, terms: CallTerms, arrays: SlotArrays) -> Update:
        return self.bound("serve_slot", ctypes.byref(terms), ctypes.byref(arrays))

    def frame_update(self, terms: CallTerms, present: Estimate, pooled: Estimate, outputs: FrameOutputs) -> Update:
        """θ is designed on `pooled`, which may be `present` itself."""
        return self.bound("serve_frame", *map(ctypes.byref, (terms, present, pooled, outputs)))

    def warn_of_units(self) -> None:
        """After an update."""
        best_snr = self.report.best_snr
        if not LEAST_PLAUSIBLE_SNR <= best_snr <= MOST_PLAUSIBLE_SNR:
            warn_of_units(best_snr)

    def check(self, status: int) -> None:
        if status != 0:
            text = self.backend.function("status_text")
            text.restype = ctypes.c_char_p
            raise InputError(f"the compiled controller refuses this: {text(status).decode()}")
