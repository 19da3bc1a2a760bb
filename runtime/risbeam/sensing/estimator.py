"""Learning a cell's channel from a few noisy pilots."""

from __future__ import annotations

import warnings
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.channel import Channel
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import checked_user_antennas, terminals_of
from risbeam.sensing.angles import Angles, surface_shape
from risbeam.sensing.readings import check_states, checked_patterns
from risbeam.sensing.sounding_patterns import SoundingPatterns
from risbeam.sensing.user_model import DIFFUSE, NOISE, Belief, Patterns, UserModel
from risbeam.support.arrays import Array
from risbeam.support.checks import flag_value, gains, numbers, whole_number
from risbeam.support.errors import InputError

USUAL_MEMORY, MOST_MEMORY = (256, 1024), 8192  # the first bounds the default, which is twice what least squares needs
FIRST_EXPLORED = {True: 14, False: 28}  # patterns before any is aimed, with a phase reference and without
REFIT_EVERY = {True: 7, False: 10}  # pilots, or an eighth of those in memory if that is more
STEERING_SCANS, FINAL_SCANS = 1, {True: 6, False: 3}  # with no phase reference, more would chase accidents
AIMED_USERS = 4  # that one pattern is aimed at. With more, each would get too little of the surface
MOST_MISSED = 0.6  # of the pilots that followed the latest fits. With more, aiming would miss most of the paths
FEW_PILOTS = 0.3  # for each group. More can also learn the scattered paths, which aimed patterns would drown
NOTICED_SCATTERING = 0.2  # against the noise
JUDGED_FITS = 16
RECENT_FITS = 2  # of those, that count for a warning
CAUTION = 40  # over T², the least noise that is assumed. A fit to few pilots would else chase their accidents
LEAST_SHORTFALL = 0.05  # of that caution, which fades as the pilots near one for each group
MOST_UNEXPLAINED = {True: 0.5, False: 0.25}  # free phases explain a part of anything
NO_BETTER_THAN_THE_MEAN = 0.9


class Estimator:
    """Learns the channel from soundings under patterns that it chooses, or under any others.

    Apply the states that `ask` gives, sound the users, and `tell` what was heard. It is told neither the noise nor the
    users' speed. Bad input raises `InputError` and changes nothing.

    Args:
        shape: The surface's rows and columns, with the elements numbered row by row. A plain number of elements
            assumes no geometry, and then needs a pilot for each, and a phase reference.
        bits: The surface's phase bits. The default is 1.
        levels: In place of `bits`, the surface's complex reflection in each state.
        groups: Integers [N]. Elements with one number share one state.
        coherent: False if each user's sounding has a phase of its own, as on a real uplink.
        user_antennas: As for a `Controller`.
        memory: How many of the latest pilots count. The default is 2(N + 1), kept between 256 and 1,024, and
            with no shape at least N + 1.
        seed: Picks the patterns.
    """

    def __init__(
        self,
        shape: int | tuple[int, int],
        bits: int | None = None,
        *,
        levels: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        coherent: bool = True,
        user_antennas: ArrayLike = 1,
        memory: int | None = None,
        seed: int = 0,
    ) -> None:
        self._elements, sides = surface_shape("shape", shape)
        self._angles = Angles(sides) if sides else None
        self._surface = Surface(1 if bits is None and levels is None else bits, levels, groups, shrink=False)
        assert self._surface.table
        self._table = self._surface.table
        self._groups = self._surface.free_phases(self._elements)
        self._coherent = flag_value("coherent", coherent)
        self._user_antennas = checked_user_antennas(user_antennas)
        usual_memory = int(np.clip(2 * (self._groups + 1), *USUAL_MEMORY))
        if not sides:
            usual_memory = max(usual_memory, self._groups + 1)
        if memory is None and usual_memory > MOST_MEMORY:
            raise InputError(
                f"with no shape, {self._groups:,} states need more than the {MOST_MEMORY:,} pilots that can be kept: "
                "pass rows and columns, or groups"
            )
        memory = whole_number("memory", usual_memory if memory is None else memory, 1, MOST_MEMORY)
        self._patterns = SoundingPatterns(
            self._surface, self._table, self._groups, whole_number("seed", seed, 0, 2**64)
        )

        self._pilots: deque[tuple[Array, Array]] = deque(maxlen=memory)  # states [N], and what was heard
        self._told = self._asked = self._explored = 0
        self._beliefs: list[Belief] = []  # one for each user, that steer the patterns
        self._believed_at = 0  # how many pilots had been told then
        self._missed: deque[Array] = deque(maxlen=JUDGED_FITS)  # [U], by each such fit, of the pilots after it

    def ask(self) -> Array:
        """The states [N] to sound under next. Asking again before telling gives other ones."""
        self._asked += 1
        if self._angles and self._knows_where_to_aim():
            users = (self._asked * AIMED_USERS + np.arange(AIMED_USERS)) % len(self._beliefs)
            states = self._patterns.aimed(self._angles, [self._beliefs[user] for user in users], self._asked)
        else:
            states = self._patterns.exploring(self._explored)
            self._explored += 1
        return self._surface.of_elements(states)

    def tell(self, states: ArrayLike, combined: ArrayLike) -> None:
        """Add the channel [K, M] or [F, K, M] that was heard under states [N], or a batch under states [T, N]."""
        patterns, place = checked_patterns(states, self._elements)
        check_states(patterns, len(self._table.levels), self._surface.leaders(self._elements), place)
        is_batch = np.ndim(states) == 2
        is_band = numbers("combined", combined).ndim > 2 + is_batch
        heard = gains("combined", combined, "T" * is_batch + "F" * is_band + "KM")
        heard = heard if is_batch else heard[np.newaxis]
        if len(heard) != len(patterns):
            raise InputError(f"states holds {len(patterns)} patterns and combined {len(heard)}: give one for each")
        if self._pilots and heard.shape[1:] != (earlier := self._pilots[0][1].shape):
            raise InputError(f"combined has shape {list(heard.shape[1:])}, and the earlier soundings {list(earlier)}")
        *band, rows, antennas = heard.shape[1:]
        Sizes(rows, antennas, self._elements, *band).check_cascaded()
        terminals_of(self._user_antennas, rows)
        self._pilots.extend((x.astype(np.uint16), y.astype(complex)) for x, y in zip(patterns, heard, strict=True))
        self._told += len(patterns)

    def channel(self) -> Channel:
        """The likeliest channel. It warns if its model does not predict the pilots, and changes nothing that is asked.

        With no phase reference, each user's rows are right up to one phase, which changes no rate.
        """
        if not self._pilots:
            raise InputError("there is no channel before the first pilot: tell one")
        models = self._models(FINAL_SCANS[self._coherent])
        self._warn_of_a_poor_fit(models)

        shape = self._pilots[0][1].shape
        subbands, _, antennas = (1, *shape)[-3:]
        links = [model.links() for model in models]
        direct = np.concatenate([x.reshape(subbands, -1, antennas) for x, _ in links], 1)
        paths = np.concatenate([x.reshape(self._elements, subbands, -1, antennas) for _, x in links], 2)
        cascaded = np.moveaxis(paths, 0, 2)
        return Channel(direct, cascaded, wideband=True) if len(shape) == 3 else Channel(direct[0], cascaded[0])

    def _knows_where_to_aim(self) -> bool:
        """It fits the pilots again now and then."""
        if self._told < FIRST_EXPLORED[self._coherent]:
            return False
        new = self._told - self._believed_at
        if new >= max(REFIT_EVERY[self._coherent], len(self._pilots) // 8):
            models = self._models(STEERING_SCANS)
            if self._beliefs:
                earlier = (model.under(belief) for model, belief in zip(models, self._beliefs, strict=True))
                self._missed.append(np.array([model.unexplained(new) for model in earlier]))
            self._beliefs, self._believed_at = [model.belief for model in models], self._told
        noise, diffuse = np.mean([belief.prior.shares[[NOISE, DIFFUSE]] for belief in self._beliefs], 0)
        if len(self._pilots) > FEW_PILOTS * self._groups and diffuse > NOTICED_SCATTERING * noise:
            return False
        return not self._missed or bool(np.mean(self._missed) <= MOST_MISSED)

    def _models(self, scans: int) -> list[UserModel]:
        """Each user's, from the pilots in memory. A fit starts afresh, so that no early mistake lasts."""
        states, heard = (np.array(x) for x in zip(*self._pilots, strict=True))
        reflections = self._table.levels.astype(np.complex64)[states]
        shortfall = max(1 - (len(states) / self._groups) ** 2, LEAST_SHORTFALL)
        patterns = Patterns(reflections, self._angles, min(shortfall * CAUTION / len(states) ** 2, 0.1))
        first_rows = terminals_of(self._user_antennas, heard.shape[-2]).first_rows
        by_user = np.split(heard, first_rows[1:], -2)
        return [UserModel(patterns, x.reshape(len(x), -1), self._coherent, scans) for x in by_user]

    def _missed_by(self, models: list[UserModel]) -> Array:
        """The share [U] of the pilots' variation that each user's model would fail to predict."""
        count = len(self._pilots)
        if not self._angles and not self._coherent:  # nothing then ties the pilots' phases together
            return np.array([model.power > 0 for model in models], float)
        if not self._angles and self._groups < count < 2 * self._groups:  # too few for one to predict another
            return np.array([model.left_by_least_squares() for model in models])
        missed = np.array([model.unexplained(count) for model in models])
        if self._missed and count <= self._groups:  # a fit to so few can explain even a drift away
            missed[np.mean(list(self._missed)[-RECENT_FITS:], 0) > NO_BETTER_THAN_THE_MEAN] = 1
        return missed

    def _warn_of_a_poor_fit(self, models: list[UserModel]) -> None:
        if users := np.flatnonzero(self._missed_by(models) > MOST_UNEXPLAINED[self._coherent]).tolist():
            message = (
                f"the estimate does not predict the pilots of users {users}, so rates from it may be too high. "
                "They are too few or too noisy, the shape is wrong or missing, or the channel or its phase drifted: "
                "take more, or try coherent=False or a shorter memory"
            )
            warnings.warn(message, stacklevel=3)
