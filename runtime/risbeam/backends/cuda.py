"""ONNX Runtime on CUDA, with each session's kernels captured as a CUDA graph and replayed."""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from risbeam.backends import cuda_thread
from risbeam.backends.cpu import CpuBackend, bound
from risbeam.backends.onnx_runtime import CUDA, onnxruntime, package_conflict, session_options
from risbeam.backends.session import Session
from risbeam.bundles.bundle import Bundle
from risbeam.bundles.graph_file import Plan
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, is_out_of_memory

NEEDS = "an NVIDIA GPU with its driver, onnxruntime-gpu, and the CUDA and cuDNN libraries of pip install '.[cuda]'"

Result = TypeVar("Result")


class CudaBackend(CpuBackend):
    provider = CUDA

    def __init__(self, bundle: Bundle, max_streams: int | None = None) -> None:
        """Fails now, and not in the first frame. Only a run shows that cuDNN loads."""
        super().__init__(bundle, max_streams)
        _on_device(_load_libraries)
        self.graph_session("slot", Sizes(1, 1, 1)).run()

    def graph_session(self, update: str, sizes: Sizes) -> Session:
        # This list is all that refers to the device's objects, so they are also freed on its thread.
        held: list[Session] = []
        make = super().graph_session
        _on_device(lambda: held.append(make(update, sizes)))
        run = partial(_on_device, lambda: held[0].run())
        weakref.finalize(run, cuda_thread.post, held.clear).atexit = False
        return Session(held[0].arrays, run)

    def trace(self, update: str, sizes: Sizes, inputs: dict[str, Array], runs: int) -> list[dict[str, Any]]:
        return _on_device(partial(super().trace, update, sizes, inputs, runs))

    def load(self, plan: Plan) -> Any:
        """None is shared, as a captured graph replays the addresses of one session's buffers."""
        return self.create(plan.graph.name, session_options(plan.padded))

    def create(self, name: str, options: Any) -> Any:
        options.add_session_config_entry("session.disable_cpu_ep_fallback", "1")
        # TF32 would cost the inverse its digits. A replayed graph has no nodes to trace.
        settings = {"use_tf32": "0", "enable_cuda_graph": "0" if options.enable_profiling else "1"}
        content = self.bundle.files[name]
        graph = onnxruntime().InferenceSession(content, options, providers=[(CUDA, settings)], enable_fallback=0)
        if graph.get_providers()[0] != CUDA:
            raise _unavailable("ONNX Runtime fell back to the CPU")
        return graph

    def runner(self, graph: Any, inputs: dict[str, Array], outputs: dict[str, Array]) -> Callable[[], None]:
        # These are the fixed addresses that a graph replays.
        values = {name: onnxruntime().OrtValue.ortvalue_from_numpy(x, "cuda") for name, x in (inputs | outputs).items()}
        launch = bound(graph, values, inputs)

        def run() -> None:
            for name, array in inputs.items():
                values[name].update_inplace(array)
            launch()
            for name, array in outputs.items():
                np.copyto(array, values[name].numpy())

        return run


def _on_device(work: Callable[[], Result]) -> Result:
    def guarded() -> Result | Exception:
        # A new error with no traceback, which would carry the device's objects to the caller's thread.
        try:
            return work()
        except InputError as error:
            return InputError(str(error))
        except Exception as error:
            if is_out_of_memory(error):
                return MemoryError(f"on the GPU: {error}")
            return _unavailable(f"ONNX Runtime's CUDA provider failed ({str(error).strip()})")

    result = cuda_thread.call(guarded)
    if isinstance(result, Exception):
        raise result
    return result


def _load_libraries() -> None:
    runtime = onnxruntime()
    if CUDA not in runtime.get_available_providers():
        raise _unavailable(package_conflict() or "this build of ONNX Runtime has no CUDA provider")
    if not has_driver():
        raise _unavailable("no NVIDIA driver was found")
    if hasattr(runtime, "preload_dlls"):
        with contextlib.redirect_stdout(io.StringIO()):  # it prints, and our output may be JSON
            runtime.preload_dlls()


def has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _unavailable(cause: str) -> InputError:
    return InputError(f"backend 'cuda' is not available: {cause}. It needs {NEEDS}")
