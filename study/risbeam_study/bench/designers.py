"""Models, solvers and researchers' own methods behind one interface, the `Designer`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from risbeam import Channel, Controller
from risbeam.bundles.bundle import DEFAULT_MODEL
from risbeam.radio.physics import combine
from risbeam.simulation.drops import Batch
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam_study.bench import classical, guests, other_surfaces
from risbeam_study.bench.method import ITERATIONS, SUM_RATE, ZERO_FORCING, Method
from risbeam_study.bench.objectives import best_precoder_for
from risbeam_study.solvers.designs import Design, Designer, Occasion
from risbeam_study.solvers.iterative import SOLVERS
from risbeam_study.solvers.zero_forcing import greedy_zero_forcing


def designer_of(method: Method) -> Designer:
    if method.other_surface and not method.is_own:
        return other_surfaces.reference(method)
    if method.name == ZERO_FORCING:
        return _zero_forcing(method)
    designers = {
        "solver": classical.solver,
        "baseline": classical.baseline,
        "model": _unrolled if method.marks else _served,
        "function": guests.function,
        "stored": guests.stored,
    }
    designer = designers[method.kind](method)
    if method.objective == SUM_RATE or method.kind not in ("solver", "model"):
        return designer

    def with_theta_alone(estimates: Batch, rng: np.random.Generator, occasion: Occasion) -> Iterator[Design]:
        """These design for the sum rate, so their W is replaced by the best one for the objective."""
        direct, cascaded, weights = (x.mean(0) for x in estimates)
        return (
            x._replace(precoder=best_precoder_for(method, combine(direct, cascaded, x.theta), weights))
            for x in designer(estimates, rng, occasion)
        )

    return with_theta_alone


def _served(method: Method) -> Designer:
    @cache
    def controller(history: int) -> Controller:
        surface: dict[str, Any] = {"bits": method.bits, "levels": method.levels, "groups": method.groups}
        # At 30 dBm, which is 1 W, for both powers, a whitened channel goes through as it is.
        return Controller(
            30, 30, model=method.name, backend=method.backend, history=history, **surface, **method.limits()
        )

    def design(estimates: Batch, *_: object) -> Iterator[Design]:
        fed = controller(len(estimates.direct))
        (*earlier, latest) = zip(*estimates, strict=True)

        def update(direct: Array, cascaded: Array, weights: Array) -> Iterator[Design]:
            frame = fed.update_frame(Channel(direct, cascaded, wideband=True), weights)
            yield Design(frame.theta, frame.precoder)

        fed.reset()
        for estimate in earlier:
            next(update(*estimate))
        return update(*latest)

    controller(1)  # refuse a damaged bundle now
    return design


def _zero_forcing(method: Method) -> Designer:
    of_model = _served(replace(method, name=DEFAULT_MODEL))

    def design(estimates: Batch, rng: np.random.Generator, occasion: Occasion) -> Iterator[Design]:
        direct, cascaded, weights = (x.mean(0) for x in estimates)

        def with_nulls(found: Design) -> Design:
            subbands = zip(combine(direct, cascaded, found.theta), weights, strict=True)
            return Design(found.theta, np.array([greedy_zero_forcing(*x, method.max_streams) for x in subbands]))

        return map(with_nulls, of_model(estimates, rng, occasion))

    return design


def _unrolled(method: Method) -> Designer:
    """One of the paper's networks in torch, which can show each iteration."""
    import torch

    from risbeam_train.algebra import to_pairs
    from risbeam_train.cell import Cell, precoder_pairs
    from risbeam_train.checkpoint import load
    from risbeam_train.pinet import PINet

    network = load(method.name).network.requires_grad_(False)
    surface = method.surface()
    assert isinstance(network, PINet)

    def as_numpy(pairs: torch.Tensor) -> Array:
        return torch.view_as_complex(pairs.contiguous()).numpy()

    def design(estimates: Batch, *_: object) -> Iterator[Design]:
        cells = [Cell(*estimate) for estimate in zip(*network.pairs(estimates), strict=True)]
        for iteration, (theta, _channel, precoder) in enumerate(network.iterates(cells[: network.estimates])):
            if iteration in (method.marks or ()):
                phases = as_numpy(to_pairs(theta.flatten()))
                yield Design(surface.realise(phases / abs(phases))[0], as_numpy(precoder_pairs(precoder[0])))

    return design


def frame_solver(name: str, bits: int | None) -> Callable[[Array, Array, Array], object]:
    """For `risbeam profile`: a solver as a function of a whitened direct, cascaded and weights."""
    if name not in SOLVERS:
        raise InputError(f"unknown solver {name!r}: the names are {', '.join(SOLVERS)}")
    design = designer_of(Method(name, bits, (ITERATIONS,)))
    rng = np.random.default_rng(0)
    return lambda *arrays: next(design(Batch(*(x[None] for x in arrays)), rng, Occasion()))
