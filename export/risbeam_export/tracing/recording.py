"""The torch calls that a function makes on its inputs, and which of their numbers depend on a free length."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

# Each free axis's length in the two runs. They are distinct primes, so a product of them names its factors.
PROBES = {"F": (3, 5), "K": (13, 17), "M": (7, 11), "N": (53, 59)}
DESCRIPTIONS = {"shape", "size", "ndim", "dim", "dtype", "device", "requires_grad", "numel", "__len__"}


class TracingError(NotImplementedError):
    """The function does something that its graph would not."""


class Free(NamedTuple):
    """A whole number that depends on the free lengths, as it was in each run."""

    first: int
    second: int

    def factors(self) -> tuple[int, tuple[str, ...]] | None:
        """The number as a constant times the lengths of some free axes, if it is one."""
        for axes in (axes for count in range(len(PROBES)) for axes in combinations(PROBES, count + 1)):
            first, second = (prod(PROBES[axis][run] for axis in axes) for run in range(2))
            if self.first % first == 0 and self.first * second == self.second * first:
                return self.first // first, axes
        return None


Size = int | Free


@dataclass(frozen=True)
class Traced:
    """A tensor that depends on an input."""

    key: str | int  # an input's name, or a serial number
    shape: tuple[Size, ...]


class Call(NamedTuple):
    """Tensors among the arguments are `Traced`, or NumPy arrays where they are constant."""

    name: str
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    results: tuple[Traced, ...]


class Recording(NamedTuple):
    inputs: dict[str, Traced]
    calls: list[Call]
    outputs: dict[str, Any]


class Recorder(TorchFunctionMode):
    def __init__(self, inputs: Mapping[str, Tensor]) -> None:
        super().__init__()
        self.traced = {tensor: Traced(name, tuple(tensor.shape)) for name, tensor in inputs.items()}  # by identity
        self.calls: list[Call] = []
        self.serial = 0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.__self__.__name__ if func.__name__ == "__get__" else func.__name__
        result = func(*args, **kwargs or {})
        # x.new_tensor(...), its kin and y.to(x) take only the type and the device of x.
        operands = (args[1:] if name.startswith("new_") else args[:1] if name == "to" else args), kwargs
        if name in DESCRIPTIONS or not self.holds_traced(operands):
            return result
        results = result if isinstance(result, tuple) else (result,)
        if not all(isinstance(x, Tensor) for x in results) or name.endswith("_") != name.endswith("__"):
            raise TracingError(f"torch's {name!r} changes a tensor in place or reads its values, which no graph can")
        arguments, options = self.described((args, kwargs or {}))
        for tensor in results:
            self.serial += 1
            self.traced[tensor] = Traced(self.serial, tuple(tensor.shape))
        self.calls.append(Call(name, arguments, options, tuple(self.traced[x] for x in results)))
        return result

    def holds_traced(self, value: Any) -> bool:
        if isinstance(value, Tensor):
            return value in self.traced
        return any(map(self.holds_traced, _contents(value) or ()))

    def described(self, value: Any) -> Any:
        if isinstance(value, Tensor):
            return self.traced.get(value) or value.detach().numpy().copy()
        contents = _contents(value)
        return value if contents is None else _like(value, [self.described(x) for x in contents])


def record(function: Callable[..., Mapping[str, Tensor]], shapes: Mapping[str, Sequence[int | str]]) -> Recording:
    first, second = (_run(function, shapes, run) for run in range(2))
    if [call.name for call in first.calls] != [call.name for call in second.calls]:
        raise TracingError("which calls the function makes depends on the length of a free axis")
    calls = [
        Call(*_merged(*pair, where=f"torch's {pair[0].name!r}")) for pair in zip(first.calls, second.calls, strict=True)
    ]
    inputs, outputs = _merged((first.inputs, first.outputs), (second.inputs, second.outputs), where="an output")
    return Recording(inputs, calls, outputs)


def _run(
    function: Callable[..., Mapping[str, Tensor]], shapes: Mapping[str, Sequence[int | str]], run: int
) -> Recording:
    tensors = {
        name: torch.ones([PROBES[n][run] if isinstance(n, str) else n for n in shape]) for name, shape in shapes.items()
    }
    recorder = Recorder(tensors)
    inputs = recorder.described(tensors)
    with torch.no_grad(), recorder:
        outputs = function(**tensors)
    return Recording(inputs, recorder.calls, recorder.described(dict(outputs)))


def _merged(first: Any, second: Any, where: str) -> Any:
    """What both runs have in common, with a `Free` for each whole number that differs."""
    if type(first) is type(second):
        if isinstance(first, Traced):
            if first.key == second.key:
                return Traced(first.key, _merged(first.shape, second.shape, where))
        elif (contents := _contents(first)) is not None:
            if len(contents) == len(others := _contents(second) or []):
                return _like(first, [_merged(*pair, where) for pair in zip(contents, others, strict=True)])
        elif np.array_equal(first, second, equal_nan=True) if isinstance(first, np.ndarray) else first == second:
            return first
        elif type(first) is int:
            return Free(first, second)
    raise TracingError(f"{where} takes a constant that depends on the length of a free axis")


def _contents(value: Any) -> list[Any] | None:
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, slice):
        return [value.start, value.stop, value.step]
    return list(value) if isinstance(value, list | tuple) else None


def _like(container: Any, contents: list[Any]) -> Any:
    if isinstance(container, dict):
        return dict(zip(container, contents, strict=True))
    if isinstance(container, slice):
        return slice(*contents)
    return contents if isinstance(container, list) else tuple(contents)
