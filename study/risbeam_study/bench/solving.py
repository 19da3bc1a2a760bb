"""Any method of `risbeam evaluate` on one channel."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import ArrayLike

from risbeam import Channel, Frame, InputError
from risbeam.control.budget import Budget
from risbeam.control.calls import FrameCall, Terms, slot_of
from risbeam.radio.physics import amplitude
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import checked_user_antennas
from risbeam.simulation.drops import Batch
from risbeam.support.checks import flag_value, whole_number
from risbeam_study.bench.designers import designer_of
from risbeam_study.bench.method import MIN_POWER, SUM_RATE, Method
from risbeam_study.solvers.designs import Occasion, SampleError
from risbeam_study.solvers.iterative import SOLVERS

NOMINAL_DBM = 30.0  # at which a method for the sum rate designs θ, if the least power is sought and none is given


def solve(
    method: str | os.PathLike[str],
    channel: Channel,
    weights: ArrayLike | None = None,
    *,
    power_dbm: float | None,
    noise_dbm: ArrayLike,
    bits: int | None = None,
    levels: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    max_streams: int | None = None,
    user_antennas: ArrayLike = 1,
    per_antenna: bool = False,
    objective: str = SUM_RATE,
    sinr_db: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
) -> Frame:
    """Design θ and W by a solver, a baseline, a model or FILE.py:NAME. The options are a `Controller`'s.

    `objective` is "sum-rate", "max-min" or "min-power". The last needs every user's `sinr_db`, and `power_dbm` may
    then be None. Targets that no power meets raise `InputError`, and so does a design that is not feasible.
    A solver runs until it has converged, unless `iterations` is given.
    """
    if not isinstance(method, str | os.PathLike):
        raise InputError(f"method must be a name or a path, not {method!r}")
    if power_dbm is None and objective != MIN_POWER:
        raise InputError(f"power_dbm is needed for the objective {objective!r}")
    budget = Budget.checked(NOMINAL_DBM if power_dbm is None else power_dbm, noise_dbm)
    terms = Terms(budget, checked_user_antennas(user_antennas), flag_value("per_antenna", per_antenna))
    call = FrameCall.checked(channel, weights, terms)
    surface = Surface(bits, levels, groups, shrink=True)
    name = os.fspath(method)
    chosen = Method(
        name,
        bits=bits,
        marks=(whole_number("iterations", iterations, 1, 10**5),)
        if iterations is not None and name in SOLVERS
        else None,
        levels=None if levels is None or not surface.table else tuple(surface.table.levels.tolist()),
        groups=None if groups is None else tuple(np.asarray(groups).tolist()),
        max_streams=max_streams,
        user_antennas=1 if call.terminals.is_single else call.terminals.counts,
        per_antenna=terms.per_antenna,
        objective=objective,
        sinr_db=sinr_db,
    )

    direct = channel.direct.reshape(1, -1, *channel.direct.shape[-2:])
    cascaded = channel.cascaded.reshape(*direct.shape[:3], *channel.cascaded.shape[-2:])
    whitened = Batch(direct, cascaded, call.weights.values[np.newaxis]).scaled(call.row_gains())
    chosen.check(whitened.sizes())
    noise = budget.noise_dbm[0] if len(budget.noise_dbm) == 1 else np.array(budget.noise_dbm)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
    try:
        theta, precoder, *_ = next(designer_of(chosen)(whitened, rng, Occasion(0, budget.power_dbm, noise)))
    except SampleError as error:
        raise InputError(str(error)) from None

    states = None
    if surface.table and name != "no-ris":
        states = np.array([abs(surface.table.levels - reflection).argmin() for reflection in theta])
    combined = call.row_gains()[:, np.newaxis] * channel.combined(theta).reshape(direct.shape[1:])
    in_root_watts = amplitude(budget.power_dbm - 30) * precoder
    rates = call.terminals.rates(combined, precoder)
    return call.result(theta, states, slot_of(in_root_watts, rates, call.weights))
