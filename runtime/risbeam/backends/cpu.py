"""ONNX Runtime on the CPU, with one static-shape session for each size."""

from __future__ import annotations

import json
import tempfile
from contextlib import AbstractContextManager
from functools import lru_cache
from pathlib import Path
from typing import Any

from risbeam.backends.onnx_runtime import CPU, bound, check_shapes, onnxruntime, session_options
from risbeam.backends.session import Backend, Session
from risbeam.bundles.graph_file import Plan
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.errors import reading

BLOCK_WORK = 64 * 4**3  # a slot graph's subbands times the size of its tensors. Larger ones leave the cache
MIN_BLOCK = 4
MAX_BLOCK = 64
SHARED_GRAPHS = 64  # the most recently opened, which outlast their controllers


class CpuBackend(Backend):
    provider = CPU

    def graph_session(self, update: str, sizes: Sizes) -> Session:
        plan = self.plan(update, sizes)
        with self._reading(plan):
            graph = _shared_graph(self.bundle.files[plan.graph.name], plan.padded)
        return self._bind(graph, plan, sizes)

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
            with self._reading(plan):
                graph = _cpu_graph(self.bundle.files[plan.graph.name], options)
            session = self._bind(graph, plan, sizes)
            for name in self.manifest.signatures[update].inputs:
                session.arrays[name][...] = inputs[name][: len(session.arrays[name])]
            for _ in range(1 + runs):
                session.run()
            events = json.loads(Path(graph.end_profiling()).read_bytes())
        began = sorted(event["ts"] for event in events if event["name"] == "model_run")[-runs]
        return [event for event in events if event["ts"] >= began]

    def _reading(self, plan: Plan) -> AbstractContextManager[None]:
        return reading(self.bundle.folder / plan.graph.name, "a graph that this ONNX Runtime can run")

    def _bind(self, graph: Any, plan: Plan, sizes: Sizes) -> Session:
        signature = self.manifest.signatures[plan.graph.update]
        buffers = signature.buffers(self.manifest.lengths(plan.padded)) | plan.limits
        check_shapes(graph, {name: list(array.shape) for name, array in buffers.items()}, self.bundle, plan)
        # These values share the buffers' memory, and keep them alive.
        values = {name: onnxruntime().OrtValue.ortvalue_from_numpy(x) for name, x in buffers.items()}
        return Session(signature.views(buffers, self.manifest.lengths(sizes)), bound(graph, values, signature.outputs))


def _cpu_graph(content: bytes, options: Any) -> Any:
    return onnxruntime().InferenceSession(content, options, providers=[CPU], enable_fallback=0)


@lru_cache(maxsize=SHARED_GRAPHS)
def _shared_graph(content: bytes, sizes: Sizes) -> Any:
    """Making one takes as long as a thousand runs, so all controllers share it. Each binds its own buffers."""
    return _cpu_graph(content, session_options(sizes))
