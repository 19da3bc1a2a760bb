"""How one step's loops run: which axis fills the vector lanes, and how outputs are tiled into registers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

from risbeam_export.c.tensors import Tensor, View, fold_of, views

WIDTHS = (16, 8, 4, 1)  # floats in a vector
ACCUMULATORS = {4: 20, 8: 12, 16: 24}  # by the widest vector: NEON and AVX-512 have 32 registers, and AVX2 has 16

CACHED = 8192  # floats


@dataclass
class Step:
    """target = expression. A fold's axis is numbered after the target's own."""

    target: View
    expression: Tensor
    lanes: int  # of the processor's widest vector
    in_lanes: bool = False  # whether each lane holds a problem of its own, so that every number is a vector

    def __post_init__(self) -> None:
        self.fold = fold_of(self.expression)
        self.inner = views(self.fold.argument) if self.fold else []
        self.outer = [*views(self.expression, into_folds=False), self.target]
        self.sizes = self.fold.argument.shape if self.fold else self.target.shape
        self.rank = len(self.target.shape)

    def width(self, axis: int | None) -> int:
        """The last vector of an output axis may overlap the one before it. In a fold, none may."""
        if axis is None:
            return 1
        size = self.sizes[axis]
        widths = (width for width in WIDTHS if width <= self.lanes)
        return next(width for width in widths if (size % width == 0 if axis == self.rank else size >= width))

    def worth_packing(self, view: View, axis: int | None) -> bool:
        """Whether lanes would gather this view's entries again and again, so that one copy of it is cheaper."""
        return axis is not None and view.strides[axis] not in (0, 1) and view.positions.size >= 4 * view.compact.size

    def cost(self, axis: int | None) -> float:
        """Roughly, the loads and stores with this axis in the lanes."""
        width = self.width(axis)
        outputs = math.prod(self.target.shape)

        def access(view: View, count: int) -> float:
            if axis is None or axis >= len(view.shape):
                return count
            if view.strides[axis] in (0, 1):
                return count / width
            return count / width + 2 * view.compact.size if self.worth_packing(view, axis) else 1.5 * count

        inner = sum(access(view, math.prod(self.sizes)) for view in self.inner)
        across_lanes = 4 * outputs if axis == self.rank else 0
        return inner / 2 + sum(access(view, outputs) for view in self.outer) + across_lanes

    def vector_axis(self) -> int | None:
        if self.in_lanes:
            return None
        return min([None, *(axis for axis in range(len(self.sizes)) if self.width(axis) > 1)], key=self.cost)

    def transposed_axes(self) -> tuple[int, int] | None:
        """Where this only transposes whole squares of lanes: the target's contiguous axis, and the source's."""
        if not isinstance(self.expression, View) or self.in_lanes or self.expression.buffer is self.target.buffer:
            return None
        axes = []
        for strides in (self.target.strides, self.expression.strides):
            if None in strides or 1 not in strides or self.sizes[strides.index(1)] < self.lanes:
                return None
            axes.append(strides.index(1))
        return (axes[0], axes[1]) if axes[0] != axes[1] else None

    def streams_along(self, axis: int | None) -> bool:
        """Whether a fold reads a matrix too large for the first cache, so that each strip should be used up at once."""
        return axis is not None and any(view.strides[axis] and view.compact.size > CACHED for view in self.inner)

    def tile(self, vector_axis: int | None) -> list[int]:
        """How many vectors or entries of each output axis one pass over the fold accumulates."""
        lanes = [self.width(axis) if axis == vector_axis else 1 for axis in range(self.rank)]
        if not self.fold:
            return [1] * self.rank

        def cycles(tile: tuple[int, ...]) -> float:
            passes = math.prod(-(-size // (t * n)) for size, t, n in zip(self.sizes, tile, lanes, strict=False))
            loads = sum(math.prod(t for t, s in zip(tile, view.strides, strict=False) if s != 0) for view in self.inner)
            return passes * (max(math.prod(tile), 8, loads) + loads / 8)  # too few sums in flight wait on each other

        choices = (range(1, min(size // n, 8) + 1) for size, n in zip(self.sizes, lanes, strict=False))
        return list(
            min((tile for tile in product(*choices) if math.prod(tile) <= ACCUMULATORS[self.lanes]), key=cycles)
        )
