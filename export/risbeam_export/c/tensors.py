"""Tensors while a graph is lowered: views of memory, and expressions that have not been computed yet.

A view is an array of positions in a buffer, so moving data is NumPy on those positions and costs
the C nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from risbeam.support.arrays import Array

Shape = tuple[int, ...]


@dataclass(eq=False)
class Buffer:
    size: int
    name: str | None = None  # of an argument. Others are constants or parts of the workspace
    values: Array | None = None


@dataclass(eq=False)
class View:
    buffer: Buffer
    positions: Array

    @property
    def shape(self) -> Shape:
        return tuple(self.positions.shape)

    @property
    def start(self) -> int:
        return int(self.positions.flat[0])

    @cached_property
    def compact(self) -> Array:
        """The positions, with each axis that is only broadcast cut to size 1."""
        return self.positions[tuple(slice(None) if step else slice(1) for step in self.positions.strides)]

    @cached_property
    def offsets(self) -> list[Array]:
        """For each axis, how far each index lies from the first."""
        rank = len(self.shape)
        return [np.moveaxis(self.positions, axis, -1)[(0,) * (rank - 1)] - self.start for axis in range(rank)]

    @cached_property
    def strides(self) -> list[int | None]:
        """None for an axis whose offsets need a table."""
        steps = [set(np.diff(offsets).tolist()) or {0} for offsets in self.offsets]
        return [step.pop() if len(step) == 1 else None for step in steps]

    def is_separable(self) -> bool:
        """Whether a position is the sum of one offset for each axis, which is what loops can compute."""
        grids = np.ix_(*(x[:size] for x, size in zip(self.offsets, self.compact.shape, strict=True)))
        return bool(np.array_equal(sum(grids, self.start), self.compact))


@dataclass(eq=False)
class Literal:
    value: float
    shape: Shape


@dataclass(eq=False)
class Map:
    """An elementwise operator. Its arguments all have its shape."""

    operator: str
    arguments: list[Tensor]

    @property
    def shape(self) -> Shape:
        return self.arguments[0].shape


@dataclass(eq=False)
class Fold:
    """The sum or the maximum over the argument's last axis."""

    operator: str
    argument: Tensor

    @property
    def shape(self) -> Shape:
        return self.argument.shape[:-1]


Tensor = View | Literal | Map | Fold
Movement = Callable[[Array], Array]


def walk(tensor: Tensor, into_folds: bool = True) -> Iterator[Tensor]:
    """Each part of an expression once, arguments first."""
    seen: set[Tensor] = set()

    def visit(part: Tensor) -> Iterator[Tensor]:
        if part not in seen:
            seen.add(part)
            inner = [part.argument] if isinstance(part, Fold) and into_folds else []
            for argument in part.arguments if isinstance(part, Map) else inner:
                yield from visit(argument)
            yield part

    return visit(tensor)


def views(tensor: Tensor, into_folds: bool = True) -> list[View]:
    return [part for part in walk(tensor, into_folds) if isinstance(part, View)]


def fold_of(tensor: Tensor) -> Fold | None:
    """An expression holds one fold at most."""
    return next((part for part in walk(tensor) if isinstance(part, Fold)), None)


def substitute(tensor: Tensor, change: Callable[[View | Literal], Tensor]) -> Tensor:
    """The same expression of other leaves."""
    new: dict[Tensor, Tensor] = {}
    for part in walk(tensor):
        if isinstance(part, Map):
            new[part] = Map(part.operator, [new[argument] for argument in part.arguments])
        else:
            new[part] = Fold(part.operator, new[part.argument]) if isinstance(part, Fold) else change(part)
    return new[tensor]


def moved(tensor: Tensor, movement: Movement) -> Tensor:
    """Move an expression with no fold, by moving its leaves."""

    def change(leaf: View | Literal) -> Tensor:
        if isinstance(leaf, View):
            return View(leaf.buffer, np.asarray(movement(leaf.positions)))
        return Literal(leaf.value, np.shape(movement(np.broadcast_to(False, leaf.shape))))

    return substitute(tensor, change)


def merged(target: View, source: View) -> tuple[View, View]:
    """Both, with any two axes made one along which both run on without a gap."""
    sizes = target.shape
    for outer, inner in permutations((axis for axis, size in enumerate(sizes) if size > 1), 2):
        strides = [(view.strides[outer], view.strides[inner]) for view in (target, source)]
        if all(long and short and long == short * sizes[inner] for long, short in strides):
            last = (np.moveaxis(view.positions, (outer, inner), (-2, -1)) for view in (target, source))
            joined = (x.reshape(*x.shape[:-2], -1) for x in last)
            return merged(View(target.buffer, next(joined)), View(source.buffer, next(joined)))
    return target, source


def allocate(shape: Shape, innermost: int = -1, name: str | None = None) -> View:
    """A new buffer, row-major but for the axis that is stored innermost."""
    size = int(np.prod(shape))
    positions = np.arange(size, dtype=np.int32)
    if not shape:
        return View(Buffer(1, name), positions.reshape(()))
    stored = list(shape)
    stored.append(stored.pop(innermost))
    return View(Buffer(size, name), np.moveaxis(positions.reshape(stored), -1, innermost))
