"""What serves a controller's slots, and what serves its frames. This is settled once, when it is made."""

from __future__ import annotations

from typing import NamedTuple

from risbeam.backends.native import NativeBackend
from risbeam.backends.session import Backend
from risbeam.bundles.manifest import INTERFACE
from risbeam.control.calls import Slots
from risbeam.control.compiled.frames import CompiledFrames, serves_frames
from risbeam.control.compiled.library import CController
from risbeam.control.compiled.older import Release2Controller, Release3Controller, SlotsInPieces
from risbeam.control.compiled.slots import CompiledSlots
from risbeam.control.frames import PythonFrames
from risbeam.control.network import FrameNetwork
from risbeam.control.sessions import cached_sessions
from risbeam.control.slots import PythonSlots
from risbeam.radio.surface import Surface

# By the version of a library's private interface. One of version 1 has the bare networks alone.
LIBRARIES: dict[int, tuple[type[CController], type[CompiledSlots]]] = {
    2: (Release2Controller, SlotsInPieces),
    3: (Release3Controller, SlotsInPieces),
    INTERFACE: (CController, CompiledSlots),
}


class Sides(NamedTuple):
    slots: Slots
    frames: PythonFrames | CompiledFrames


def open_sides(backend: Backend, surface: Surface, history: int, hold: float, per_antenna: bool) -> Sides:
    """The C controller if there is one and it can, or else Python around the back end's graphs."""
    sessions = cached_sessions(backend)
    network = FrameNetwork(backend, sessions, surface)
    if not isinstance(backend, NativeBackend) or backend.build.interface not in LIBRARIES:
        python_slots = PythonSlots(sessions, backend.manifest, backend.max_streams)
        return Sides(python_slots, PythonFrames(network, python_slots, history, hold))

    open_controller, open_slots = LIBRARIES[backend.build.interface]
    if serves_frames(backend, surface) and (history == 1 or open_controller.takes_history):
        c = open_controller(backend, surface, hold, per_antenna)
        return Sides(open_slots(c, per_antenna), CompiledFrames(c, surface, history, per_antenna))
    no_surface = Surface(bits=None, levels=None, groups=None, shrink=True)  # as this C serves slots alone
    slots = open_slots(open_controller(backend, no_surface, 0, per_antenna), per_antenna)
    return Sides(slots, PythonFrames(network, slots, history, hold))
