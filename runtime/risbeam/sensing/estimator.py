"""Learning a cell's channel from a few of a real radio's pilots."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.channel import Channel
from risbeam.radio.sizes import Sizes
from risbeam.radio.surface import stepped_surface
from risbeam.radio.terminals import checked_user_antennas, terminals_of
from risbeam.sensing.angles import Angles, surface_shape
from risbeam.sensing.magnitudes import links_of, only_magnitudes
from risbeam.sensing.memory import Memory
from risbeam.sensing.pilots import Pilots
from risbeam.sensing.readings import check_states, checked_coherent, checked_patterns, checked_soundings
from risbeam.sensing.sounding_patterns import SoundingPatterns
from risbeam.sensing.steering import Steering
from risbeam.sensing.user_fit import FREE, SHARED, Fitter, Phases
from risbeam.sensing.verdict import judge
from risbeam.sensing.weak_beams import links_with_weak_beams
from risbeam.support.arrays import Array
from risbeam.support.checks import MAX_ENTRIES, whole_number
from risbeam.support.errors import InputError

USUAL_WINDOW = (256, 1024)  # the bounds on how many of the latest pilots are modelled one by one, by default
MOST_WINDOW = 8192
MOST_RECORDED_GROUPS = 2048  # past which older pilots do not count, as their fit takes time as the cube of this
RECENT_FITS = 2  # that count for a warning
NO_BETTER_THAN_THE_MEAN = 0.9


class Estimator:
    """Learns the channel from soundings under patterns that it chooses, or under any others.

    Apply the states that `ask` gives, sound the users, and `tell` what was heard. It is told neither the noise nor the
    users' speed. Bad input raises `InputError` and changes nothing.

    Args:
        shape: The surface's rows and columns, with the elements numbered row by row. A plain number of elements
            assumes no geometry, and then needs a pilot for each, or two with no phase reference.
        bits: The surface's phase bits. The default is 1.
        levels: In place of `bits`, the surface's complex reflection in each state.
        groups: Integers [N]. Elements with one number share one state.
        coherent: True if a user's soundings share one phase, timing and gain. False if each has its own, as on a real
            uplink. By default the soundings show which.
        user_antennas: As for a `Controller`.
        memory: The most pilots that count. By default older ones count for as long as they agree with the latest.
        seed: Picks the patterns.
    """

    def __init__(
        self,
        shape: int | tuple[int, int],
        bits: int | None = None,
        *,
        levels: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        coherent: bool | None = None,
        user_antennas: ArrayLike = 1,
        memory: int | None = None,
        seed: int = 0,
    ) -> None:
        self._elements, sides = surface_shape("shape", shape)
        self._surface, table = stepped_surface(bits, levels, groups)
        free = self._surface.free_phases(self._elements)
        self._phases: Phases | None = None  # as the caller has stated them
        if checked_coherent(coherent) is not None:
            self._phases = SHARED if coherent else FREE
        self._user_antennas = checked_user_antennas(user_antennas)
        self._capacity = None if memory is None else whole_number("memory", memory, 1, MOST_WINDOW)
        window = self._capacity or _usual_window(free, has_shape=bool(sides))
        angles = Angles(sides) if sides else None
        self._fitter = Fitter(sides or self._elements, table.levels, angles, free, window)
        self._patterns = SoundingPatterns(self._surface, table, free, whole_number("seed", seed, 0, 2**64))
        self.reset()

    def reset(self) -> None:
        """Forget all pilots and their size, and ask from the first pattern again."""
        self._memory: Memory | None = None  # from the first pilot on
        self._steering = Steering(self._fitter, self._patterns, self._phases)

    def ask(self, count: int | None = None) -> Array:
        """The states [N] to sound under next, or [count, N] for a burst. Asking again gives other ones.

        Now and then it first fits the pilots, which takes longer than a burst. So ask for a whole burst at once.
        """
        if count is not None:
            count = whole_number("count", count, 1, MAX_ENTRIES // self._elements)
        if self._memory:
            self._steering.learn(self._memory)
        if count is None:
            return self._steering.next_pattern()
        return np.array([self._steering.next_pattern() for _ in range(count)])

    def tell(self, states: ArrayLike, combined: ArrayLike) -> None:
        """Add the channel [K, M] or [F, K, M] that was heard under states [N], or a batch under states [T, N]."""
        patterns, place = checked_patterns(states, self._elements)
        check_states(patterns, len(self._fitter.levels), self._surface.leaders(self._elements), place)
        heard = checked_soundings(combined, self._memory.shape if self._memory else (), is_batch=np.ndim(states) == 2)
        if len(heard) != len(patterns):
            raise InputError(f"states holds {len(patterns)} patterns and combined {len(heard)}: give one for each")
        if not self._memory:
            shape = heard.shape[1:]
            *band, rows, antennas = shape
            Sizes(rows, antennas, self._elements, *band).check_cascaded()
            records = not self._capacity and self._fitter.groups <= MOST_RECORDED_GROUPS
            self._memory = Memory(shape, terminals_of(self._user_antennas, rows), self._fitter.window, records)
        self._memory.add(patterns, heard)

    def channel(self) -> Channel:
        """The likeliest channel. It warns if its model does not predict the pilots, and changes nothing that is asked.

        With no phase reference, each user's rows are right up to a phase and a delay, which change no rate.
        """
        memory = self._memory
        if memory is None:
            raise InputError("there is no channel before the first pilot: tell one")
        users = [memory.of_user(user, self._steering.firsts.get(user, 0)) for user in range(len(memory.rows))]
        heard = [pilots for pilots in users if pilots.soundings.any()]  # a silent user's channel is zeros
        phases = self._phases or (self._fitter.phases_of(heard) if heard else SHARED)
        if not phases.are_shared and not self._fitter.can_fit_free_phases(heard):
            raise InputError(self._hopeless(heard))

        links = np.zeros((1 + self._elements, *memory.pilots[-1].heard.shape), complex)  # the direct one, and the paths
        poor = []
        for user, pilots in enumerate(users):
            found, is_poor = self._links(user, pilots, phases)
            links[:, pilots.tones, memory.rows[user]] = found.reshape(-1, *pilots.soundings.shape[1:])
            if is_poor:
                poor.append(user)
        if poor:
            message = (
                f"the estimate does not predict the pilots of users {poor}, so rates from it may be too high. "
                "They are too few or too noisy, the shape is wrong or missing, or the channel drifted: "
                "take more, or take them in a shorter time"
            )
            warnings.warn(message, stacklevel=2)
        direct = links[0]
        cascaded = np.moveaxis(links[1:], 0, 2)
        return Channel(direct, cascaded, wideband=True) if len(memory.shape) == 3 else Channel(direct[0], cascaded[0])

    def _links(self, user: int, pilots: Pilots, phases: Phases) -> tuple[Array, bool]:
        """A user's direct link and paths [1 + N, C], and whether they predict its pilots poorly."""
        fit = self._fitter.final(pilots, phases)
        magnitudes = None if phases.are_shared else only_magnitudes(fit.pilots, self._fitter.groups)
        if magnitudes and not (magnitudes.has_rest and self._fitter.is_borne_out(fit)):
            # What a poor fit calls wild may be the one good beam, so the Tuner reads all pilots.
            magnitudes = magnitudes.of(pilots.only(pilots.numbers >= fit.first))
            verdict = judge(magnitudes.advisor(self._fitter.shape, self._surface, self._patterns.seed))
            return np.outer(links_of(verdict, self._surface), magnitudes.direction), verdict.explains_nothing
        if recorded := self._fitter.recorded(fit):
            links, missed = recorded
            return links, missed > phases.most_unexplained
        model = fit.model
        links = links_with_weak_beams(model, fit.pilots.soundings.shape[-1])
        count = len(model.soundings)
        groups = self._fitter.groups
        if not self._fitter.angles and groups < count < 2 * groups:  # too few for one to predict another
            return links, model.left_by_least_squares() > phases.most_unexplained
        recent = list(self._steering.missed)[-RECENT_FITS:]
        if recent and count <= groups and np.mean(recent, 0)[user] > NO_BETTER_THAN_THE_MEAN:
            return links, True  # a fit to so few can explain even a drift away
        return links, model.unexplained(count) > phases.most_unexplained

    def _hopeless(self, users: list[Pilots]) -> str:
        count = min(pilots.count for pilots in users)
        needed = self._fitter.least_without_shape
        remedies = f"Pass the surface's rows and columns as its shape, or take {needed:,} pilots"
        if self._capacity and self._capacity < needed:
            remedies += " and raise memory to as many"
        if self._phases:
            return f"with no shape and no phase reference, {count:,} pilots cannot give a channel. {remedies}"
        return (
            f"these {count:,} pilots do not show a common phase reference, and without one they are too few to give a "
            f"channel. {remedies}. If they do share a phase, pass coherent=True"
        )


def _usual_window(groups: int, has_shape: bool) -> int:
    """Twice what least squares needs, within bounds."""
    if has_shape:
        return int(np.clip(2 * (groups + 1), *USUAL_WINDOW))
    if groups + 1 > MOST_WINDOW:
        raise InputError(
            f"with no shape, {groups:,} states need more than the {MOST_WINDOW:,} pilots that can be kept: "
            "pass rows and columns, or groups"
        )
    return int(np.clip(2 * (groups + 1), USUAL_WINDOW[0], MOST_WINDOW))
