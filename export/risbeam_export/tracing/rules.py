"""The ONNX nodes of each torch call. A rule has the arguments of torch's function, less those that it cannot honour."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from risbeam_export.tracing.graph import Graph, integers
from risbeam_export.tracing.recording import Call, Free, Traced, TracingError

UNARY = {
    name: name.capitalize() for name in ("neg", "reciprocal", "sqrt", "exp", "log", "cos", "sin", "relu", "sigmoid")
}
BINARY = {
    **{name: name.capitalize() for name in ("add", "sub", "mul", "div", "pow")},
    **{"matmul": "MatMul", "maximum": "Max", "minimum": "Min", "gt": "Greater"},
}
REFLECTED = {"__rsub__": "Sub", "__rdiv__": "Div"}
REDUCTIONS = {"sum": "ReduceSum", "amax": "ReduceMax"}
SHORT_ROW = 16
END = 2**31  # a slice's stop, beyond any axis

Axes = int | Sequence[int]


class Rules:
    """Each public method is the rule for the torch function of its name. It returns the results' names."""

    def __init__(self, graph: Graph, results: Sequence[Traced]) -> None:
        self._graph = graph
        self._node = graph.node
        self._results = results
        self._shape = results[0].shape

    def __call__(self, call: Call) -> list[str]:
        rule = self._rule(call.name)
        try:
            inspect.signature(rule).bind(*call.arguments, **call.options)
        except TypeError as error:
            cause = f"the exporter has no rule for torch's {call.name!r} with these arguments: {error}"
            raise TracingError(cause) from None
        return rule(*call.arguments, **call.options)

    def _rule(self, name: str) -> Callable[..., list[str]]:
        tables = (UNARY, self._unary), (BINARY, self._binary), (REFLECTED, self._reflected), (REDUCTIONS, self._reduce)
        for table, rule in tables:
            if name in table:
                return partial(rule, table[name])
        if name not in vars(Rules):
            raise TracingError(f"the exporter has no rule for torch's {name!r}")
        method: Callable[..., list[str]] = getattr(self, name)
        return method

    def _unary(self, operator: str, input: Traced) -> list[str]:
        return self._node(operator, input)

    def _binary(self, operator: str, input: Any, other: Any) -> list[str]:
        operands = _real(input), _real(other)
        return self._node(operator, *(operands if operator == "MatMul" else map(self._spread, operands)))

    def _spread(self, operand: Any) -> Any:
        """ONNX Runtime broadcasts over short rows one row at a time, but it expands a constant only once."""
        width = self._shape[-1] if self._shape else 1
        if isinstance(operand, Traced | Free) or isinstance(width, Free) or width > SHORT_ROW:
            return operand
        return operand if np.shape(operand) == self._shape else self.expand(operand)[0]

    def _reflected(self, operator: str, input: Any, other: Any) -> list[str]:
        return self._binary(operator, other, input)

    def _reduce(self, operator: str, input: Traced, dim: Axes, keepdim: bool = False) -> list[str]:
        axes = sorted(axis % len(input.shape) for axis in _fixed(dim))
        if not axes:
            raise TracingError("a reduction must name its axes")
        if operator != "ReduceL2" and all(input.shape[axis] == 1 for axis in axes):
            return self.reshape(input)
        if keepdim:  # equal reductions then become one node
            axes = [axis for axis in axes if input.shape[axis] != 1] or axes
        if keepdim and set(input.shape[axes[-1] + 1 :]) == {1}:  # ONNX Runtime is quickest over the last axes
            axes += range(axes[-1] + 1, len(input.shape))
        return self._node(operator, input, integers(*axes), keepdims=int(keepdim))

    def linalg_vector_norm(self, x: Traced, *, dim: Axes, keepdim: bool = False) -> list[str]:
        return self._reduce("ReduceL2", x, dim, keepdim)

    def where(self, condition: Any, input: Any, other: Any) -> list[str]:
        return self._node("Where", condition, _real(input), _real(other))

    def linear(self, input: Traced, weight: Any, bias: Any = None) -> list[str]:
        if isinstance(weight, Traced):
            raise TracingError("torch's 'linear' needs a constant weight")
        product = self._node("MatMul", input, weight.T)
        return product if bias is None else self._node("Add", *product, bias)

    def leaky_relu(self, input: Traced, negative_slope: float, inplace: bool = False) -> list[str]:
        if inplace:
            raise TracingError("torch's 'leaky_relu' must not change a tensor in place")
        return self._node("LeakyRelu", input, alpha=float(negative_slope))

    def softmax(self, input: Traced, dim: int) -> list[str]:
        return self._node("Softmax", input, axis=dim)

    def cumsum(self, input: Traced, dim: int) -> list[str]:
        return self._node("CumSum", input, np.array(dim, np.int64))

    def topk(self, input: Traced, k: int, dim: int = -1) -> list[str]:
        return self._node("TopK", input, integers(*_fixed(k)), outputs=2, axis=dim)

    def ones_like(self, input: Traced) -> list[str]:
        return self.expand(1.0)

    def zeros_like(self, input: Traced) -> list[str]:
        return self.expand(0.0)

    def expand(self, input: Any, *sizes: Any) -> list[str]:
        if isinstance(input, Traced) and input.shape == self._shape:
            return [self._graph.name(input)]
        return self._node("Expand", input, self._graph.sizes(self._shape))

    expand_as = expand

    def reshape(self, input: Traced, *axes: Any, **named_axes: Any) -> list[str]:
        """The result's shape says it all. A run of reshapes becomes one node."""
        source = self._graph.reshaped_from[self._results[0].key] = self._graph.reshaped_from.get(input.key, input)
        if source.shape == self._shape:
            return [self._graph.name(source)]
        free = [size for size in self._shape if isinstance(size, Free)]
        inferred = next((size for size in free if len(free) == 1 or not size.factors()), None)
        return self._node("Reshape", source, self._graph.sizes([-1 if x is inferred else x for x in self._shape]))

    flatten = unsqueeze = squeeze = reshape

    def transpose(self, input: Traced, dim0: int, dim1: int) -> list[str]:
        order = list(range(len(input.shape)))
        order[dim0], order[dim1] = order[dim1], order[dim0]
        return self._permute(input, order)

    def movedim(self, input: Traced, source: int, destination: int) -> list[str]:
        order = list(range(len(input.shape)))
        order.insert(destination % len(order), order.pop(source))
        return self._permute(input, order)

    def _permute(self, input: Traced, order: list[int]) -> list[str]:
        long_axes = [axis for axis in order if input.shape[axis] != 1]
        return self.reshape(input) if long_axes == sorted(long_axes) else self._node("Transpose", input, perm=order)

    def mT(self, input: Traced) -> list[str]:  # noqa: N802 - torch's name
        return self.transpose(input, -2, -1)

    def cat(self, tensors: Sequence[Any], dim: int = 0) -> list[str]:
        return self._node("Concat", *tensors, axis=dim)

    def chunk(self, input: Traced, chunks: int, dim: int = 0) -> list[str]:
        if len(self._results) == 1:
            return [self._graph.name(input)]
        sizes = self._graph.sizes([piece.shape[dim] for piece in self._results])
        return self._node("Split", input, sizes, outputs=len(self._results), axis=dim)

    split = chunk

    def index_select(self, input: Any, dim: int, index: Any) -> list[str]:
        return self._node("Gather", input, index, axis=dim)

    def embedding(self, input: Traced, weight: Any, max_norm: float | None, **for_training: Any) -> list[str]:
        if max_norm is not None:
            raise TracingError("torch's 'embedding' must not change its table")
        return self._node("Gather", weight, input, axis=0)

    def gather(self, input: Any, dim: int, index: Any) -> list[str]:
        return self._node("GatherElements", input, index, axis=dim)

    def __getitem__(self, input: Any, index: Any) -> list[str]:
        """x[a, ..., b], with either slices, or one integer or constant tensor among whole axes."""
        items = list(index) if isinstance(index, tuple) and not isinstance(index, Free) else [index]
        gap = next((place for place, item in enumerate(items) if item is ...), len(items))
        axes = [*range(gap), *range(gap + 1 - len(items), 0)]
        cuts = dict(zip(axes, (item for item in items if item is not ...), strict=True))
        cuts = {axis: cut for axis, cut in cuts.items() if not isinstance(cut, slice) or cut != slice(None)}
        if not cuts:
            return [self._graph.name(input)]
        if all(isinstance(cut, slice) and cut.step is None for cut in cuts.values()):
            starts = self._graph.sizes([cut.start or 0 for cut in cuts.values()])
            stops = self._graph.sizes([END if cut.stop is None else cut.stop for cut in cuts.values()])
            return self._node("Slice", input, starts, stops, integers(*cuts))
        (axis, picks), *others = cuts.items()
        if others or not isinstance(picks, int | np.ndarray) or np.asarray(picks).dtype.kind != "i":
            raise TracingError("an index must be slices with no step, or one integer or constant tensor of them")
        return self._node("Gather", input, np.asarray(picks, np.int64), axis=axis)


def translate(graph: Graph, call: Call) -> None:
    names = Rules(graph, call.results)(call)
    graph.names.update(zip((result.key for result in call.results), names, strict=True))


def _fixed(numbers: Axes) -> list[int]:
    listed = [numbers] if isinstance(numbers, int | Free) else list(numbers)
    if any(isinstance(number, Free) for number in listed):
        raise TracingError("a number depends on the length of a free axis")
    return listed  # type: ignore[return-value]


def _real(operand: Any) -> Any:
    """torch promotes a constant of another type to the graph's float32, and ONNX does not."""
    return operand.astype(np.float32) if isinstance(operand, np.ndarray) else operand
