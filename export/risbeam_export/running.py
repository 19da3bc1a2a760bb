"""A bundle's graphs, run on NumPy arrays by ONNX Runtime or by whatever stands in for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from risbeam.backends.onnx_runtime import CPU, onnxruntime, session_options
from risbeam.bundles.bundle import Bundle
from risbeam.bundles.graph_file import GraphFile
from risbeam.bundles.vectors import Arrays
from risbeam.radio.sizes import Sizes
from risbeam.support.errors import reading

Graph = Callable[[Arrays], Arrays]  # from a graph's inputs to its outputs, as it takes and gives them
Graphs = Callable[[GraphFile, Sizes], Graph]  # by the file and the padded sizes


def onnx_graphs(bundle: Bundle) -> Graphs:
    @cache
    def graph(file: GraphFile, sizes: Sizes) -> Graph:
        runtime = onnxruntime()
        with reading(bundle.folder / file.name, "a graph that this ONNX Runtime can run"):
            session = runtime.InferenceSession(bundle.files[file.name], session_options(sizes), providers=[CPU])
        outputs = list(bundle.manifest.signatures[file.update].outputs)
        return lambda inputs: dict(zip(outputs, session.run(outputs, inputs), strict=True))

    return graph


def solve(
    bundle: Bundle, graphs: Graphs, update: str, sizes: Sizes, example: Arrays, max_streams: int | None = None
) -> Arrays:
    """The example's inputs with the graph's outputs, padded as the runtime pads them."""
    manifest = bundle.manifest
    plan = bundle.plan(update, sizes, max_streams)
    signature = manifest.signatures[update]
    buffers = signature.buffers(manifest.lengths(plan.padded))
    arrays = signature.views(buffers, manifest.lengths(sizes))
    for name in signature.inputs:
        arrays[name][...] = example[name]
    inputs = {name: buffers[name] for name in signature.inputs} | plan.limits
    for name, result in graphs(plan.graph, plan.padded)(inputs).items():
        buffers[name][...] = result
    return arrays
