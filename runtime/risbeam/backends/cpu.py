"""ONNX Runtime on the CPU, with one static-shape session for each size."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import lru_cache
from pathlib import Path
from typing import Any

from risbeam.backends.onnx_runtime import CPU, onnxruntime, session_options
from risbeam.backends.session import Backend, Session
from risbeam.bundles.graph_file import Plan
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError, is_out_of_memory, reading

BLOCK_WORK = 64 * 4**3  # a slot graph's subbands times the size of its tensors. Larger ones leave the cache
MIN_BLOCK = 4
MAX_BLOCK = 64
SHARED_GRAPHS = 64  # the most recently opened, which outlast their controllers


class CpuBackend(Backend):
    provider = CPU

    def graph_session(self, update: str, sizes: Sizes) -> Session:
        plan = self.plan(update, sizes)
        return self.bind(self.load(plan), update, sizes)

    def slot_block(self, sizes: Sizes) -> int:
        if not self.manifest.signatures["slot"].has("F"):
            return 1
        graph = self.plan("slot", sizes).graph
        work = sizes.users * graph.steps // 4 if graph.steps else sizes.users**3
        return min(max(BLOCK_WORK // work, MIN_BLOCK), MAX_BLOCK)

    def trace(self, update: str, sizes: Sizes, inputs: dict[str, Array], runs: int) -> list[dict[str, Any]]:
        """Chrome trace events of so many runs of a graph, after one that warms it up."""
        with tempfile.TemporaryDirectory() as folder:
            plan = self.plan(update, sizes)
            options = session_options(plan.padded)
            options.enable_profiling = True
            options.profile_file_prefix = str(Path(folder, update))
            graph = self.create(plan.graph.name, options)
            session = self.bind(graph, update, sizes)
            for name in self.manifest.signatures[update].inputs:
                session.arrays[name][...] = inputs[name][: len(session.arrays[name])]
            for _ in range(1 + runs):
                session.run()
            events = json.loads(Path(graph.end_profiling()).read_bytes())
        began = sorted(event["ts"] for event in events if event["name"] == "model_run")[-runs]
        return [event for event in events if event["ts"] >= began]

    def load(self, plan: Plan) -> Any:
        """An InferenceSession, which all controllers of the process share."""
        with self._reading(plan.graph.name):
            return _shared_graph(self.bundle.files[plan.graph.name], plan.padded)

    def create(self, name: str, options: Any) -> Any:
        """An InferenceSession of the caller's own."""
        with self._reading(name):
            return _cpu_graph(self.bundle.files[name], options)

    def _reading(self, name: str) -> AbstractContextManager[None]:
        return reading(self.bundle.folder / name, "a graph that this ONNX Runtime can run")

    def bind(self, graph: Any, update: str, sizes: Sizes) -> Session:
        signature = self.manifest.signatures[update]
        plan = self.plan(update, sizes)
        buffers = signature.buffers(self.manifest.lengths(plan.padded)) | plan.limits
        declared = {x.name: x.shape for x in (*graph.get_inputs(), *graph.get_outputs())}
        if declared != {name: list(array.shape) for name, array in buffers.items()}:
            raise InputError(f"{self.bundle.folder} is damaged: its {update} graph does not match its manifest")
        inputs = {name: buffers[name] for name in (*signature.inputs, *plan.limits)}
        outputs = {name: buffers[name] for name in signature.outputs}
        return Session(signature.views(buffers, self.manifest.lengths(sizes)), self.runner(graph, inputs, outputs))

    def runner(self, graph: Any, inputs: dict[str, Array], outputs: dict[str, Array]) -> Callable[[], None]:
        # These values share the buffers' memory, and keep them alive.
        values = {name: onnxruntime().OrtValue.ortvalue_from_numpy(x) for name, x in (inputs | outputs).items()}
        return bound(graph, values, inputs)


def _cpu_graph(content: bytes, options: Any) -> Any:
    return onnxruntime().InferenceSession(content, options, providers=[CPU], enable_fallback=0)


@lru_cache(maxsize=SHARED_GRAPHS)
def _shared_graph(content: bytes, sizes: Sizes) -> Any:
    """Making one takes as long as a thousand runs. Threads may run it at once, as each binds its own buffers."""
    return _cpu_graph(content, session_options(sizes))


def bound(graph: Any, values: dict[str, Any], inputs: dict[str, Array]) -> Callable[[], None]:
    """A run of the graph on these OrtValues, of which the others than `inputs` are its outputs."""
    binding = graph.io_binding()
    for name, value in values.items():
        if name in inputs:
            binding.bind_ortvalue_input(name, value)
        else:
            binding.bind_ortvalue_output(name, value)

    def run() -> None:
        try:
            graph.run_with_iobinding(binding)
        except Exception as error:
            if is_out_of_memory(error):
                shapes = ", ".join(f"{name} {values[name].shape()}" for name in inputs)
                raise MemoryError(f"ONNX Runtime has no room for a graph of {shapes}") from None
            raise

    return run
