"""A researcher's own method: a Python function, or designs in a file. What it gives is checked before it is scored."""

from __future__ import annotations

import inspect
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from copy import deepcopy
from functools import cache, partial
from importlib import util
from pathlib import Path
from typing import Any

import numpy as np

from risbeam import Channel, InputError
from risbeam.bundles.bundle import DEFAULT_MODEL
from risbeam.cli.channel_files import stored_arrays
from risbeam.control.antenna_limit import antenna_loads
from risbeam.radio.physics import amplitude, combine, user_rates
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Surface
from risbeam.simulation.drops import Batch
from risbeam.support.arrays import Array
from risbeam_study.bench.method import MIN_POWER, SUM_RATE, Method
from risbeam_study.bench.objectives import best_precoder_for, slot_controller, target_sinr
from risbeam_study.solvers.designs import Design, Designer, Occasion, SampleError

TOLERANCE = 1e-3  # of a modulus, a state or the power. Within it, a design is moved onto its limit


def function(method: Method) -> Designer:
    file, _, name = method.name.rpartition(":")
    own = _loaded(Path(file), name)
    completed = _completion(method)
    keywords = _wanted_keywords(own, method)

    def design(estimates: Batch, rng: np.random.Generator, occasion: Occasion) -> Iterator[Design]:
        mean = Batch(*(x.mean(0) for x in estimates))
        noise_dbm = method.terminals(mean.sizes().users).of_rows(np.atleast_1d(occasion.noise_dbm))
        direct, cascaded, weights = mean.scaled(amplitude(noise_dbm - occasion.power_dbm))
        is_band = len(direct) > 1
        channel = Channel(direct, cascaded, wideband=True) if is_band else Channel(direct[0], cascaded[0])
        weights = (weights[0] if (weights == weights[0]).all() else weights).copy()
        np.random.seed(rng.integers(2**32))  # so that what draws from it does not depend on --jobs

        def timed() -> Iterator[Design]:
            try:
                with redirect_stdout(sys.stderr):  # standard output is the report's
                    given = own(channel, weights, occasion.power_dbm, occasion.noise_dbm, **deepcopy(keywords))
            except (Exception, SystemExit) as error:
                raise SampleError(_described(error, Path(file))) from None
            is_pair = isinstance(given, tuple | list) and len(given) == 2 and not np.isscalar(given[0])
            theta, precoder = given if is_pair else (given, None)
            yield completed(theta, precoder, mean, occasion)

        return timed()

    return design


def _wanted_keywords(own: Callable[..., Any], method: Method) -> dict[str, Any]:
    """Those of the surface, the limits and the target that it has a parameter for, after its first four."""
    table = method.surface().table
    offered = method.limits() | {
        "levels": np.array(table.levels) if table else None,
        "groups": None if method.groups is None else np.array(method.groups),
        "sinr_db": method.sinr_db,
    }
    return {name: offered[name] for name in list(inspect.signature(own).parameters)[4:] if name in offered}


@cache
def _loaded(file: Path, name: str) -> Callable[..., Any]:
    spec = util.spec_from_file_location(f"risbeam_guest_{len(sys.modules)}", file)
    if not file.is_file() or not spec or not spec.loader:
        raise InputError(f"there is no Python file {file}")
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    sys.path.append(str(file.absolute().parent))  # for the modules beside it
    try:
        with redirect_stdout(sys.stderr):
            spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} could not be imported: {_described(error, file)}") from None
    if not callable(own := getattr(module, name, None)):
        defined = [key for key, x in vars(module).items() if getattr(x, "__module__", "") == spec.name]
        raise InputError(f"{file} has no function {name!r}. It defines {', '.join(defined) or 'none'}")
    return own  # type: ignore[no-any-return]


def _described(error: BaseException, file: Path) -> str:
    lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if Path(x.filename).name == file.name]
    return f"{type(error).__name__}: {error}" + (f" (line {lines[-1]} of {file})" if lines else "")


def stored(method: Method) -> Designer:
    completed = _completion(method)
    designs = cache(partial(stored_designs, Path(method.name)))

    def design(estimates: Batch, _: np.random.Generator, occasion: Occasion) -> Iterator[Design]:
        mean = Batch(*(x.mean(0) for x in estimates))
        thetas, precoders = designs(mean.sizes())
        precoder = None if precoders is None or method.theta_only else precoders[occasion.sample]
        yield completed(thetas[occasion.sample], precoder, mean, occasion)

    return design


def stored_designs(file: Path, sizes: Sizes) -> tuple[Array, Array | None]:
    """θ [S, N] and W [S, F, M, K], from a file that has the samples first, as a result does, or last."""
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

    thetas = by_sample("theta", (sizes.elements,))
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


def _completion(method: Method) -> Callable[[Any, Any, Batch, Occasion], Design]:
    """From a guest's θ and W in √watt to a feasible design. Without a W, the default model's slot update gives it,
    or for another objective than the sum rate, the optimum does."""
    surface = method.surface()

    def completed(theta: Any, precoder: Any, channel: Batch, occasion: Occasion) -> Design:
        rows, antennas, elements, subbands = channel.sizes()
        theta = _feasible_theta(_finite("theta", theta, (elements,)), surface)
        combined = combine(channel.direct, channel.cascaded, theta)
        if precoder is None and method.objective == SUM_RATE:
            return Design(theta, slot_controller(method, DEFAULT_MODEL).update_slot(combined, channel.weights).precoder)
        if precoder is None:
            return Design(theta, best_precoder_for(method, combined, channel.weights))
        precoder = _finite("W", precoder, (subbands, antennas, rows)) / amplitude(occasion.power_dbm - 30)
        if method.objective == MIN_POWER:
            return Design(theta, _meeting_targets(precoder, combined, target_sinr(method)))
        return Design(theta, _within_limits(precoder, method))

    return completed


def _meeting_targets(precoder: Array, combined: Array, target: float) -> Array:
    sinr = np.expm1(np.log(2) * user_rates(combined[0], precoder[0]))
    if sinr.min() < (1 - TOLERANCE) * target:
        raise SampleError(f"infeasible: user {sinr.argmin()} gets {sinr.min() / target:.4g} times its target SINR")
    return precoder


def _within_limits(precoder: Array, method: Method) -> Array:
    powers = (abs(precoder) ** 2).sum((1, 2), keepdims=True)
    if powers.max() > 1 + TOLERANCE:
        raise SampleError(f"infeasible: W has {powers.max():.4g} times the power limit. Its unit is √watt")
    streams = precoder.any(1).sum(1).max()
    if method.max_streams and streams > method.max_streams:
        raise SampleError(
            f"infeasible: W has {streams} columns that are not zero, and max_streams is {method.max_streams}"
        )
    loads = antenna_loads(precoder) if method.per_antenna else np.zeros(1)
    if loads.max() > 1 + TOLERANCE:
        raise SampleError(f"infeasible: antenna {loads.argmax()} has {loads.max():.4g} times its power limit")
    feasible: Array = precoder / np.sqrt(np.maximum(powers, max(loads.max(), 1)))
    return feasible


def _finite(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A complex array of this shape. Axes of size 1 may be absent or surplus."""
    try:
        array = np.asarray(value.detach().cpu().resolve_conj() if hasattr(value, "detach") else value)
    except (ValueError, TypeError):
        array = np.array(None)
    long_axes = [size for size in shape if size > 1]
    if array.dtype.kind not in "iufc":
        raise SampleError(f"{name} must be an array of numbers, not {type(value).__name__}")
    if list(array.squeeze().shape) != long_axes:
        raise SampleError(f"infeasible: {name} has shape {list(array.shape)}, and the channel needs {long_axes}")
    if not np.isfinite(array).all():
        raise SampleError(f"infeasible: {name} holds NaN or infinity")
    return array.astype(complex).reshape(shape)


def _feasible_theta(theta: Array, surface: Surface) -> Array:
    if surface.table:
        levels = surface.table.levels
        nearest = np.array([levels[abs(levels - x).argmin()] for x in theta])
        fault = "is no state of the surface"
    else:
        nearest = np.exp(1j * np.angle(theta))
        fault = "must have modulus 1: give exp(1j * phases)"
    if (errors := abs(theta - nearest)).max() > TOLERANCE:
        element = errors.argmax()
        raise SampleError(
            f"infeasible: theta[{element}] has modulus {abs(theta[element]):.4g} "
            f"and phase {np.angle(theta[element]):.3f}, and {fault}"
        )
    if surface.group_of is None:
        return nearest
    shared: Array = nearest[surface.leaders(len(theta))]
    if (errors := abs(shared - nearest)).max() > TOLERANCE:
        raise SampleError(f"infeasible: theta[{errors.argmax()}] differs from the others in its group")
    return shared
