"""Holding what a researcher's own method gives to the rules of the surface and of the power."""

from __future__ import annotations

from typing import Any

import numpy as np

from risbeam.bundles.bundle import DEFAULT_MODEL
from risbeam.control.antenna_limit import antenna_loads
from risbeam.radio.physics import amplitude, user_rates
from risbeam.radio.surface import Surface
from risbeam.simulation.drops import Batch
from risbeam.support.arrays import Array
from risbeam_study.bench.method import MIN_POWER, SUM_RATE, Method
from risbeam_study.bench.objectives import best_precoder_for, slot_precoder, target_sinr
from risbeam_study.bench.other_surfaces import channel_under, scene_of, theta_shape
from risbeam_study.solvers.designs import TOLERANCE, Design, Occasion, SampleError


def feasible_design(method: Method, theta: Any, precoder: Any, channel: Batch, occasion: Occasion) -> Design:
    """From θ, and W in √watt or None. Raises `SampleError` if they break a rule.

    Within `TOLERANCE`, W and the usual surface's θ are corrected.
    """
    theta = _finite("theta", theta, theta_shape(method, channel.sizes().elements))
    if not method.other_surface:
        theta = _feasible_theta(theta, method.surface())
    precoder = _feasible_precoder(method, precoder, channel_under(method, theta, channel, occasion), channel, occasion)
    if method.other_surface and (fault := scene_of(method, occasion).fault(theta, precoder)):
        raise SampleError(f"infeasible: {fault}")
    return Design(theta, precoder)


def _feasible_precoder(method: Method, precoder: Any, combined: Array, channel: Batch, occasion: Occasion) -> Array:
    """Where none is given, the default model's slot update gives it, or for another objective the optimum does."""
    if precoder is None and method.objective == SUM_RATE:
        return slot_precoder(method, DEFAULT_MODEL, combined, channel.weights)
    if precoder is None:
        return best_precoder_for(method, combined, channel.weights)
    subbands, rows, antennas = combined.shape
    precoder = _finite("W", precoder, (subbands, antennas, rows)) / amplitude(occasion.power_dbm - 30)
    if method.objective == MIN_POWER:
        return _meeting_targets(precoder, combined, target_sinr(method))
    return _within_limits(precoder, method)


def _meeting_targets(precoder: Array, combined: Array, target: float) -> Array:
    sinr = np.expm1(np.log(2) * user_rates(combined[0], precoder[0]))
    if not sinr.min() >= (1 - TOLERANCE) * target:  # NaN fails too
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
        array = np.asarray(value.numpy(force=True) if hasattr(value, "detach") else value)
    except (ValueError, TypeError) as error:
        raise SampleError(f"{name} must be an array of numbers: {error}") from None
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
