"""The library that `risbeam compile` built, through ctypes."""

from __future__ import annotations

import ctypes
from functools import partial
from typing import Any

import numpy as np

from risbeam.backends.session import Backend, Session
from risbeam.bundles.bundle import Bundle
from risbeam.bundles.manifest import function_name
from risbeam.bundles.processor import mismatch
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.text import shell_operand


def pointer(array: Array) -> Any:
    """ctypes passes a byref quickest, and it keeps its array alive."""
    return ctypes.byref(ctypes.c_char.from_buffer(array.data))


class NativeBackend(Backend):
    provider = "native"

    def __init__(self, bundle: Bundle, max_streams: int | None = None) -> None:
        super().__init__(bundle, max_streams)
        build = self.manifest.native
        if build is None:
            command = self._command("--antennas M --users K --elements N")
            raise InputError(f"backend 'native' needs a compiled bundle, and {bundle.name} is not one. {command}")
        self.build, self.sizes, path = build, build.sizes, bundle.folder.resolve() / build.library
        rebuild = self._command(self.sizes.flags())
        if reason := mismatch(build.machine, build.features):
            raise InputError(f"{path} was built for another processor: {reason}. {rebuild}")
        self.designed = self.manifest.design_sizes(self.sizes)
        try:
            self.library = ctypes.CDLL(str(path))
            stated = list((ctypes.c_int * 4).in_dll(self.library, f"{build.prefix}_sizes"))
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be loaded on this system: {error}. {rebuild}") from error
        has_band = hasattr(self.library, f"{build.prefix}_{function_name('frame', self.designed.subbands)}")
        if stated != [build.users, build.antennas, build.elements, self.manifest.estimates] or not has_band:
            raise InputError(f"{path} was built for other sizes than its manifest states. {rebuild}")

    def size(self, name: str) -> int:
        """One of the library's size_t constants, by its name after the prefix."""
        return ctypes.c_size_t.in_dll(self.library, f"{self.build.prefix}_{name}").value

    def function(self, name: str) -> Any:
        """Likewise one of its functions."""
        return getattr(self.library, f"{self.build.prefix}_{name}")

    def designs_on(self, subbands: int) -> bool:
        return super().designs_on(subbands) and subbands <= self.sizes.subbands

    def design_sizes(self, sizes: Sizes) -> Sizes:
        self.bundle.check_band(sizes.subbands)
        self.check_sizes(sizes)
        subbands = self.designed.subbands if sizes.subbands > 1 else 1
        return sizes._replace(users=min(sizes.users, self.designed.users), subbands=subbands)

    def slot_block(self, sizes: Sizes) -> int:
        return 1

    def graph_session(self, update: str, sizes: Sizes) -> Session:
        if update == "slot":
            sizes = sizes._replace(elements=self.sizes.elements)
        self.check_sizes(sizes)
        users = self.designed.users if update == "frame" else self.sizes.users
        signature = self.manifest.signatures[update]
        buffers = signature.buffers(self.manifest.lengths(sizes._replace(users=users)))
        name = function_name(update, sizes.subbands)
        floats = self.size("workspace_floats" if sizes.subbands == 1 else f"{name}_workspace_floats")
        workspace = np.zeros(floats, np.float32)
        function = self.function(name)
        function.restype = None
        pointers = map(pointer, (*buffers.values(), workspace))
        return Session(signature.views(buffers, self.manifest.lengths(sizes)), partial(function, *pointers))

    def check_sizes(self, sizes: Sizes) -> None:
        """The users and the subbands may be fewer than were compiled."""
        most = self.sizes
        needed = sizes._replace(users=max(sizes.users, most.users), subbands=max(sizes.subbands, most.subbands))
        if needed != most:
            command = self._command(needed.flags())
            raise InputError(f"{self.bundle.name} is compiled for {most}, not for {sizes}. {command}")

    def _command(self, flags: str) -> str:
        return f"To compile one: risbeam compile {shell_operand(self.bundle.name)} {flags} --out BUNDLE"
