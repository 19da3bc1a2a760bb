"""The experiments of Jin et al., and rate against latency. Each says what to measure and how to draw it."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from risbeam.bundles.bundle import shipped_names
from risbeam.simulation.scenario import Scenario
from risbeam_study.bench.method import ITERATIONS, Method
from risbeam_study.paper.laboratory import Laboratory, Point

PAPER = Scenario()
PAPER_ITERATIONS = 10  # the paper gives every method this many, past its first figure
SOLVER_LABELS = {"wmmse-pi": "WMMSE-PI", "bcd": "BCD", "wmmse-mo": "WMMSE-MO", "fp-admm": "FP-ADMM"}
SWEEPS = {
    "power_dbm": ("transmit power (dBm)", (0, 5, 10, 15, 20)),
    "users": ("users K", (2, 4, 6, 8)),
    "elements": ("elements N", (25, 50, 100, 200, 400)),
    "rician": ("Rician factor κ (linear)", (0, 2, 5, 10, 20)),
}


def solvers(marks: tuple[int, ...], suffix: str = "", **options: Any) -> dict[str, Method]:
    return {label + suffix: Method(name, marks=marks, **options) for name, label in SOLVER_LABELS.items()}


def dualnets(bits: int | None = None) -> dict[str, Method]:
    return {name: Method(name, bits) for name in ("dualnet", "dualnet-deep")}


def usual(lab: Laboratory, bits: int | None = None) -> dict[str, Method]:
    """The paper's line-up, with a converged solver and the DualNets beside it."""
    trained_for = bits if bits in (1, 2) else None
    return {
        "PINet+": Method(lab.model("pinet-plus-10", bits=trained_for), bits),
        **solvers((PAPER_ITERATIONS,), f", {PAPER_ITERATIONS} iterations", bits=bits),
        "BCD, converged": Method("bcd", bits),
        **dualnets(bits),
    }


def convergence(lab: Laboratory) -> Iterator[Point]:
    layers = tuple(range(PAPER_ITERATIONS + 1))
    marks = (*range(10), 10, 15, 20, 30, 50, 70, ITERATIONS)
    methods = {
        "PINet+": Method(lab.model("pinet-plus-10"), marks=layers),
        "PINet+ trained at 5 dBm": Method(lab.model("pinet-plus-10", power_dbm=5), marks=layers),
        "PINet": Method(lab.model("pinet-10"), marks=layers),
        **solvers(marks),
        f"best of {lab.starts} WMMSE-PI starts": Method("wmmse-pi", marks=(ITERATIONS,), starts=lab.starts),
        **dualnets(),
    }
    yield from lab.measure("iterations, solvers from random phases", PAPER, methods)
    methods = {
        "PINet": methods["PINet"],
        **solvers(marks, start="gradient"),
        "PINet, untrained": Method(lab.untrained("pinet-10"), marks=layers),
        "reference": Method("reference"),
    }
    yield from lab.measure("iterations, solvers from the gradient step", PAPER, methods)


def robustness(lab: Laboratory) -> Iterator[Point]:
    methods = usual(lab) | {
        "PINet+ trained at 5 dBm": Method(lab.model("pinet-plus-10", power_dbm=5)),
        "random phases": Method("random"),
    }
    for name, (axis, values) in SWEEPS.items():
        for value in values[:: 2 if lab.quick else 1]:
            yield from lab.measure(axis, replace(PAPER, **{name: value}), methods, x=value)


def bits(lab: Laboratory) -> Iterator[Point]:
    for count in (1, 2, 3, 4, None):
        yield from lab.measure("phase bits B", PAPER, usual(lab, count), x=str(count or "∞"))


def noisy_methods(lab: Laboratory, marks: tuple[int, ...] | None) -> dict[str, Method]:
    return {
        **{f"ImCSI, B = {b or '∞'}": Method(lab.model("imcsi-10", bits=b), b, marks) for b in (None, 2, 1)},
        "PINet+, line of sight only": Method(lab.model("pinet-plus-10"), line_of_sight=True),
        **dualnets(),
    }


def estimation_error(lab: Laboratory) -> Iterator[Point]:
    methods = noisy_methods(lab, None) | {
        f"SSCA, {count} iterations": Method("ssca", marks=(count,)) for count in (PAPER_ITERATIONS, ITERATIONS)
    }
    for error in (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)[:: 2 if lab.quick else 1]:
        # An error of exactly 0 would switch to the protocol for a known channel, and each method's own W.
        yield from lab.measure("estimation error ϱ (relative power)", PAPER, methods, x=error, error=error or 1e-9)


def noisy_convergence(lab: Laboratory) -> Iterator[Point]:
    layers = tuple(range(PAPER_ITERATIONS + 1))
    methods = noisy_methods(lab, layers) | {"SSCA": Method("ssca", marks=(*layers, 15, 20, 30, 50, ITERATIONS))}
    yield from lab.measure("iterations", PAPER, methods, error=0.2)


def runtime(lab: Laboratory) -> Iterator[Point]:
    """Each solver's first iteration at the mean rate of PINet+ with 3, or its last if it never gets there."""
    networks = {"PINet+, 3 iterations": "pinet-plus-3", "PINet, 10 iterations": "pinet-10"}
    methods = {label: Method(lab.model(name)) for label, name in networks.items()}
    marks = tuple(range(3 * ITERATIONS // 2 + 1))
    methods |= dualnets() | solvers(marks) | solvers(marks, " from the gradient step", start="gradient")
    points = lab.time("time per solve (ms)", PAPER, methods)
    for label in methods:
        own = [point for point in points if point.method == label]
        point = next((point for point in own if point.wsr >= points[0].wsr), own[-1])
        yield replace(point, note="" if point.wsr >= points[0].wsr else "not reached")


def latency(lab: Laboratory) -> Iterator[Point]:
    methods = {name: Method(name) for name in shipped_names()}
    if shutil.which("cc"):
        methods |= {
            f"{name}, native": Method(lab.compiled(name), backend="native") for name in ("dualnet", "pinet-plus-3")
        }
    marks = (1, 3, 10, 30, ITERATIONS)
    methods |= solvers(marks, start="gradient") | {"SSCA": Method("ssca", marks=marks, start="gradient")}
    yield from lab.time("the paper's cell", PAPER, methods)
    yield from lab.time("no direct link, 20 dBm", replace(PAPER, direct_gain=0, power_dbm=20), methods)


@dataclass(frozen=True)
class Experiment:
    measure: Callable[[Laboratory], Iterator[Point]]
    title: str
    chart: str = "curves"


EXPERIMENTS = {
    "convergence": Experiment(convergence, "Rate against iterations"),
    "robustness": Experiment(robustness, "Away from the scenario that PINet+ trained on"),
    "bits": Experiment(bits, "Rate against the phases' resolution"),
    "estimation-error": Experiment(estimation_error, "Average rate under noisy estimates"),
    "noisy-convergence": Experiment(noisy_convergence, "Average rate against iterations at ϱ = 0.2"),
    "runtime": Experiment(runtime, "Time to reach the rate of PINet+ with 3 iterations", "bars"),
    "latency": Experiment(
        latency, "Rate against latency, with solvers at 1 to 100 iterations from the gradient step", "latency"
    ),
}
