"""Predicting the combined channel of users who move, between a real radio's soundings."""

from __future__ import annotations

import warnings
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.terminals import checked_user_antennas, row_slices, terminals_of
from risbeam.sensing.followed import FollowedUser, tell_all
from risbeam.sensing.front_end import cleaned
from risbeam.sensing.readings import checked_coherent, checked_soundings
from risbeam.support.arrays import Array
from risbeam.support.checks import numbers, one_number, whole_number
from risbeam.support.errors import InputError

MAX_SECONDS = 1e12
MAX_USER = 2**63 - 1


class Predictor:
    """Predicts the channel under one θ, with most of the soundings' noise taken out.

    It is told neither the noise nor the users' speed. Users are whole numbers from 0, and each has its own soundings
    and times. Bad input raises `InputError` and changes nothing.

    Args:
        coherent: True if a user's soundings share one phase, timing and gain. False if each has its own, as on a real
            uplink. By default the soundings show which. Unless it is True, a prediction is right up to a phase and a
            delay for each user, which change no rate.
        user_antennas: One number for all users, or a list that is indexed by them.
    """

    def __init__(self, *, coherent: bool | None = None, user_antennas: ArrayLike = 1) -> None:
        self._coherent = checked_coherent(coherent)
        self._user_antennas = checked_user_antennas(user_antennas)
        for module in ("scipy.fft", "scipy.linalg", "scipy.special"):  # so that the first sounding does not wait
            import_module(module)
        self.reset()

    def reset(self) -> None:
        """Forget all users. Call it when the surface has switched, which saves the time that it takes to notice."""
        self._users: dict[int, FollowedUser] = {}
        self._shape: tuple[int, ...] = ()  # of the last sounding

    def forget(self, user: int) -> None:
        """Drop a user that has left. Its number is then free for another."""
        user = whole_number("user", user, 0, MAX_USER)
        self._known(user)
        del self._users[user]

    def tell(self, combined: ArrayLike, time_s: float, users: ArrayLike | None = None) -> None:
        """Add a sounding [K, M] or [F, K, M], whose rows are those of `users`, or by default of users 0, 1, and so on.

        A user's times must rise, and may be uneven. It warns of users who are too fast for their soundings.
        """
        heard = checked_soundings(combined, self._shape if self._users else (), any_rows=True)[0]
        time_s = one_number("time_s", time_s, -MAX_SECONDS, MAX_SECONDS)
        counts = self._antenna_counts(users, heard.shape[-2])
        for number in counts:
            last = self._users[number].time if number in self._users else -np.inf
            if time_s <= last:
                raise InputError(f"time_s must rise, and {time_s} is not after user {number}'s last sounding, {last}")

        self._shape = heard.shape
        band = heard.reshape(-1, *heard.shape[-2:])
        by_user = [band[:, rows] for rows in row_slices(counts.values())]
        for number, count in counts.items():
            if number not in self._users:
                self._users[number] = FollowedUser(number, count, self._coherent)
        sounded = [self._users[number] for number in counts]
        tell_all(list(zip(sounded, cleaned(by_user), strict=True)), time_s)
        if fast := [user.number for user in sounded if user.is_too_fast()]:
            message = f"users {fast} move too fast for this rate of soundings, or are lost in noise: sound more often"
            warnings.warn(message, stacklevel=2)

    def predict(self, time_s: float, users: ArrayLike | None = None) -> Array:
        """The rows of these users then, [K, M] or [F, K, M]. By default they are all that it knows, in rising order.

        The time must not be before the last sounding of any of them.
        """
        time_s, chosen = self._asked(time_s, users)
        subbands, _, antennas = (1, *self._shape)[-3:]
        counts = tuple(user.rows for user in chosen)
        band = np.zeros((subbands, sum(counts), antennas), complex)
        for user, rows in zip(chosen, row_slices(counts), strict=True):
            user.write_channel(time_s, band[:, rows])
        return band if len(self._shape) == 3 else band[0]

    def error(self, time_s: float, users: ArrayLike | None = None) -> Array:
        """The expected squared error [U] of one entry of that prediction, for `Controller.update_slot`."""
        time_s, chosen = self._asked(time_s, users)
        return np.array([user.error(time_s) for user in chosen])

    def _asked(self, time_s: float, users: ArrayLike | None) -> tuple[float, list[FollowedUser]]:
        time_s = one_number("time_s", time_s, -MAX_SECONDS, MAX_SECONDS)
        if users is None and not self._users:
            raise InputError("there is no prediction before the first sounding: tell one")
        chosen = [self._known(number) for number in (sorted(self._users) if users is None else _checked_users(users))]
        for user in chosen:
            if time_s < user.time:
                raise InputError(
                    f"time_s must not run backwards, and {time_s} is before user {user.number}'s last sounding, "
                    f"{user.time}"
                )
        return time_s, chosen

    def _known(self, number: int) -> FollowedUser:
        if number not in self._users:
            raise InputError(f"user {number} was never told, or was forgotten: tell a sounding of it first")
        return self._users[number]

    def _antenna_counts(self, users: ArrayLike | None, rows: int) -> dict[int, int]:
        """By the number of each user whose rows a sounding holds, in the rows' order."""
        if users is None:
            return dict(enumerate(terminals_of(self._user_antennas, rows).counts))
        chosen = _checked_users(users)
        antennas = self._user_antennas
        if isinstance(antennas, int):
            counts = dict.fromkeys(chosen, antennas)
        elif max(chosen) < len(antennas):
            counts = {number: antennas[number] for number in chosen}
        else:
            raise InputError(f"users holds {max(chosen)}, and user_antennas has only {len(antennas)} entries")
        if sum(counts.values()) != rows:
            raise InputError(f"users={chosen} have {sum(counts.values())} rows between them, and combined has {rows}")
        return counts


def _checked_users(users: ArrayLike) -> list[int]:
    array = numbers("users", users, "iuf")
    if array.ndim != 1 or not array.size or array.dtype.kind == "f" or array.min() < 0:
        raise InputError(f"users must be a list of one or more whole numbers from 0, not {array.tolist()}")
    chosen: list[int] = array.tolist()
    if len(set(chosen)) < len(chosen):
        raise InputError(f"users must not name a user twice, as {chosen} does")
    return chosen
