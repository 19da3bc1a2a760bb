"""The four kinds of surface."""

from __future__ import annotations

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from risbeam.radio.physics import amplitude, random_phases
from risbeam.simulation.drops import rayleigh
from risbeam.support.arrays import Array
from risbeam.support.checks import MAX_DBM, flag_value, gains, numbers, one_number, whole_number
from risbeam.support.errors import InputError
from risbeam_study.solvers.designs import TOLERANCE
from risbeam_study.surfaces.surface import Surface

MAX_GROUP = 256  # a step's time grows as its cube
MAX_MATRIX = 1024  # elements of a surface whose Θ is held as a whole matrix


class Connected(Surface):
    """A beyond-diagonal surface. `theta` is Θ itself, [N, N], with a unitary block for each group of elements.

    Args:
        group_size: So many consecutive elements are connected, at most 256. None connects all.
        reciprocal: Whether Θ is symmetric, as a network of passive impedances makes it.
    """

    def __init__(self, group_size: int | None, reciprocal: bool = True) -> None:
        self.group_size = None if group_size is None else whole_number("group_size", group_size, 1, MAX_GROUP)
        self.reciprocal = flag_value("reciprocal", reciprocal)

    def check(self, users: int, elements: int) -> None:
        size = self.group_size or elements
        if elements % size:
            raise InputError(f"group_size {size} does not divide the surface's {elements} elements")
        if size > MAX_GROUP or elements > MAX_MATRIX:
            raise InputError(
                f"{elements:,} connected elements are past the limit of {MAX_GROUP} in a group, "
                f"or of {MAX_MATRIX:,} in all"
            )

    def shape(self, elements: int) -> tuple[int, ...]:
        return elements, elements

    def start(self, rng: np.random.Generator, starts: int, elements: int) -> Array:
        size = self.group_size or elements
        unitary: Array = np.linalg.qr(rayleigh(rng, starts, elements // size, size, size))[0]
        return unitary * random_phases(rng, starts, elements // size, 1, size)

    def theta(self, free: Tensor, arriving: Tensor) -> Tensor:
        """Every symmetric unitary matrix is Q Qᵀ for a unitary Q, which is Takagi's factorisation."""
        unitary, upper = torch.linalg.qr(free)
        unitary = unitary * upper.diagonal(0, -2, -1).sgn().unsqueeze(-2)  # so that it is continuous in `free`
        blocks = unitary @ unitary.mT if self.reciprocal else unitary
        by_groups = torch.diag_embed(blocks.movedim(1, -1), dim1=1, dim2=3)  # [S, G, size, G, size]
        return by_groups.flatten(3).flatten(1, 2)

    def scatter(self, theta: Tensor, ris_user: Tensor) -> Tensor:
        return torch.unflatten(ris_user.flatten(0, 2) @ theta, 1, ris_user.shape[:3])

    def fault(self, theta: Array, arriving: Array) -> str | None:
        group = np.arange(len(theta)) // (self.group_size or len(theta))
        if abs(theta[group[:, np.newaxis] != group]).max(initial=0) > TOLERANCE:
            return "theta connects elements of different groups"
        if np.linalg.norm(theta @ theta.conj().T - np.eye(len(theta)), 2) > 2 * TOLERANCE:
            return "theta is not unitary"
        if self.reciprocal and abs(theta - theta.T).max() > TOLERANCE:
            return "theta is not symmetric, as a reciprocal surface's is"
        return None


class Active(Surface):
    """Each element amplifies, and adds noise. `theta` is [N], and Θ = diag θ.

    Args:
        amplifier_dbm: The limit on all that the surface sends, ‖ΘGW‖² + σ² ‖θ‖².
        amplifier_noise_dbm: σ², the noise at each amplifier's input.
    """

    def __init__(self, amplifier_dbm: float, amplifier_noise_dbm: float) -> None:
        self.watts = _watts("amplifier_dbm", amplifier_dbm)
        self.noise_watts = _watts("amplifier_noise_dbm", amplifier_noise_dbm)

    def start(self, rng: np.random.Generator, starts: int, elements: int) -> Array:
        return rayleigh(rng, starts, elements + 1)

    def theta(self, free: Tensor, arriving: Tensor) -> Tensor:
        """The last variable takes the power that is left unused, which pays where the amplifiers' noise would hurt."""
        received = arriving + self.noise_watts
        received = torch.cat([received, received.mean(1, keepdim=True)], 1)
        sent = (free.abs() ** 2 * received).sum(1, keepdim=True)
        return free[:, :-1] * (self.watts / sent).sqrt()

    def fault(self, theta: Array, arriving: Array) -> str | None:
        load = abs(theta) ** 2 @ (arriving + self.noise_watts) / self.watts
        return f"the amplifiers send {load:.4g} times their limit" if load > 1 + TOLERANCE else None


class Star(Surface):
    """A surface that transmits and reflects at once. `theta` is [2, N], and each element's two powers sum to 1.

    Args:
        behind: For each user, whether it is behind the surface. Θ is diag θ[1] for those, and diag θ[0] for the others.
    """

    def __init__(self, behind: ArrayLike) -> None:
        sides = numbers("behind", behind, "biu")
        if sides.ndim != 1 or not np.isin(sides, (0, 1)).all():
            raise InputError(f"behind must be a list of True or False for each user, not {sides.tolist()}")
        self.sides: list[int] = sides.astype(int).tolist()

    def check(self, users: int, elements: int) -> None:
        if len(self.sides) != users:
            raise InputError(f"behind has {len(self.sides)} entries, and the channel has {users} users")

    def shape(self, elements: int) -> tuple[int, ...]:
        return 2, elements

    def theta(self, free: Tensor, arriving: Tensor) -> Tensor:
        norms: Tensor = torch.linalg.vector_norm(free, dim=1, keepdim=True)
        return free / norms

    def scatter(self, theta: Tensor, ris_user: Tensor) -> Tensor:
        return theta[:, None, self.sides, None] * ris_user

    def fault(self, theta: Array, arriving: Array) -> str | None:
        return _off_the_circle("the norm of theta[:, {}]", np.linalg.norm(theta, axis=0))


class Coupled(Surface):
    """Elements with mutual coupling. `theta` is [N] of modulus 1, and Θ = (diag(θ)⁻¹ − coupling)⁻¹.

    Args:
        coupling: The S-parameters [N, N] between the elements. Their largest singular value must be under 1.
    """

    def __init__(self, coupling: ArrayLike) -> None:
        matrix = gains("coupling", coupling, "NN")
        if matrix.shape[0] != matrix.shape[1] or len(matrix) > MAX_MATRIX:
            raise InputError(f"coupling must be square, with up to {MAX_MATRIX:,} rows, not {list(matrix.shape)}")
        if (norm := np.linalg.norm(matrix, 2)) >= 1:
            raise InputError(f"coupling is not passive: its largest singular value is {norm:.4g}, and must be under 1")
        self.coupling = torch.tensor(matrix.astype(complex))

    def check(self, users: int, elements: int) -> None:
        if len(self.coupling) != elements:
            raise InputError(f"coupling is for {len(self.coupling)} elements, and the channel has {elements}")

    def start(self, rng: np.random.Generator, starts: int, elements: int) -> Array:
        return random_phases(rng, starts, elements)

    def theta(self, free: Tensor, arriving: Tensor) -> Tensor:
        return free.sgn()

    def scatter(self, theta: Tensor, ris_user: Tensor) -> Tensor:
        inverse = torch.diag_embed(1 / theta) - self.coupling
        rows: Tensor = torch.linalg.solve(inverse, ris_user.flatten(0, 2).expand(len(theta), -1, -1), left=False)
        return torch.unflatten(rows, 1, ris_user.shape[:3])

    def fault(self, theta: Array, arriving: Array) -> str | None:
        return _off_the_circle("the modulus of theta[{}]", abs(theta))


def _watts(name: str, level_dbm: float) -> float:
    return float(amplitude(one_number(name, level_dbm, -MAX_DBM, MAX_DBM) - 30) ** 2)


def _off_the_circle(subject: str, lengths: Array) -> str | None:
    worst = abs(lengths - 1).argmax()
    return f"{subject.format(worst)} is {lengths[worst]:.4g}, not 1" if abs(lengths[worst] - 1) > TOLERANCE else None
