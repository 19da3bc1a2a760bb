"""Predicting the combined channel of users who move, between soundings.

Each user's channel is a sum of a few rays, and each ray turns at a Doppler shift of its own. Those are the atoms.
"""

from __future__ import annotations

import warnings
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.physics import adjoint
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals, checked_user_antennas, terminals_of
from risbeam.sensing.sparse import Dictionary, Prior
from risbeam.support.arrays import Array
from risbeam.support.checks import flag_value, gains, numbers, one_number
from risbeam.support.errors import InputError

SOUNDINGS = 20  # the latest so many count
LEAST_SOUNDINGS = 3  # with fewer, the prediction is the last one
SHIFTS = 128  # over all that the soundings' rate can tell apart
UPDATES = 16
RECORD = 8  # of the latest predictions, that are judged against the soundings which followed
LEAST_MATCH = 0.4  # of a sounding's power. A user whom neither way predicts so well moves too fast
ROUNDING = 1e-6  # in a match
MAX_SECONDS = 1e12


class Doppler(NamedTuple):
    """The model of each user's soundings."""

    shifts: Array  # [A], in Hz
    gains: Array  # [U, A, T], from the soundings to each shift's gain at the last one's time

    def taps(self, seconds: float) -> Array:
        """[U, T], that make the channel so long after the last sounding."""
        taps: Array = np.exp(2j * np.pi * self.shifts * seconds) @ self.gains
        return taps


class Predictor:
    """Predicts the channel under one θ. It is told neither the noise nor the users' speed.

    Bad input raises `InputError` and changes nothing.

    Args:
        coherent: False if each user's sounding has a phase of its own, as on a real uplink. A prediction is then right
            up to one phase for each user, which changes no rate.
        user_antennas: As for a `Controller`.
    """

    def __init__(self, *, coherent: bool = True, user_antennas: ArrayLike = 1) -> None:
        self._coherent = flag_value("coherent", coherent)
        self._user_antennas = checked_user_antennas(user_antennas)
        self.reset()

    def reset(self) -> None:
        """Forget all soundings. Call it when the surface has switched."""
        self._times: list[float] = []
        self._soundings = np.zeros((0, 0, 0), complex)  # [K, T, F·M]
        self._shape: tuple[int, ...] = ()
        self._model: Doppler | None = None
        self._record: deque[Array] = deque(maxlen=RECORD)  # how well the model and the last sounding did, [2, U]

    def tell(self, combined: ArrayLike, time_s: float) -> None:
        """Add a sounding [K, M] or [F, K, M]. The times may be uneven. It warns of users who are too fast."""
        heard = gains("combined", combined, "FKM" if numbers("combined", combined).ndim > 2 else "KM")
        time_s = one_number("time_s", time_s, -MAX_SECONDS, MAX_SECONDS)
        if self._times and heard.shape != self._shape:
            raise InputError(f"combined has shape {list(heard.shape)}, and the earlier soundings {list(self._shape)}")
        if self._times and time_s <= self._times[-1]:
            raise InputError(f"time_s must rise, and {time_s} is not after the last sounding's, {self._times[-1]}")
        *band, rows, antennas = heard.shape
        Sizes(rows, antennas, 1, *band).check()
        terminals = terminals_of(self._user_antennas, rows)

        new = np.moveaxis(heard, -2, 0).reshape(rows, -1).astype(complex)
        if not self._times:
            self._soundings, self._times, self._shape = new[:, np.newaxis], [time_s], heard.shape
            return
        last = self._soundings[:, -1]
        if self._model:
            self._record.append(
                np.array([_match(terminals, x, new) for x in (self._modelled(self._model, time_s), last)])
            )
        if not self._coherent:
            turns = np.exp(-1j * np.angle(terminals.summed((last.conj() * new).sum(1), 0)))
            new = turns[terminals.owner, np.newaxis] * new
        self._soundings = np.concatenate([self._soundings[:, 1 - SOUNDINGS :], new[:, np.newaxis]], 1)
        self._times = [*self._times[1 - SOUNDINGS :], time_s]
        if len(self._times) >= LEAST_SOUNDINGS:
            self._model = _fitted(terminals, self._soundings, np.array(self._times) - time_s)
        self._warn_of_fast_users()

    def predict(self, time_s: float) -> Array:
        """The combined channel then, shaped like the soundings. It must not be before the last of them."""
        time_s = one_number("time_s", time_s, -MAX_SECONDS, MAX_SECONDS)
        if not self._times:
            raise InputError("there is no prediction before the first sounding: tell one")
        if time_s < self._times[-1]:
            raise InputError(
                f"time_s must not run backwards, and {time_s} is before the last sounding, {self._times[-1]}"
            )
        rows = self._soundings[:, -1]
        # A model is not trusted further ahead than half of what it has seen, or where it has done worse than none.
        if self._model and self._record and time_s - self._times[-1] <= (self._times[-1] - self._times[0]) / 2:
            of_model, of_last = np.mean(self._record, 0)
            is_better = (of_model > of_last + ROUNDING)[self._terminals.owner, np.newaxis]
            rows = np.where(is_better, self._modelled(self._model, time_s), rows)
        *band, count, antennas = self._shape
        return np.moveaxis(rows.reshape(count, *band, antennas), 0, -2).copy()

    @property
    def _terminals(self) -> Terminals:
        return terminals_of(self._user_antennas, len(self._soundings))

    def _modelled(self, model: Doppler, time_s: float) -> Array:
        """[K, F·M]."""
        taps = model.taps(time_s - self._times[-1])[self._terminals.owner]
        rows: Array = (taps[:, np.newaxis] @ self._soundings)[:, 0]
        return rows

    def _warn_of_fast_users(self) -> None:
        if len(self._record) < RECORD:
            return
        is_heard = self._terminals.summed(np.count_nonzero(self._soundings[:, -1], axis=1), 0) > 0
        users = np.flatnonzero(is_heard & (np.mean(self._record, 0).max(0) < LEAST_MATCH)).tolist()
        if users:
            message = f"users {users} move too fast for this rate of soundings, or are lost in noise: sound more often"
            warnings.warn(message, stacklevel=3)


def _fitted(terminals: Terminals, soundings: Array, ages: Array) -> Doppler:
    """From soundings [K, T, C] at these times [T] against the last one's."""
    sample = terminals.summed(soundings @ adjoint(soundings), 0)
    power = np.trace(sample, axis1=1, axis2=2).real / len(ages)
    sample = (sample / np.where(power > 0, power, 1)[:, np.newaxis, np.newaxis]).astype(np.complex64)
    shifts = (np.arange(SHIFTS) / SHIFTS - 0.5) / np.median(np.diff(ages))
    atoms = np.exp(2j * np.pi * np.outer(ages, shifts)).astype(np.complex64)
    dictionary = Dictionary(atoms, np.eye(len(ages), dtype=np.complex64)[np.newaxis])

    prior = Prior(np.full((terminals.users, SHIFTS), 1 / SHIFTS), np.full((terminals.users, 1), 0.01))
    for _ in range(UPDATES):
        prior = dictionary.updated(prior, dictionary.precision(prior), sample)
    return Doppler(shifts, prior.variances[..., np.newaxis] * (adjoint(atoms) @ dictionary.precision(prior)))


def _match(terminals: Terminals, guess: Array, truth: Array) -> Array:
    """The share [U] of each user's power that lies along the guess. Both are [K, C]."""
    along, of_guess, of_truth = (
        abs(terminals.summed((x.conj() * y).sum(1), 0)) for x, y in ((guess, truth), (guess, guess), (truth, truth))
    )
    share: Array = (along / np.maximum(of_guess, 1e-300)) * (along / np.maximum(of_truth, 1e-300))
    return share
