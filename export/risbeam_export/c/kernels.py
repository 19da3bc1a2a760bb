"""The C of one step. Its text holds no address, so equal steps of different layers share one function."""

from __future__ import annotations

import math
from itertools import product

from risbeam_export.c.schedule import Step
from risbeam_export.c.tensors import Fold, Literal, Map, Tensor, View, walk

# {0} and so on are the arguments, and {w} is the vector's width. vectors.h has the functions.
FORMULAS = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in {"Add": "+", "Sub": "-", "Mul": "*", "Div": "/"}.items()},
    **{name: f"{name.lower()}_{{w}}({{0}})" for name in ("Sqrt", "Exp", "Log", "Cos", "Sin")},
    "Neg": "-{0}",
    "Reciprocal": "1.0f / {0}",
    "Relu": "max_{w}({0}, all_{w}(0.0f))",
    "Sigmoid": "1.0f / (1.0f + exp_{w}(-{0}))",
    **{name: f"{name.lower()}_{{w}}({{0}}, {{1}})" for name in ("Pow", "Max", "Min")},
    "Greater": "pick_{w}({0} > {1}, all_{w}(1.0f), all_{w}(0.0f))",
    "Equal": "pick_{w}({0} == {1}, all_{w}(1.0f), all_{w}(0.0f))",
    "Where": "pick_{w}({0} > 0.0f, {1}, {2})",
}

Shift = tuple[int, ...]  # from a tile's corner to one of its entries


def number(value: float) -> str:
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    return f"{value:.9e}f"


class Kernel:
    def __init__(self, step: Step) -> None:
        self.step = step
        self.axis = step.vector_axis()
        self.operands = [step.target, *dict.fromkeys(step.inner + step.outer[:-1])]
        self.tables: dict[str, str] = {}
        self.lines: list[str] = []
        self.named: dict[str, str] = {}

    def source(self) -> str:
        """The function's parameters and body."""
        if axes := self.step.transposed_axes():
            self.transpose(*axes)
        else:
            self.loop()
        sources = [f"const float *__restrict p{n}" for n in range(1, len(self.operands))]
        parameters = ", ".join(["float *__restrict p0", *sources])
        tables = [f"static const int {name}[] = {{{entries}}};" for entries, name in self.tables.items()]
        return indent([f"({parameters}) {{", *tables, *self.lines, *["}"] * self.step.rank, "}"])

    def transpose(self, along_target: int, along_source: int) -> None:
        step = self.step
        (target, source) = self.operands
        for axis in range(step.rank):
            self.open_loop(axis, step.lanes if axis in (along_target, along_source) else 1)
        (to,), (start,) = (self.places(view, (0,) * step.rank, 1) for view in self.operands)
        self.lines.append(
            f"transpose_square(&{to}, {target.strides[along_source]}, &{start}, {source.strides[along_target]});"
        )

    def loop(self) -> None:
        step = self.step
        width = step.lanes if step.in_lanes else step.width(self.axis)
        lanes = [width if axis == self.axis else 1 for axis in range(step.rank)]
        tile = step.tile(self.axis)
        shifts = list(product(*(range(0, count * n, n) for count, n in zip(tile, lanes, strict=True))))
        outermost_first = sorted(range(step.rank), key=lambda axis: -abs(step.target.strides[axis] or 0))
        if step.streams_along(self.axis):
            outermost_first.sort(key=lambda axis: axis != self.axis)
        for axis in outermost_first:
            self.open_loop(axis, tile[axis] * lanes[axis])

        sums = self.accumulate(step.fold, shifts, width) if step.fold else [""] * len(shifts)
        if self.axis == step.rank and step.fold:
            sums = [f"across_{step.fold.operator.lower()}_{width}({name})" for name in sums]
            width = 1
        for shift, folded in zip(shifts, sums, strict=True):
            value = self.evaluate(step.expression, shift, width, folded)
            places = self.places(step.target, shift, width)
            if self.axis is None or width == 1 or step.target.strides[self.axis or 0] == 1:
                self.lines.append(f"*(v{width} *)&{places[0]} = {value};")
            else:
                self.lines += [f"{place} = {value}[{lane}];" for lane, place in enumerate(places)]

    def open_loop(self, axis: int, stride: int) -> None:
        size = self.step.sizes[axis]
        i = f"i{axis}"
        if size % stride == 0:
            self.lines.append(f"for (long {i} = 0; {i} < {size}; {i} += {stride}) {{")
        else:  # the last pass steps back to fit, and computes a few entries again
            self.lines.append(f"for (long n{i} = 0; n{i} < {size}; n{i} += {stride}) {{")
            self.lines.append(f"const long {i} = n{i} < {size - stride} ? n{i} : {size - stride};")

    def accumulate(self, fold: Fold, shifts: list[Shift], width: int) -> list[str]:
        sums = [f"s{n}" for n in range(len(shifts))]
        first = "0.0f" if fold.operator == "Add" else "-FLT_MAX"
        self.lines += [f"v{width} {name} = all_{width}({first});" for name in sums]
        if self.step.sizes[-1] <= 4:
            self.lines.append("UNROLL")
        self.open_loop(self.step.rank, width if self.axis == self.step.rank else 1)
        for name, shift in zip(sums, shifts, strict=True):
            term = self.evaluate(fold.argument, (*shift, 0), width, "")
            self.lines.append(f"{name} = {FORMULAS[fold.operator].format(name, term, w=width)};")
        self.lines.append("}")
        self.named.clear()
        return sums

    def evaluate(self, expression: Tensor, shift: Shift, width: int, folded: str) -> str:
        """Declare a variable for each part that has none yet, and return the last one's name."""
        names: dict[Tensor, str] = {}
        for part in walk(expression, into_folds=False):
            if isinstance(part, Map):
                formula = FORMULAS[part.operator].format(*(names[x] for x in part.arguments), w=width)
            elif isinstance(part, View):
                formula = self.load(part, shift, width)
            else:
                formula = f"all_{width}({number(part.value)})" if isinstance(part, Literal) else folded
            if formula not in self.named:
                self.named[formula] = f"x{len(self.lines)}"
                self.lines.append(f"const v{width} {self.named[formula]} = {formula};")
            names[part] = self.named[formula]
        return names[expression]

    def load(self, view: View, shift: Shift, width: int) -> str:
        places = self.places(view, shift, width)
        is_vector = self.step.in_lanes and view.buffer.values is None
        if len(set(places)) == 1 and not is_vector:
            return f"all_{width}({places[0]})"
        if is_vector or view.strides[self.axis or 0] == 1:
            loaded = f"*(const v{width} *)&{places[0]}"
            return f"HELD({loaded})" if width == self.step.lanes and view in self.step.inner else loaded
        return f"(v{width}){{{', '.join(places)}}}"

    def places(self, view: View, shift: Shift, width: int) -> list[str]:
        """The entry of `view` that each lane holds."""
        places = []
        spread = f"{width} * " if self.step.in_lanes and view.buffer.values is None else ""
        for lane in range(1 if self.step.in_lanes else width):
            terms = []
            constant = 0
            for axis, (stride, ahead) in enumerate(zip(view.strides, shift, strict=True)):
                if axis == self.axis:
                    ahead += lane
                if stride is None:
                    table = self.tables.setdefault(", ".join(map(str, view.offsets[axis])), f"t{len(self.tables)}")
                    terms.append(f"{table}[i{axis} + {ahead}]")
                elif stride:
                    terms.append(f"{stride} * i{axis}")
                    constant += stride * ahead
            places.append(f"p{self.operands.index(view)}[{spread}({' + '.join([*terms, str(constant)])})]")
        return places


def indent(lines: list[str]) -> str:
    depth = 0
    indented = []
    for line in lines:
        depth -= line == "}"
        indented.append("  " * depth + line)
        depth += line.endswith("{")
    return "\n".join(indented)
