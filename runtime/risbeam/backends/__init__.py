"""What runs a bundle's graphs."""

from __future__ import annotations

from collections.abc import Callable

from risbeam.backends.cpu import CpuBackend
from risbeam.backends.cuda import CudaBackend
from risbeam.backends.native import NativeBackend
from risbeam.backends.session import Backend
from risbeam.bundles.bundle import Bundle
from risbeam.support.errors import InputError

BACKENDS: dict[str, Callable[[Bundle, int | None], Backend]] = {
    "cpu": CpuBackend,
    "cuda": CudaBackend,
    "native": NativeBackend,
}


def open_backend(name: str, bundle: Bundle, max_streams: int | None = None) -> Backend:
    if not isinstance(name, str) or name not in BACKENDS:
        raise InputError(f"backend must be one of {', '.join(BACKENDS)}, not {name!r}")
    return BACKENDS[name](bundle, max_streams)
