"""The few calls of CUDA's runtime library that ONNX Runtime does not offer: page-locked memory, and copies to it."""

from __future__ import annotations

import ctypes
import math
import os
import weakref
from collections.abc import Iterable, Sequence
from ctypes import c_size_t, c_void_p
from functools import partial
from typing import NamedTuple

import numpy as np

from risbeam.backends import cuda_thread
from risbeam.support.arrays import Array

# The values of cudaMemcpyKind.
TO_DEVICE = 1
TO_HOST = 2


class Copy(NamedTuple):
    target: int  # addresses
    source: int
    size: int  # in bytes


class Cudart:
    """Call it on the GPU's thread. A failure raises RuntimeError, in the words that ONNX Runtime has for one."""

    def __init__(self, major: str) -> None:
        """Raises OSError if the library of this major version of CUDA is missing."""
        self.library = ctypes.CDLL(f"cudart64_{major}.dll" if os.name == "nt" else f"libcudart.so.{major}")
        self.library.cudaGetErrorString.restype = ctypes.c_char_p

    def check_devices(self) -> None:
        """This fails where the driver is too old, or sees no GPU."""
        self._check(self.library.cudaGetDeviceCount(ctypes.byref(ctypes.c_int())))

    def pinned_zeros(self, shape: Sequence[int]) -> Array:
        """A float32 array that the GPU reads and writes directly. Other memory goes through a staging buffer."""
        count = math.prod(shape)
        address = c_void_p()
        self._check(self.library.cudaMallocHost(ctypes.byref(address), c_size_t(4 * count)))
        memory = (ctypes.c_float * count).from_address(address.value or 0)
        weakref.finalize(memory, cuda_thread.post, partial(self.library.cudaFreeHost, address)).atexit = False
        array: Array = np.ctypeslib.as_array(memory).reshape(shape)
        array[...] = 0
        return array

    def copy(self, copies: Iterable[Copy], direction: int) -> None:
        """They are queued together, and waited for once."""
        for target, source, size in copies:
            addresses = c_void_p(target), c_void_p(source)
            self._check(self.library.cudaMemcpyAsync(*addresses, c_size_t(size), direction, None))
        self._check(self.library.cudaStreamSynchronize(None))

    def _check(self, status: int) -> None:
        if status:
            raise RuntimeError(f"CUDA failure {status}: {self.library.cudaGetErrorString(status).decode()}")
