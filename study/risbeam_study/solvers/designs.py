"""What every method gives, and what it is given."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from risbeam import Channel
from risbeam.simulation.drops import Batch
from risbeam.simulation.scenario import NOISE_DBM, Scenario
from risbeam.support.arrays import Array

TOLERANCE = 1e-3  # by which a researcher's own design may break a rule: of a modulus, a state or a power


class Design(NamedTuple):
    theta: Array  # [N], for the usual surface
    precoder: Array  # [F, M, K], of unit power
    iterations: int | None = None  # of a solver
    is_capped: bool = False  # whether it was stopped before it had converged


class Occasion(NamedTuple):
    """What whitening hides from a method, and a researcher's own may need."""

    sample: int = 0
    power_dbm: float = Scenario.power_dbm
    noise_dbm: float | Array = NOISE_DBM  # for all users, or [K]
    channel: Channel | None = None  # the true one, in physical units, where the method may know it


class SampleError(Exception):
    """A method gave no design that can be scored. The message is shown as it is."""


# From whitened estimates [E, ...] of one channel, or one if it is known exactly, to a design for each mark.
# What it does before it returns its iterator stands for earlier frames, and is not timed.
Designer = Callable[[Batch, np.random.Generator, Occasion], Iterator[Design]]
