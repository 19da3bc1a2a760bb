"""From an ONNX graph to steps. A result stays an expression until something needs it in memory, which fuses runs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import itemgetter
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator

from risbeam.support.arrays import Array
from risbeam_export.c.kernels import FORMULAS
from risbeam_export.c.movements import movements
from risbeam_export.c.schedule import Step
from risbeam_export.c.tensors import (
    Buffer,
    Fold,
    Literal,
    Map,
    Movement,
    Shape,
    Tensor,
    View,
    allocate,
    fold_of,
    merged,
    moved,
    substitute,
    views,
)

Value = Tensor | Array  # an array is known at compile time

LONG_ROW = 64
FEW_TERMS = 3  # in each row of a constant matrix that is cheaper to pick by than to multiply by
LARGE_MATRIX = 4096  # entries


def lower(
    model: onnx.ModelProto,
    padded: dict[str, Shape],
    lanes: int,
    in_lanes: bool,
    inputs: dict[str, View],
    outputs: dict[str, View],
) -> list[Step]:
    """The steps that compute the outputs. The graph takes inputs of the `padded` shapes."""
    lowering = Lowering(None if in_lanes else count_starts(model, padded), lanes, in_lanes)
    lowering.run(model, inputs, padded, outputs)
    return lowering.steps


class Lowering:
    """`starts` is the length of the leading axis of designs that run side by side. It is stored innermost."""

    def __init__(self, starts: int | None, lanes: int, in_lanes: bool) -> None:
        self.starts = starts
        self.lanes = lanes
        self.in_lanes = in_lanes
        self.twins: dict[Buffer, View] = {}  # a transposed copy, with its place for each of the buffer's own
        self.steps: list[Step] = []

    def run(
        self, model: onnx.ModelProto, inputs: dict[str, View], padded: dict[str, Shape], outputs: dict[str, View]
    ) -> None:
        values: dict[str, Value] = {x.name: numpy_helper.to_array(x) for x in model.graph.initializer}
        values |= {name: self.pad(view, padded[name]) for name, view in inputs.items()}
        uses = Counter(name for node in model.graph.node for name in set(node.input)) + Counter(list(outputs))
        for node in model.graph.node:
            arguments = [values[name] for name in node.input]
            if all(isinstance(x, np.ndarray) for x in arguments):
                known = ReferenceEvaluator(node).run(None, dict(zip(node.input, arguments, strict=True)))
                results: list[Value] = [np.asarray(x) for x in known]
            else:
                attributes = {x.name: helper.get_attribute_value(x) for x in node.attribute}
                results = self.node(node.op_type, *arguments, **attributes)
            for name, result in zip(node.output, results, strict=True):
                values[name] = self.shared(result) if uses[name] > 1 else result
        for name, target in outputs.items():
            self.compute(self.move(values[name], itemgetter(tuple(map(slice, target.shape)))), target)

    def node(self, operator: str, x: Any, *rest: Any, **attributes: Any) -> list[Value]:
        if operator == "Div" and (divisor := self.repeated(rest[0], np.broadcast_shapes(x.shape, rest[0].shape))):
            reciprocal = self.stored(self.map("Reciprocal", divisor))
            return [self.map("Mul", x, self.move(reciprocal, partial(np.broadcast_to, shape=rest[0].shape)))]
        if operator in FORMULAS:
            return [self.map(operator, x, *rest)]
        axis = attributes.get("axis", 0)
        match operator:
            case "MatMul":
                return [self.matmul(x, *rest)]
            case "ReduceSum" | "ReduceMax":
                return [
                    self.fold("Add" if operator == "ReduceSum" else "Max", x, rest[0].tolist(), attributes["keepdims"])
                ]
            case "ReduceL2":
                x = self.shared(x)
                return [
                    self.map("Sqrt", self.fold("Add", self.map("Mul", x, x), rest[0].tolist(), attributes["keepdims"]))
                ]
            case "Softmax":
                x = self.shared(x)
                powers = self.stored(self.map("Exp", self.map("Sub", x, self.fold("Max", x, [axis]))))
                return [self.map("Div", powers, self.fold("Add", powers, [axis]))]
            case "Concat":
                return [self.concatenate([x, *rest], axis)]
            case "Shape":
                return [np.array(x.shape[attributes.get("start", 0) : attributes.get("end")])]
            case "TopK":
                return list(self.first_maximum(self.stored(x), int(rest[0].item()), attributes.get("axis", -1)))
            case "Gather" | "GatherElements" if not isinstance(rest[0], np.ndarray):
                return [self.gather(x, rest[0], axis)]
        if fold_of(x):
            x = self.stored(x)  # once, though there may be several outputs
        return [self.move(x, movement) for movement in movements(operator, x.shape, *rest, **attributes)]

    def repeated(self, divisor: Value, shape: Shape) -> View | None:
        """Its distinct numbers, if each divides several: a multiplication is far quicker than a division."""
        if isinstance(divisor, np.ndarray):
            return None
        if not isinstance(divisor, View):
            return self.stored(divisor) if 2 * math.prod(divisor.shape) <= math.prod(shape) else None
        distinct = divisor.positions[tuple(slice(1 if stride == 0 else None) for stride in divisor.strides)]
        return View(divisor.buffer, distinct) if 2 * distinct.size <= math.prod(shape) else None

    def tensor(self, value: Value) -> Tensor:
        if not isinstance(value, np.ndarray):
            return value
        if (value == value.flat[0]).all() and value.size > 1:
            return Literal(float(value.flat[0]), value.shape)
        view = self.allocate(value.shape)
        view.buffer.values = np.empty(value.size, np.float32)
        view.buffer.values[view.positions] = value
        return view

    def allocate(self, shape: Shape) -> View:
        """The starts fill the lanes, unless a long row fills them better or they are the last axis already."""
        if not self.starts or len(shape) < 2 or (self.lanes > self.starts and shape[-1] > LONG_ROW):
            return allocate(shape)
        merged = len(shape) == 2 and shape[0] % self.starts == 0 and self.starts != shape[1] <= LONG_ROW
        return allocate(shape, 0 if shape[0] == self.starts or merged else -1)

    def compute(self, expression: Tensor, target: View) -> View:
        step = Step(target, expression, self.lanes, self.in_lanes)
        if isinstance(expression, View):
            step = Step(*merged(target, expression), self.lanes, self.in_lanes)
        axis = step.vector_axis()
        packed: dict[Tensor, Tensor] = {
            view: self.pack(view, axis or 0) for view in step.inner if step.worth_packing(view, axis)
        }
        self.steps.append(
            replace(step, expression=substitute(expression, lambda x: packed.get(x, x))) if packed else step
        )
        return target

    def pack(self, view: View, axis: int) -> View:
        copy = self.compute(View(view.buffer, view.compact), allocate(view.compact.shape, axis))
        return View(copy.buffer, np.broadcast_to(copy.positions, view.shape))

    def stored(self, value: Value) -> View:
        tensor = self.tensor(value)
        return tensor if isinstance(tensor, View) else self.compute(tensor, self.allocate(tensor.shape))

    def shared(self, value: Value) -> Value:
        """A result with several users is computed once, and so is a gather that no axis can stream through."""
        if isinstance(value, View) and value.positions.size > 64 and 1 not in value.strides and not self.in_lanes:
            return self.compute(value, self.allocate(value.shape))
        return self.stored(value) if isinstance(value, Map | Fold) else value

    def move(self, value: Value, movement: Movement) -> Tensor:
        tensor = self.tensor(value)
        if not fold_of(tensor):
            result = moved(tensor, movement)
            slower = math.prod(result.shape) > math.prod(tensor.shape) or tables(result) > tables(tensor)
            if not (slower and isinstance(tensor, Map)) and all(view.is_separable() for view in views(result)):
                return result
        if not isinstance(tensor, View):
            return self.move(self.stored(tensor), movement)
        positions = movement(tensor.positions)  # a flat table can gather anything
        flat = self.compute(View(tensor.buffer, positions.ravel()), allocate((positions.size,)))
        return View(flat.buffer, flat.positions.reshape(positions.shape))

    def map(self, operator: str, *arguments: Value) -> Tensor:
        shape = np.broadcast_shapes(*(x.shape for x in arguments))
        ready: dict[int, Tensor] = {}
        for value in arguments:
            if id(value) not in ready:
                tensor = self.tensor(value)
                if fold_of(tensor) and any(map(fold_of, ready.values())):
                    tensor = self.stored(tensor)
                ready[id(value)] = (
                    tensor if tensor.shape == shape else self.move(tensor, partial(np.broadcast_to, shape=shape))
                )
        return Map(operator, [ready[id(value)] for value in arguments])

    def fold(self, operator: str, value: Value, axes: Sequence[int], keep: bool = True) -> Tensor:
        axes = sorted(axis % len(value.shape) for axis in axes)
        shape = [1 if axis in axes else size for axis, size in enumerate(value.shape) if keep or axis not in axes]
        last = range(-len(axes), 0)
        return Fold(operator, self.move(value, lambda x: np.moveaxis(x, axes, last).reshape(*shape, -1)))

    def matmul(self, left: Value, right: Value) -> Tensor:
        if len(right.shape) < 2 or (len(left.shape) < 2 < len(right.shape)):
            raise NotImplementedError("the C emitter's MatMul takes a vector only on the left of one matrix")
        if isinstance(left, np.ndarray) and is_sparse(left):
            return self.picked_sums(left, right, -2)
        if isinstance(right, np.ndarray) and is_sparse(right.T):
            return self.picked_sums(right.T, left, -1)
        rows = moved(self.stored(left), lambda x: x[..., None, :])
        matrix = self.along_rows(self.stored(right), math.prod(left.shape[-2:-1]))
        columns = moved(matrix, lambda x: x.swapaxes(-1, -2)[..., None, :, :] if len(left.shape) > 1 else x.T)
        return Fold("Add", self.map("Mul", rows, columns))

    def picked_sums(self, matrix: Array, value: Value, axis: int) -> Tensor:
        """The product with a constant matrix whose rows each pick a few positions along this axis."""
        picks = np.argsort(matrix == 0, axis=1, kind="stable")[:, : max((matrix != 0).sum(1).max(), 1)]
        is_product = isinstance(value, Map) and all(isinstance(x, View) for x in value.arguments)
        value = value if is_product else self.stored(value)  # a product is quicker made twice than stored
        terms = []
        for positions, factors in zip(picks.T, np.take_along_axis(matrix, picks, 1).T, strict=True):
            term = self.move(value, partial(np.take, indices=positions, axis=axis))
            terms.append(
                term if (factors == 1).all() else self.map("Mul", term, factors.reshape(-1, *[1] * (-1 - axis)))
            )
        return reduce(partial(self.map, "Add"), terms)

    def along_rows(self, matrix: View, rows: int) -> View:
        """The right factor of a product with so many rows, from a twin if that makes its own rows contiguous.

        Where the starts leave lanes empty, one transposed copy of a large matrix serves all its later products.
        """
        buffer = matrix.buffer
        if matrix.strides[-1] == 1 or min(matrix.shape[-2:]) < self.lanes:
            return matrix
        whole = matrix.positions.size == buffer.size >= LARGE_MATRIX
        if buffer not in self.twins and whole and rows > 1 and self.starts and self.lanes > self.starts:
            # Row n of every matrix of a stack lies together, so the twin also serves the stack as one matrix.
            by_row = allocate((matrix.shape[-2], *matrix.shape[:-2], matrix.shape[-1]))
            twin = self.compute(matrix, View(by_row.buffer, np.moveaxis(by_row.positions, 0, -2)))
            places = np.zeros(buffer.size, np.int32)
            places[matrix.positions] = twin.positions
            self.twins[buffer] = View(twin.buffer, places)
        if buffer not in self.twins:
            return matrix
        twinned = View(self.twins[buffer].buffer, self.twins[buffer].positions[matrix.positions])
        return twinned if twinned.strides[-1] == 1 and twinned.is_separable() else matrix

    def concatenate(self, pieces: list[Value], axis: int) -> View:
        shape = list(pieces[0].shape)
        ends = np.cumsum([x.shape[axis] for x in pieces])
        shape[axis] = int(ends[-1])
        whole = self.allocate(tuple(shape))
        for piece, positions in zip(pieces, np.split(whole.positions, ends[:-1], axis), strict=True):
            self.compute(self.tensor(piece), View(whole.buffer, positions))
        return whole

    def pad(self, view: View, shape: Shape) -> View:
        if view.shape == shape:
            return view
        whole = self.stored(Literal(0.0, shape))
        self.compute(view, View(whole.buffer, whole.positions[tuple(map(slice, view.shape))]))
        return whole

    def first_maximum(self, scores: View, count: int, axis: int) -> tuple[View, View]:
        """The maximum along the first axis, and its first index as a float."""
        if count != 1 or axis % len(scores.shape):
            raise NotImplementedError("the C emitter's TopK finds one maximum along the first axis")
        best = self.stored(self.fold("Max", scores, [0]))
        minus_index = -indices(scores.shape)
        ranks = self.map("Where", self.map("Greater", best, scores), minus_index[-1:] - 1, minus_index)
        return best, self.stored(self.map("Neg", self.fold("Max", ranks, [0])))

    def gather(self, candidates: Value, index: Value, axis: int) -> Tensor:
        """One position along the first axis, where `first_maximum` gives the index."""
        if axis or index.shape[0] != 1:
            raise NotImplementedError("the C emitter gathers at a computed index only once, along the first axis")
        mask = self.stored(self.map("Equal", self.compact(index, len(candidates.shape)), indices(candidates.shape)))
        return self.fold("Add", self.map("Where", mask, candidates, np.array(0.0)), [0])

    def compact(self, index: Value, rank: int) -> View:
        """The index without the axes along which it only repeats, at this rank."""
        view = self.stored(index)
        return View(view.buffer, view.compact.reshape(view.compact.shape + (1,) * (rank - len(view.shape))))


def tables(tensor: Tensor) -> int:
    """How many of an expression's axes are reached through a table of offsets."""
    return sum(view.strides.count(None) for view in views(tensor))


def is_sparse(matrix: Array) -> bool:
    if matrix.ndim != 2:
        return False
    terms = int((matrix != 0).sum(1).max())
    return terms <= FEW_TERMS and 2 * terms <= matrix.shape[1]


def indices(shape: Shape) -> Array:
    """The index along the first axis, ready to broadcast to this shape."""
    return np.arange(shape[0], dtype=np.float32).reshape(-1, *[1] * (len(shape) - 1))


def count_starts(model: onnx.ModelProto, input_shapes: dict[str, Shape]) -> int | None:
    """The commonest length of a first axis, if the graph chooses among starts. It only steers the memory's layout."""
    if not any(node.op_type == "TopK" for node in model.graph.node):
        return None
    feed = {name: np.ones(shape, np.float32) for name, shape in input_shapes.items()}
    with np.errstate(all="ignore"):
        values: Any = ReferenceEvaluator(model).run(None, feed, intermediate=True)
    leading = Counter(x.shape[0] for x in values.values() if np.ndim(x) > 2 and len(x) > 1)
    return leading.most_common(1)[0][0] if leading else None
