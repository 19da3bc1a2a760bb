"""Importing ONNX Runtime, and what its sessions share on every provider."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Container
from importlib import metadata
from typing import Any

from risbeam.bundles.bundle import Bundle
from risbeam.bundles.graph_file import Plan
from risbeam.radio.sizes import Sizes
from risbeam.support.errors import InputError, is_out_of_memory

CPU = "CPUExecutionProvider"
CUDA = "CUDAExecutionProvider"
LARGE = 2**19  # entries of a frame's channel, from which memory matters more than a node's overhead


def onnxruntime() -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # a controller calls no one
    try:
        import onnxruntime

        onnxruntime.InferenceSession  # noqa: B018 - a half-removed package imports, but is empty
    except (ImportError, AttributeError) as error:
        repair = package_conflict() or "Install onnxruntime, or use a compiled bundle with backend 'native'"
        raise InputError(f"ONNX Runtime cannot be imported: {error}. {repair}") from error
    return onnxruntime


def installed_packages() -> dict[str, str]:
    """The distributions that provide ONNX Runtime, with their versions."""
    flavours = ("", "-gpu", "-directml", "-openvino", "-qnn", "-rocm", "-migraphx", "-training")
    found = (next(iter(metadata.distributions(name=f"onnxruntime{flavour}")), None) for flavour in flavours)
    return {package.name.replace("_", "-"): package.version for package in found if package}


def package_conflict() -> str | None:
    if len(names := list(installed_packages())) < 2:
        return None
    return (
        f"{' and '.join(names)} are installed together and overwrite each other's files. "
        f"To repair: pip uninstall -y {' '.join(names)} && pip install {names[1]}"
    )


def session_options(sizes: Sizes) -> Any:
    options = onnxruntime().SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_reuse = False  # the memory pattern reuses buffers anyway, and is a little quicker alone
    # A large session frees each tensor after its last use. The arena would keep its first run's beside the pattern.
    options.enable_cpu_mem_arena = options.enable_mem_pattern = math.prod(sizes) < LARGE
    options.log_severity_level = 4  # errors are raised, and need not be logged too
    # It would push a transpose through the reshapes after it, which copies it and makes it a slower kind.
    options.add_session_config_entry("optimization.disable_specified_optimizers", "TransposeOptimizer")
    # Fixed sizes fold all shape arithmetic away, which CUDA graphs need too.
    for axis, length in zip("KMNF", sizes, strict=True):
        options.add_free_dimension_override_by_name(axis, length)
    return options


def check_shapes(session: Any, shapes: dict[str, list[int]], bundle: Bundle, plan: Plan) -> None:
    """The shapes are those that the manifest gives the graph's inputs and outputs."""
    if {x.name: x.shape for x in (*session.get_inputs(), *session.get_outputs())} != shapes:
        raise InputError(f"{bundle.folder} is damaged: its {plan.graph.update} graph does not match its manifest")


def bound(session: Any, values: dict[str, Any], outputs: Container[str]) -> Callable[[], None]:
    """A run of the graph on these OrtValues, by name."""
    binding = session.io_binding()
    inputs = [name for name in values if name not in outputs]
    for name, value in values.items():
        if name in inputs:
            binding.bind_ortvalue_input(name, value)
        else:
            binding.bind_ortvalue_output(name, value)

    def run() -> None:
        try:
            session.run_with_iobinding(binding)
        except Exception as error:
            if is_out_of_memory(error):
                shapes = ", ".join(f"{name} {values[name].shape()}" for name in inputs)
                raise MemoryError(f"ONNX Runtime has no room for a graph of {shapes}") from None
            raise

    return run
