"""Tuning a surface from a power meter alone."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam.control.controller import Controller
from risbeam.radio.channel import Channel
from risbeam.radio.states import StateTable
from risbeam.radio.surface import stepped_surface
from risbeam.sensing.angles import surface_shape
from risbeam.sensing.held_out import bears_out, held_out
from risbeam.sensing.probes import Probes
from risbeam.sensing.readings import Place, check_readings, check_states, checked_patterns
from risbeam.sensing.shaped import ShapedSearch
from risbeam.support.arrays import Array
from risbeam.support.checks import numbers, whole_number
from risbeam.support.errors import InputError

if TYPE_CHECKING:
    from risbeam.sensing.power_model import PowerModel

MAX_TUNED = 4096  # elements or groups: a fit's memory grows as their square
MAX_FITTED = 20_000  # of the latest readings
MAX_FITTED_ENTRIES = 2**26  # of their patterns
# The model is fitted after N / 8 readings, and again each time they have grown: less often where a fit is slow.
FIRST_FIT = 8
QUICK_GROWTH = 1.2
SLOW_GROWTH = 1.35
QUICK_FITS = 500
# One strong pattern of the first few, the anchor, is read again now and then, which shows the drift and the noise.
FIRST_ANCHOR = 8
ANCHOR_EVERY = 48
DOUBT_DB = 1.0  # readings as close as this may be of the same power
RIVAL_DB = 1.5  # a step of a whole-dB meter, and some error in the fitted drift
RIVAL_NOISES = 4  # on a finer meter, so many times its noise take the place of that
SHAPED_PROBES = 0.5  # readings for each element, up to which a shape steers the probes
BOLD_DB = 10  # over the best reading. With fewer readings than elements, a third of it is bold
LEAST_LINEAR = 4  # readings. If so many all lie between 0 and the next, they are watts and not dB
MOST_LINEAR = 0.1
DETERMINED = 3  # readings for each element, from which the power model needs no second opinion


class Advice(NamedTuple):
    model: PowerModel
    states: Array  # [G]
    expected_db: float  # the reading under them


class Tuner:
    """Finds the states that give the most received power, from readings of that power alone.

    Apply the states that `ask` gives, and `tell` the reading. What is asked depends only on the seed and on what was
    told, so telling a new tuner the old readings resumes a run. Bad input raises `InputError` and changes nothing.

    Args:
        elements: N, the length of a pattern. Or the surface's rows and columns, with the elements numbered row by row,
            which saves most of the readings where a few rays make the channel.
        bits: The surface's phase bits. The default is 1.
        levels: In place of `bits`, the surface's complex reflection in each state. It need not be exact.
        groups: Integers [N]. Elements with one number share one state.
        seed: Picks the random patterns.
    """

    def __init__(
        self,
        elements: int | tuple[int, int],
        bits: int | None = None,
        *,
        levels: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        self._elements, shape = surface_shape("elements", elements)
        self._seed = whole_number("seed", seed, 0, 2**64)
        self._surface, self._table = stepped_surface(bits, levels, groups)
        self._free = self._surface.free_phases(self._elements)
        if self._free > MAX_TUNED:
            raise InputError(f"{self._free:,} states to tune are past the limit of {MAX_TUNED:,}: pass larger groups")
        self._offsets = _standardised(self._table.levels)
        self._shaped = ShapedSearch(shape, self._surface, self._table, self._seed) if shape else None
        # Inside, a pattern has one state for each group.
        self._patterns: list[Array] = []
        self._readings_db: list[float] = []
        self._pending = 0  # patterns that were asked for, and not yet told
        self._probes: dict[int, Probes] = {}  # the latest, by the number of readings behind them

    def ask(self) -> Array:
        """The states [N] to read next. Asking again before telling gives the next ones of the run."""
        told = len(self._patterns)
        turn = len(self._patterns) + self._pending
        rng = np.random.default_rng([self._seed, 0, turn])
        states = rng.integers(len(self._offsets), size=self._free)
        if turn < len(self._table.spread):  # near the mirror direction, a uniform pattern is hard to beat
            states[:] = self._table.spread[turn]
        elif self._shaped and told < SHAPED_PROBES * self._free:
            states = self._shaped.probe(turn, self._patterns, self._readings_db)
        elif told >= FIRST_ANCHOR and _is_the_anchors(turn):
            second_strongest = np.argsort(self._readings_db[:FIRST_ANCHOR], kind="stable")[-2]
            states = self._patterns[second_strongest].astype(int)
        elif fitted := _last_fit(told, self._free):
            states = self._probes_after(fitted).draw(rng)
        self._pending += 1
        return self._surface.of_elements(states)

    def tell(self, states: ArrayLike, power_db: ArrayLike) -> None:
        """Add the reading of states [N], or the readings [T] of states [T, N], oldest first. Any dB scale will do."""
        patterns, place = checked_patterns(states, self._elements)
        power_db = numbers("power_db", power_db, "iuf")
        if power_db.ndim > 1 or power_db.size != len(patterns):
            raise InputError(
                f"power_db must hold one reading for each of {len(patterns)} patterns, not {list(power_db.shape)}"
            )
        if len(self._readings_db) + power_db.size >= LEAST_LINEAR and self._look_linear(power_db.ravel()):
            raise InputError(
                "every power_db so far lies between 0 and 0.1, as watts would: "
                "give 10 log10 of them, in dB, to a new Tuner, as this one keeps any that it has taken"
            )
        self._add(patterns, power_db.ravel(), place)

    def best(self) -> Array:
        """The states [N] that should give the most power. This fits all readings, and does not change what is asked."""
        return self._surface.of_elements(self._advice().states if self._patterns else np.zeros(self._free, int))

    def _probes_after(self, count: int) -> Probes:
        if count not in self._probes:
            model, best = self._design(count)
            self._probes = {count: Probes(model, StateTable(self._offsets), best)}
        return self._probes[count]

    def _look_linear(self, readings: Array) -> bool:
        return all(0 < reading < MOST_LINEAR for reading in chain(readings, self._readings_db))

    def _add(self, patterns: Array, readings_db: Array, place: Place) -> None:
        check_readings(readings_db, place)
        check_states(patterns, len(self._offsets), self._surface.leaders(self._elements), place)
        of_groups = np.empty((len(patterns), self._free), np.uint16)
        of_groups[:, self._surface.of_elements(np.arange(self._free))] = patterns
        self._patterns.extend(of_groups)
        self._readings_db.extend(readings_db.tolist())
        self._pending = max(self._pending - len(patterns), 0)

    def _latest(self, count: int) -> tuple[Array, Array]:
        """The patterns and readings that a fit to the first `count` takes."""
        window = slice(max(count - min(MAX_FITTED, MAX_FITTED_ENTRIES // self._free), 0), count)
        return np.array(self._patterns[window]), np.array(self._readings_db[window], float)

    def _fit(self, patterns: Array, readings_db: Array, attempt: int = 0) -> PowerModel:
        from risbeam.sensing.power_model import fit_power  # which imports SciPy

        return fit_power(self._offsets, patterns, readings_db, np.random.default_rng([self._seed, 1, attempt]))

    def _design(self, count: int) -> tuple[PowerModel, Array]:
        """The model of the first readings, and its best states."""
        patterns, readings_db = self._latest(count)
        model = self._fit(patterns, readings_db)
        proven = patterns[model.sound_levels_db(readings_db).argmax()].astype(int)

        # Nothing is known of an element that never changed, so it stays as it is.
        direct, paths = model.mean_channel()
        varied = (patterns != proven).any(0)
        best = proven.copy()
        if varied.any():
            direct = direct + self._offsets[proven[~varied]] @ paths[~varied]
            paths = abs(self._offsets).max() * paths[varied]
            rms = np.hypot(np.linalg.norm(direct), np.linalg.norm(paths))
            channel = Channel(direct[None] / rms, paths[None] / rms)
            best[varied] = self._controller.update_frame(channel).states
        return model, best if self._agrees(model, best, proven) else proven

    def _advice(self) -> Advice:
        """From all readings. It is never for clearly less than the best of them that is sound."""
        told = len(self._patterns)
        model, designed = self._design(told)
        patterns, readings_db = self._latest(told)
        steady_db = readings_db - model.drift_db
        is_determined = told >= DETERMINED * self._free

        read, is_uniform = _best_read(model, patterns, readings_db)
        designed_db = float(model.reading_db(self._offsets[designed]))
        proposed = Advice(model, designed, max(designed_db, read.expected_db))
        is_well_known = told >= self._free and not is_uniform
        is_better = is_well_known or model.is_surely_stronger(self._offsets[designed], self._offsets[read.states])
        is_promising = is_better and designed_db > read.expected_db - DOUBT_DB
        follows_model = is_promising and (is_determined or self._is_borne_out(proposed, read, patterns, steady_db))
        advice = proposed if follows_model else read
        if not self._shaped or is_determined:
            return advice

        shaped = Advice(model, *self._shaped.advice(patterns, steady_db))
        is_contradicted = follows_model and told >= self._free and not self._agrees(model, shaped.states, designed)
        return shaped if shaped.expected_db > advice.expected_db and not is_contradicted else advice

    def _is_borne_out(self, proposed: Advice, read: Advice, patterns: Array, readings_db: Array) -> bool:
        """Whether a second fit predicts the readings that it left out, and also prefers the proposed states.

        States that were designed on a model suit its accidents too, so that model cannot judge them.
        """
        is_held = held_out(patterns, 0)
        second = self._fit(patterns[~is_held], readings_db[~is_held], attempt=1)
        predicted_db = second.reading_db(self._offsets[patterns[is_held]])
        held_db = readings_db[is_held]
        if not bears_out(held_db, predicted_db) or not self._agrees(second, proposed.states, read.states):
            return False
        # To tell aimed patterns from random ones is easy. A bold promise needs skill among the strong ones too.
        is_strong = predicted_db >= np.median(predicted_db)
        bold_db = BOLD_DB if len(patterns) >= self._free else BOLD_DB / 3
        is_bold = proposed.expected_db > read.expected_db + bold_db
        return not is_bold or bears_out(held_db[is_strong], predicted_db[is_strong])

    def _agrees(self, model: PowerModel, better: Array, worse: Array) -> bool:
        """Whether every chain of the model ranks these states [G] so."""
        return bool(np.greater(*model.powers(self._offsets[[better, worse]]).mean(1)).all())

    @cached_property
    def _controller(self) -> Controller:
        """With one user, the best rate is the most power."""
        return Controller(0, 0, levels=self._offsets / abs(self._offsets).max())


def _best_read(model: PowerModel, patterns: Array, readings_db: Array) -> tuple[Advice, bool]:
    """The pattern with the highest sound reading, or a uniform one that reads about as high, and whether it is that."""
    levels_db = model.sound_levels_db(readings_db)
    # A drift of one step may be the meter's rounding, so that much of it does not count in a uniform pattern's favour.
    doubted_db = np.clip(-model.drift_db, 0, DOUBT_DB)
    margin_db = min(RIVAL_NOISES * model.noise_db, RIVAL_DB)
    is_rival = (patterns == patterns[:, :1]).all(1) & (levels_db - doubted_db >= levels_db.max() - margin_db)
    is_uniform = bool(is_rival.any())
    row = np.where(is_rival, levels_db, -np.inf).argmax() if is_uniform else levels_db.argmax()
    return Advice(model, patterns[row].astype(int), float(levels_db[row])), is_uniform


def _standardised(levels: Array) -> Array:
    """With zero mean and unit RMS, as the model has its own direct link and gain. Any two states become ±1."""
    if len(levels) == 2:
        return np.array([1, -1], np.float32)
    offsets: Array = ((levels - levels.mean()) / levels.std()).astype(np.complex64)
    return offsets


def _is_the_anchors(turn: int) -> bool:
    """At each power of 2 at first, and then at even steps."""
    power_of_two: int = 2 ** (turn.bit_length() - 1)
    return turn % min(power_of_two, ANCHOR_EVERY) == 0


def _last_fit(told: int, free: int) -> int:
    """After how many readings the model that steers the probes was fitted, or 0 before the first fit."""
    last = 0
    upcoming = max(free // FIRST_FIT, 8)
    while upcoming <= told:
        growth = QUICK_GROWTH if min(upcoming, free) < QUICK_FITS else SLOW_GROWTH
        last = upcoming
        upcoming = min(math.ceil(growth * upcoming), upcoming + MAX_FITTED // 4)
    return last
