"""A researcher's own method: a Python function, or designs in a file. What it gives is checked before it is scored."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from risbeam import Channel, InputError
from risbeam.cli.channel_files import stored_arrays
from risbeam.radio.physics import amplitude
from risbeam.radio.sizes import Sizes
from risbeam.simulation.drops import Batch
from risbeam.support.arrays import Array
from risbeam_study.bench.feasibility import feasible_design
from risbeam_study.bench.method import Method
from risbeam_study.bench.other_surfaces import other_surface_of, theta_shape
from risbeam_study.bench.own_code import described, loaded
from risbeam_study.solvers.designs import Design, Designer, Occasion, SampleError


def function(method: Method) -> Designer:
    if own := method.function:
        file = Path(own.__code__.co_filename if inspect.isfunction(own) else "")
    else:
        path, _, name = method.name.rpartition(":")
        file = Path(path)
        own = loaded(file, name)
    keywords = _wanted_keywords(own, method)

    def design(estimates: Batch, rng: np.random.Generator, occasion: Occasion) -> Iterator[Design]:
        mean = Batch(*(x.mean(0) for x in estimates))
        channel = occasion.channel or _in_physical_units(method, mean, occasion)
        weights = (mean.weights[0] if (mean.weights == mean.weights[0]).all() else mean.weights).copy()

        def timed() -> Iterator[Design]:
            try:
                with _seeded(rng), redirect_stdout(sys.stderr):  # standard output is the report's
                    given = own(
                        channel, weights, occasion.power_dbm, deepcopy(occasion.noise_dbm), **deepcopy(keywords)
                    )
            except (Exception, SystemExit) as error:
                raise SampleError(described(error, file)) from None
            is_pair = isinstance(given, tuple | list) and len(given) == 2 and not np.isscalar(given[0])
            theta, precoder = given if is_pair else (given, None)
            yield feasible_design(method, theta, precoder, mean, occasion)

        return timed()

    return design


def _in_physical_units(method: Method, whitened: Batch, occasion: Occasion) -> Channel:
    noise_dbm = method.terminals(whitened.sizes().users).of_rows(np.atleast_1d(occasion.noise_dbm))
    direct, cascaded, _ = whitened.scaled(amplitude(noise_dbm - occasion.power_dbm))
    return Channel(direct, cascaded, wideband=True) if len(direct) > 1 else Channel(direct[0], cascaded[0])


@contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[None]:
    """NumPy's global generator, so that what draws from it does not depend on --jobs. The caller's comes back."""
    state = np.random.get_state()
    np.random.seed(rng.integers(2**32))
    try:
        yield
    finally:
        np.random.set_state(state)


def _wanted_keywords(own: Callable[..., Any], method: Method) -> dict[str, Any]:
    """Those of the surface, the limits and the target that it has a parameter for, after its first four."""
    table = method.surface().table
    offered = method.limits() | {
        "levels": np.array(table.levels) if table else None,
        "groups": None if method.groups is None else np.array(method.groups),
        "sinr_db": method.sinr_db,
        "surface": other_surface_of(method) if method.other_surface else None,
    }
    return {name: offered[name] for name in list(inspect.signature(own).parameters)[4:] if name in offered}


def stored(method: Method) -> Designer:
    def design(estimates: Batch, _: np.random.Generator, occasion: Occasion) -> Iterator[Design]:
        mean = Batch(*(x.mean(0) for x in estimates))
        thetas, precoders = stored_designs(method, mean.sizes(), samples=occasion.sample + 1)
        precoder = None if precoders is None or method.theta_only else precoders[occasion.sample]
        yield feasible_design(method, thetas[occasion.sample], precoder, mean, occasion)

    return design


def stored_designs(method: Method, sizes: Sizes, samples: int) -> tuple[Array, Array | None]:
    """θ [S, ...] and W [S, F, M, K] for at least so many samples. A file has them first, as a result does, or last."""
    file = Path(method.name)
    arrays = _arrays(file, file.stat().st_mtime_ns)

    def by_sample(name: str, shape: tuple[int, ...]) -> Array:
        array = arrays[name].squeeze()
        long_axes = tuple(size for size in shape if size > 1)
        if array.shape[1:] != long_axes and array.shape[:-1] == long_axes:
            array = np.moveaxis(array, -1, 0)
        if long_axes not in (array.shape, array.shape[1:]):
            raise InputError(
                f"{file}: {name} has shape {list(arrays[name].shape)}, "
                f"and {sizes} need {list(long_axes)} for each sample"
            )
        return array.reshape(-1, *shape)

    thetas = by_sample("theta", theta_shape(method, sizes.elements))
    if len(thetas) < samples:
        raise InputError(
            f"{file} holds designs for {len(thetas)} samples, and there are more channels: "
            f"give no more than that, as with --samples {len(thetas)}"
        )
    if "precoder" not in arrays:
        return thetas, None
    precoders = by_sample("precoder", (sizes.subbands, sizes.antennas, sizes.users))
    if len(precoders) != len(thetas):
        raise InputError(f"{file} holds {len(thetas)} samples of theta, and {len(precoders)} of precoder")
    return thetas, precoders


@cache
def _arrays(file: Path, modified: int) -> dict[str, Array]:
    arrays, others = stored_arrays(file, required="theta", optional="precoder")
    if "precoder" not in arrays and (likely := [name for name in others if name.lower() in ("w", "precoders")]):
        warnings.warn(f"{file}: {likely[0]} is not used. Name it precoder to have it scored", stacklevel=1)
    return arrays
