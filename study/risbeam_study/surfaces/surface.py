"""What the solver needs to know of a kind of surface."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from torch import Tensor

from risbeam.simulation.drops import rayleigh
from risbeam.support.arrays import Array


class Surface(ABC):
    """A kind of surface: a map from free variables onto its rules, those rules, and its noise.

    To add a kind, write `theta` and `fault`. The other methods suit a noiseless surface with Θ = diag θ. Tensors are
    complex128, with a first axis of S starts.

    Attributes:
        noise_watts: The noise that each element adds to what it receives, and passes on with it.
    """

    noise_watts = 0.0

    @abstractmethod
    def theta(self, free: Tensor, arriving: Tensor) -> Tensor:
        """θ [S, ...] that keeps to the rules, whatever the free variables. The solver follows this map's gradient.

        `arriving` [S, N] is the power in watts that each element receives from the access point.
        """

    @abstractmethod
    def fault(self, theta: Array, arriving: Array) -> str | None:
        """The rule that one θ breaks, in words, or None. `arriving` is [N]."""

    def shape(self, elements: int) -> tuple[int, ...]:
        """The shape of one θ."""
        return (elements,)

    def start(self, rng: np.random.Generator, starts: int, elements: int) -> Array:
        """Random free variables [S, ...], complex and of about unit size."""
        return rayleigh(rng, starts, *self.shape(elements))

    def scatter(self, theta: Tensor, ris_user: Tensor) -> Tensor:
        """r Θ as [S, F, U, R, N], for the rows r [F, U, R, N] of U users with R antennas on F subbands."""
        return theta[:, None, None, None] * ris_user

    def check(self, users: int, elements: int) -> None:  # noqa: B027
        """Raise `InputError` if the surface does not suit a channel of these sizes."""
