"""Users with several antennas, as a step before the slot and a step after it.

Before, each user's rows become its eigenmodes, which the slot takes for users of one antenna. After, the user decodes
all its streams together. Further rounds turn the modes away from the other users' streams. The best user alone,
with water-filling over its modes, is the floor.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from risbeam.radio.floor import best_user_water_filling
from risbeam.radio.physics import adjoint
from risbeam.radio.states import GOLDEN
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import row_energy
from risbeam.support.arrays import Array

SPARSE_ARRAY = 4  # antennas for each row. On such an array the streams hardly meet, and need no further rounds
RECEIVER_STEP = 0.2  # of the way to where the rate's gradient points
RECEIVER_MOMENTUM = 0.6
RECEIVER_RESTART = 10  # rounds. By then the receivers have settled, perhaps on a poor split of the streams

Precode = Callable[[Array, Array], Array]  # from a whitened H [F, K, M] and weights [F, ·] to W [F, M, K] of unit power


def precode_streams(
    precode: Precode, terminals: Terminals, rounds: int, whitened: Array, weights: Array, max_streams: int | None = None
) -> Array:
    """W for the users' weights [F, U], from a slot that knows single antennas alone."""
    if terminals.is_single:
        return precode(whitened, weights)
    modes = terminals.eigenmodes(whitened)
    alone, alone_wsr = best_user_water_filling(terminals, modes, weights, max_streams)
    if terminals.users == 1:  # that is its capacity
        return alone
    row_weights = terminals.of_rows(weights)
    precoder = precode(terminals.as_rows(modes), row_weights)
    best = precoder
    best_wsr = (weights * terminals.rates(whitened, best)).sum(-1)

    if SPARSE_ARRAY * terminals.rows > whitened.shape[-1]:
        receivers = Receivers(terminals, len(whitened))
        for number in range(1, rounds + 1):
            if number % RECEIVER_RESTART:
                receivers.turn(modes @ precoder[:, np.newaxis])
            else:
                receivers.restart(number // RECEIVER_RESTART)
            precoder = precode(terminals.as_rows(receivers.rows @ modes), row_weights)
            wsr = (weights * terminals.rates(whitened, precoder)).sum(-1)
            best = np.where((wsr > best_wsr)[:, np.newaxis, np.newaxis], precoder, best)
            best_wsr = np.maximum(wsr, best_wsr)

    return np.where((alone_wsr > best_wsr)[:, np.newaxis, np.newaxis], alone, best)


class Receivers:
    """For each stream, the mixture of unit norm in which it hears its user's eigenmodes: `rows` [F, U, R, R]."""

    def __init__(self, terminals: Terminals, subbands: int) -> None:
        users, antennas = terminals.has_antenna.shape
        self.rows = np.tile(np.eye(antennas, dtype=complex), (subbands, users, 1, 1))
        self.has_antenna = terminals.has_antenna
        self.velocity = np.zeros_like(self.rows)
        self.is_own = terminals.by_user(np.eye(terminals.rows, dtype=bool))  # [U, R, K]

    def restart(self, number: int) -> None:
        """From even mixtures of the modes, with other phases each time."""
        antennas = np.arange(self.rows.shape[-1])
        counts = self.has_antenna.sum(1)[:, np.newaxis, np.newaxis]
        turns = antennas * (antennas[:, np.newaxis] / counts + number * GOLDEN * antennas)
        is_used = self.has_antenna[:, np.newaxis] & self.has_antenna[..., np.newaxis]
        self.rows[...] = np.where(is_used, np.exp(2j * np.pi * turns) / np.sqrt(counts), 0)
        self.velocity[...] = 0

    def turn(self, of_modes: Array) -> None:
        """One step up each stream's rate, from what the eigenmodes receive of the beams, [F, U, R, K]."""
        received = self.rows @ of_modes
        foreign = np.where(self.is_own, 0, received)
        slopes = received / (1 + _energy(received)) - foreign / (1 + _energy(foreign))
        is_served = _energy(received - foreign) > 0
        pull = _unit(slopes @ adjoint(of_modes)) - self.rows
        self.velocity = np.where(is_served, RECEIVER_MOMENTUM * self.velocity + RECEIVER_STEP * pull, 0)
        rows = _unit(self.rows + self.velocity)

        # An unserved stream offers what its user's served ones leave.
        for stream in range(rows.shape[-2]):
            served = np.where(is_served, rows, 0)[..., stream : stream + 1, :]
            rows = np.where(is_served, rows, rows - (rows @ adjoint(served)) * served)
        self.rows = _unit(rows)


def _energy(rows: Array) -> Array:
    return row_energy(rows)[..., np.newaxis]


def _unit(rows: Array) -> Array:
    unit: Array = rows / np.sqrt(_energy(rows) + 1e-300)
    return unit
