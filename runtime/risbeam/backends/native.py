"""The library that `risbeam compile` built, through ctypes."""

from __future__ import annotations

import ctypes
from functools import partial
from typing import Any

import numpy as np

from risbeam.backends.session import Backend, Session
from risbeam.bundles.bundle import Bundle
from risbeam.bundles.manifest import INTERFACE
from risbeam.bundles.processor import mismatch
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.text import shell_operand

FIRST_STATED_INTERFACE = 4  # earlier libraries do not state theirs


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
        self.build = build
        self.sizes = build.sizes
        self.designed = self.manifest.design_sizes(self.sizes)
        self.path = bundle.folder.resolve() / build.library
        if reason := mismatch(build.machine, build.features):
            raise self._unusable(f"was built for another processor: {reason}")
        try:
            self.library = ctypes.CDLL(str(self.path))
            stated_sizes = list((ctypes.c_int * 4).in_dll(self.library, f"{build.prefix}_sizes"))
        except (OSError, ValueError) as error:
            raise self._unusable(f"cannot be loaded on this system: {error}") from error
        if stated_sizes != [build.users, build.antennas, build.elements, self.manifest.estimates]:
            raise self._unusable("was built for other sizes than its manifest states")
        self._check_interface()

    def _check_interface(self) -> None:
        """Calling a library by another version's private functions could write anywhere."""
        interface = self.build.interface
        if self.has("interface"):
            is_known = self.size("interface") == interface <= INTERFACE
        else:
            is_known = interface < FIRST_STATED_INTERFACE
        if not is_known:
            raise self._unusable("was built for another release of risbeam than this one can call")

    def _unusable(self, fault: str) -> InputError:
        return InputError(f"{self.path} {fault}. {self._command(self.sizes.flags())}")

    def has(self, name: str) -> bool:
        """Whether the library has this name after its prefix."""
        return hasattr(self.library, f"{self.build.prefix}_{name}")

    def size(self, name: str) -> int:
        """One of the library's size_t constants, by its name after the prefix."""
        return ctypes.c_size_t.in_dll(self.library, f"{self.build.prefix}_{name}").value

    def function(self, name: str) -> Any:
        """Likewise one of its functions."""
        return getattr(self.library, f"{self.build.prefix}_{name}")

    def designs_on(self, subbands: int) -> bool:
        return super().designs_on(subbands) and subbands <= self.sizes.subbands

    def check_frame(self, sizes: Sizes) -> None:
        self.bundle.check_band(sizes.subbands)
        self.check_sizes(sizes)

    def slot_block(self, sizes: Sizes) -> int:
        return 1

    def graph_session(self, update: str, sizes: Sizes) -> Session:
        if update == "slot":
            sizes = sizes._replace(elements=self.sizes.elements)
        self.check_sizes(sizes)
        users = self.designed.users if update == "frame" else self.sizes.users
        signature = self.manifest.signatures[update]
        buffers = signature.buffers(self.manifest.lengths(sizes._replace(users=users)))
        # Only the test vector of a library from before interface 4 has a frame on several subbands.
        name = update if sizes.subbands == 1 else f"{update}_on_{sizes.subbands}_subbands"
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
