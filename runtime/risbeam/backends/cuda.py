"""ONNX Runtime on CUDA. A graph's kernels are captured once as a CUDA graph, and each call is one launch of that.

A capture is slow, and other CUDA work in the process is unsafe during it. So calls are padded to a few graphs.
"""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from risbeam.backends import cuda_faults, cuda_thread
from risbeam.backends.cuda_faults import unavailable
from risbeam.backends.cudart import TO_DEVICE, TO_HOST, Copy, Cudart
from risbeam.backends.onnx_runtime import CUDA, bound, check_shapes, onnxruntime, package_conflict, session_options
from risbeam.backends.session import Backend, Session
from risbeam.bundles.bundle import Bundle
from risbeam.bundles.graph_file import Plan, next_rung
from risbeam.bundles.signature import FULL_AXES
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, is_out_of_memory

PADDED_USERS = [8, 16, 32, 64]  # of a slot graph that takes any number
LAUNCH_WORK = 1024 * 64**2  # a slot graph's subbands times the square of its users, which bounds its memory
KEPT_GRAPHS = 64  # the latest that a controller has captured
SETTINGS = {"use_tf32": "0", "enable_cuda_graph": "1"}  # TF32 would cost the inverse its digits

Result = TypeVar("Result")


@dataclass
class DeviceGraph:
    """One graph at one padded size, with its arrays on the host and on the GPU."""

    plan: Plan
    antennas: int  # of its calls. Those that pad them stay zero
    buffers: dict[str, Array]  # on the host, and page-locked
    addresses: dict[str, int]  # on the GPU
    # This list is all that refers to ONNX Runtime's objects, so that they are freed on the GPU's thread too.
    launcher: list[Callable[[], None]]

    def serves(self, plan: Plan, antennas: int) -> bool:
        """A slot's subbands are independent, so a wider band's graph serves a narrower one."""
        spare_subbands = self.plan.padded.subbands - plan.padded.subbands
        is_wide_enough = spare_subbands >= 0 if plan.graph.update == "slot" else spare_subbands == 0
        is_alike = self.plan.padded[:3] == plan.padded[:3] and self.plan.graph == plan.graph
        return is_alike and is_wide_enough and self.antennas == antennas


class CudaBackend(Backend):
    provider = CUDA

    def __init__(self, bundle: Bundle, max_streams: int | None = None) -> None:
        """Fails now, and not in the first frame. Only a run shows that cuDNN loads."""
        super().__init__(bundle, max_streams)
        self.graphs: deque[DeviceGraph] = deque(maxlen=KEPT_GRAPHS)
        _check_provider()
        self.unloaded = _on_device([], _preload_libraries)
        self.cudart = _on_device(self.unloaded, _open_cudart)
        self.graph_session("slot", Sizes(1, 1, 1)).run()

    def plan(self, update: str, sizes: Sizes) -> Plan:
        plan = super().plan(update, sizes)
        if plan.graph.users:
            return plan
        padded = plan.padded._replace(users=next_rung(PADDED_USERS, plan.padded.users))
        block = _launch_subbands(padded.users)
        if block < 2 * padded.subbands:  # as each part of a split band is. Its graph must serve any narrower band
            padded = padded._replace(subbands=max(block, padded.subbands))
        return plan._replace(padded=padded)

    def slot_block(self, sizes: Sizes) -> int:
        if not self.manifest.signatures["slot"].has("F"):
            return 1
        return _launch_subbands(self.plan("slot", sizes).padded.users)

    def warmed_users(self, users: int) -> range:
        return range(1, users + 1)

    def graph_session(self, update: str, sizes: Sizes) -> Session:
        plan = self.plan(update, sizes)
        graph = self._graph_for(plan, sizes.antennas)
        signature = self.manifest.signatures[update]
        of_all_users = self.manifest.lengths(sizes._replace(users=plan.padded.users))
        padded = signature.views(graph.buffers, of_all_users)
        absent_users = [
            padded[name].swapaxes(0, FULL_AXES[name].index("K"))[sizes.users :] for name in signature.inputs
        ]

        def sized(name: str) -> tuple[int, int, int]:
            """An array's addresses on the GPU and on the host, and its bytes up to this call's last subband."""
            array = graph.buffers[name]
            used = array[: sizes.subbands] if signature.axes.get(name, "").startswith("F") else array
            return graph.addresses[name], array.ctypes.data, used.nbytes

        uploads = [Copy(*sized(name)) for name in (*signature.inputs, *plan.limits)]
        downloads = [Copy(host, device, size) for device, host, size in map(sized, signature.outputs)]
        cudart = self.cudart

        def run() -> None:
            for rows in absent_users:  # a call with more users has written there
                rows[...] = 0
            for name, limit in plan.limits.items():
                graph.buffers[name][...] = limit
            cudart.copy(uploads, TO_DEVICE)
            graph.launcher[0]()
            cudart.copy(downloads, TO_HOST)

        arrays = signature.views(graph.buffers, self.manifest.lengths(sizes))
        return Session(arrays, partial(_on_device, self.unloaded, run))

    def _graph_for(self, plan: Plan, antennas: int) -> DeviceGraph:
        if serving := [graph for graph in self.graphs if graph.serves(plan, antennas)]:
            return min(serving, key=lambda graph: graph.plan.padded.subbands)
        graph = _on_device(self.unloaded, partial(self._new_graph, plan, antennas))
        self.graphs.append(graph)
        return graph

    def _new_graph(self, plan: Plan, antennas: int) -> DeviceGraph:
        """Its first run captures it."""
        session = _cuda_session(self.bundle.files[plan.graph.name], plan.padded)
        signature = self.manifest.signatures[plan.graph.update]
        shapes = signature.shapes(self.manifest.lengths(plan.padded))
        shapes |= {name: list(limit.shape) for name, limit in plan.limits.items()}
        check_shapes(session, shapes, self.bundle, plan)
        buffers = {name: self.cudart.pinned_zeros(shape) for name, shape in shapes.items()}
        values = {name: onnxruntime().OrtValue.ortvalue_from_numpy(x, "cuda") for name, x in buffers.items()}
        addresses = {name: value.data_ptr() for name, value in values.items()}
        launcher = [bound(session, values, signature.outputs)]
        graph = DeviceGraph(plan, antennas, buffers, addresses, launcher)
        weakref.finalize(graph, cuda_thread.post, launcher.clear).atexit = False
        return graph


def _cuda_session(content: bytes, sizes: Sizes) -> Any:
    options = session_options(sizes)
    options.add_session_config_entry("session.disable_cpu_ep_fallback", "1")  # this refuses any node on the CPU
    return onnxruntime().InferenceSession(content, options, providers=[(CUDA, SETTINGS)], enable_fallback=0)


def _on_device(unloaded: list[str], work: Callable[[], Result]) -> Result:
    """`unloaded` has the loader's messages about libraries, which may explain a failure."""

    def guarded() -> Result | Exception:
        # A new error with no traceback, which would carry the device's objects to the caller's thread.
        try:
            return work()
        except InputError as error:
            return InputError(str(error))
        except Exception as error:
            if is_out_of_memory(error):
                return MemoryError(f"on the GPU: {error}")
            return unavailable(cuda_faults.diagnosis(error, unloaded))

    result = cuda_thread.call(guarded)
    if isinstance(result, Exception):
        raise result
    return result


def _check_provider() -> None:
    if CUDA not in onnxruntime().get_available_providers():
        repair = "With an NVIDIA GPU, run: pip uninstall -y onnxruntime && pip install onnxruntime-gpu"
        raise unavailable(package_conflict() or f"this build of ONNX Runtime has no CUDA provider. {repair}")
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        raise unavailable("no NVIDIA driver was found. It needs an NVIDIA GPU, with the system's driver") from None


def _preload_libraries() -> list[str]:
    """From NVIDIA's wheels, where they are installed. Returns the loader's messages about those that failed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if hasattr(onnxruntime(), "preload_dlls"):
            onnxruntime().preload_dlls()
    return cuda_faults.unloaded_libraries(printed.getvalue())


def _open_cudart() -> Cudart:
    version = getattr(onnxruntime(), "cuda_version", "") or "12"  # the builds for CUDA 12 before 1.21 do not say
    cudart = Cudart(version.partition(".")[0])
    cudart.check_devices()
    return cudart


def _launch_subbands(users: int) -> int:
    """The most that one launch of a slot graph takes."""
    return LAUNCH_WORK // users**2
