"""Users with several antennas. A user has that many consecutive rows of H, and as many columns of W for its streams."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.physics import adjoint, user_rates
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.checks import numbers
from risbeam.support.errors import InputError

MAX_USER_ANTENNAS = 8

UserAntennas = int | tuple[int, ...]  # for all users, or for each


def checked_user_antennas(value: ArrayLike) -> UserAntennas:
    counts = numbers("user_antennas", value, "iu")
    if counts.ndim > 1 or not counts.size or counts.min() < 1 or counts.max() > MAX_USER_ANTENNAS:
        raise InputError(
            f"user_antennas must be one number from 1 to {MAX_USER_ANTENNAS}, or one for each user, "
            f"not {counts.tolist()}"
        )
    return tuple(counts.tolist()) if counts.ndim else int(counts)


def count_rows(user_antennas: UserAntennas, users: int) -> int:
    if isinstance(user_antennas, int):
        return user_antennas * users
    if len(user_antennas) != users:
        raise InputError(f"user_antennas has {len(user_antennas)} entries, and there are {users} users")
    return sum(user_antennas)


def row_slices(counts: Iterable[int]) -> list[slice]:
    """The rows of users with so many antennas each."""
    return [slice(first, end) for first, end in pairwise(accumulate(counts, initial=0))]


@lru_cache(maxsize=256)
def terminals_of(user_antennas: UserAntennas, rows: int) -> Terminals:
    """Those of a channel with so many rows."""
    if isinstance(user_antennas, int):
        if rows % user_antennas:
            raise InputError(f"the channel's {rows} rows do not divide among users with user_antennas={user_antennas}")
        return Terminals((user_antennas,) * (rows // user_antennas))
    if sum(user_antennas) != rows:
        raise InputError(
            f"user_antennas={list(user_antennas)} makes {sum(user_antennas)} rows, and the channel has {rows}"
        )
    return Terminals(user_antennas)


class Terminals:
    """Below, U counts users, K rows, and R the most antennas that a user has."""

    def __init__(self, counts: tuple[int, ...]) -> None:
        self.counts = counts
        self.users = len(counts)
        self.rows = sum(counts)
        self.is_single = self.users == self.rows  # whether every user has one antenna
        self.owner = np.repeat(np.arange(self.users), counts)  # [K]
        self.first_rows = np.cumsum(counts) - counts  # [U]
        self.has_antenna = np.arange(max(counts)) < np.array(counts)[:, np.newaxis]  # [U, R]
        self.is_own = self.owner == self.owner[:, np.newaxis]  # [K, K], whether two rows are of one user
        self.is_foreign = self.owner != np.arange(self.users)[:, np.newaxis, np.newaxis]  # [U, 1, K]

    def described(self, sizes: Sizes) -> str:
        """The sizes of a channel with these rows, in words."""
        if self.is_single:
            return str(sizes)
        counts = self.counts if len(set(self.counts)) > 1 else self.counts[:1]
        each = f" users of {', '.join(map(str, counts))} antennas"
        return str(sizes._replace(users=self.users)).replace(" users", each)

    def of_rows(self, of_users: Array) -> Array:
        """From [..., U] to [..., K]. One value that several users share stays one."""
        return of_users if self.is_single or of_users.shape[-1] < self.users else of_users[..., self.owner]

    def summed(self, of_rows: Array, axis: int) -> Array:
        """Over each user's rows, along this axis."""
        return of_rows if self.is_single else np.add.reduceat(of_rows, self.first_rows, axis)

    def by_user(self, rows: Array) -> Array:
        """From [..., K, C] to [..., U, R, C], with rows of zeros for the antennas that a user lacks."""
        padded = np.zeros((*rows.shape[:-2], *self.has_antenna.shape, rows.shape[-1]), rows.dtype)
        padded[..., self.has_antenna, :] = rows
        return padded

    def as_rows(self, by_user: Array) -> Array:
        """Undo `by_user`."""
        rows: Array = by_user[..., self.has_antenna, :]
        return rows

    def eigenmodes(self, channel: Array) -> Array:
        """From H [..., K, M] to [..., U, R, M]: each user's rows, mixed to be orthogonal, strongest first."""
        by_user = self.by_user(channel)
        vectors = np.linalg.eigh(by_user @ adjoint(by_user))[1][..., ::-1]
        modes: Array = adjoint(vectors) @ by_user
        return modes

    def rates(self, whitened: Array, precoder: Array) -> Array:
        """[..., U] in bit/s/Hz, of H [..., K, M] under W [..., M, K] of unit power.

        A user's rate is log det(I + all that it receives) − log det(I + what it receives of the others' streams).
        """
        if self.is_single:
            return user_rates(whitened, precoder)
        received = self.by_user(whitened @ precoder)
        gain = _log_det(received) - _log_det(received * self.is_foreign)
        rates: Array = np.maximum(gain, 0) / np.log(2)
        return rates

    def slopes(self, received: Array, weights: Array) -> Array:
        """∂ Σ weights · rates / ∂conj(H W), as [..., K, K] in nats. The weights are [..., U]."""
        by_user = self.by_user(received)
        slopes = _over_covariance(by_user) - _over_covariance(by_user * self.is_foreign)
        return self.as_rows(weights[..., np.newaxis, np.newaxis] * slopes)

    def gradient(self, whitened: Array, precoder: Array, weights: Array) -> Array:
        """Likewise in H, [..., K, M], with W held."""
        gradient: Array = self.slopes(whitened @ precoder, weights) @ adjoint(precoder)
        return gradient


def _log_det(received: Array) -> Array:
    """log det(I + Y Yᴴ), with the digits of a low SNR."""
    powers = np.linalg.eigvalsh(received @ adjoint(received))
    log_det: Array = np.log1p(np.maximum(powers, 0)).sum(-1)
    return log_det


def _over_covariance(received: Array) -> Array:
    """(I + Y Yᴴ)⁻¹ Y."""
    antennas = received.shape[-2]
    noise = 1 + 1e-12 * (abs(received) ** 2).sum(-1, keepdims=True)  # at an absurd SNR, rounding would lose a mere 1
    if antennas == 1:
        quotient: Array = received / (noise + (abs(received) ** 2).sum(-1, keepdims=True))
        return quotient
    return np.linalg.solve(received @ adjoint(received) + noise * np.eye(antennas), received)
