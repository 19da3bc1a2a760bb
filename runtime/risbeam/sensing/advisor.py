"""The states that a power meter's readings point to."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam.control.controller import Controller
from risbeam.radio.channel import Channel
from risbeam.radio.surface import stepped_surface
from risbeam.sensing.angles import surface_shape
from risbeam.sensing.held_out import bears_out, held_out
from risbeam.sensing.readings import Place, check_readings, check_states
from risbeam.sensing.shaped import ShapedSearch
from risbeam.support.arrays import Array
from risbeam.support.checks import whole_number
from risbeam.support.errors import InputError

if TYPE_CHECKING:
    from risbeam.sensing.power_model import PowerModel

MAX_TUNED = 4096  # elements or groups: a fit's memory grows as their square
MAX_FITTED = 20_000  # of the latest readings
MAX_FITTED_ENTRIES = 2**26  # of their patterns
DOUBT_DB = 1.0  # readings as close as this may be of the same power
RIVAL_DB = 1.5  # a step of a whole-dB meter, and some error in the fitted drift
RIVAL_NOISES = 4  # on a finer meter, so many times its noise take the place of that
BOLD_DB = 10  # over the best reading. With fewer readings than elements, a third of it is bold
DETERMINED = 3  # readings for each element, from which the power model needs no second opinion


class Advice(NamedTuple):
    model: PowerModel
    states: Array  # [G]
    expected_db: float  # the reading under them


class Advisor:
    """Keeps the readings, fits a model of the power to them, and finds its best states. The options are the Tuner's."""

    def __init__(
        self,
        elements: int | tuple[int, int],
        bits: int | None,
        levels: ArrayLike | None,
        groups: ArrayLike | None,
        seed: int,
    ) -> None:
        self.elements, shape = surface_shape("elements", elements)
        self.seed = whole_number("seed", seed, 0, 2**64)
        self.surface, self.table = stepped_surface(bits, levels, groups)
        self.free = self.surface.free_phases(self.elements)  # G: the groups, or the elements if there are none
        if self.free > MAX_TUNED:
            raise InputError(f"{self.free:,} states to tune are past the limit of {MAX_TUNED:,}: pass larger groups")
        self.offsets = _standardised(self.table.levels)
        self.shaped = ShapedSearch(shape, self.surface, self.table, self.seed) if shape else None
        # Inside, a pattern has one state for each group.
        self.patterns: list[Array] = []
        self.readings_db: list[float] = []

    def add(self, patterns: Array, readings_db: Array, place: Place) -> None:
        """Patterns [T, N] and their readings [T], oldest first."""
        check_readings(readings_db, place)
        check_states(patterns, len(self.offsets), self.surface.leaders(self.elements), place)
        of_groups = np.empty((len(patterns), self.free), np.uint16)
        of_groups[:, self.surface.of_elements(np.arange(self.free))] = patterns
        self.patterns.extend(of_groups)
        self.readings_db.extend(readings_db.tolist())

    def latest(self, count: int) -> tuple[Array, Array]:
        """The patterns and readings that a fit to the first `count` takes."""
        window = slice(max(count - min(MAX_FITTED, MAX_FITTED_ENTRIES // self.free), 0), count)
        return np.array(self.patterns[window]), np.array(self.readings_db[window], float)

    def fit(self, patterns: Array, readings_db: Array, attempt: int = 0) -> PowerModel:
        from risbeam.sensing.power_model import fit_power  # which imports SciPy

        return fit_power(self.offsets, patterns, readings_db, np.random.default_rng([self.seed, 1, attempt]))

    def design(self, count: int) -> tuple[PowerModel, Array]:
        """The model of the first readings, and its best states."""
        patterns, readings_db = self.latest(count)
        model = self.fit(patterns, readings_db)
        proven = patterns[model.sound_levels_db(readings_db).argmax()].astype(int)

        # Nothing is known of an element that never changed, so it stays as it is.
        direct, paths = model.mean_channel()
        varied = (patterns != proven).any(0)
        best = proven.copy()
        if varied.any():
            direct = direct + self.offsets[proven[~varied]] @ paths[~varied]
            paths = abs(self.offsets).max() * paths[varied]
            rms = np.hypot(np.linalg.norm(direct), np.linalg.norm(paths))
            channel = Channel(direct[None] / rms, paths[None] / rms)
            best[varied] = self._controller.update_frame(channel).states
        return model, best if self._agrees(model, best, proven) else proven

    def advice(self) -> Advice:
        """From all readings. It is never for clearly less than the best of them that is sound."""
        told = len(self.patterns)
        model, designed = self.design(told)
        patterns, readings_db = self.latest(told)
        steady_db = readings_db - model.drift_db
        is_determined = told >= DETERMINED * self.free

        read, is_uniform = _best_read(model, patterns, readings_db)
        designed_db = float(model.reading_db(self.offsets[designed]))
        proposed = Advice(model, designed, max(designed_db, read.expected_db))
        is_well_known = told >= self.free and not is_uniform
        is_better = is_well_known or model.is_surely_stronger(self.offsets[designed], self.offsets[read.states])
        is_promising = is_better and designed_db > read.expected_db - DOUBT_DB
        follows_model = is_promising and (is_determined or self._is_borne_out(proposed, read, patterns, steady_db))
        advice = proposed if follows_model else read
        if not self.shaped or is_determined:
            return advice

        shaped = Advice(model, *self.shaped.advice(patterns, steady_db))
        is_contradicted = follows_model and told >= self.free and not self._agrees(model, shaped.states, designed)
        return shaped if shaped.expected_db > advice.expected_db and not is_contradicted else advice

    def _is_borne_out(self, proposed: Advice, read: Advice, patterns: Array, readings_db: Array) -> bool:
        """Whether a second fit predicts the readings that it left out, and also prefers the proposed states.

        States that were designed on a model suit its accidents too, so that model cannot judge them.
        """
        is_held = held_out(patterns, 0)
        second = self.fit(patterns[~is_held], readings_db[~is_held], attempt=1)
        predicted_db = second.reading_db(self.offsets[patterns[is_held]])
        held_db = readings_db[is_held]
        if not bears_out(held_db, predicted_db) or not self._agrees(second, proposed.states, read.states):
            return False
        # To tell aimed patterns from random ones is easy. A bold promise needs skill among the strong ones too.
        is_strong = predicted_db >= np.median(predicted_db)
        bold_db = BOLD_DB if len(patterns) >= self.free else BOLD_DB / 3
        is_bold = proposed.expected_db > read.expected_db + bold_db
        return not is_bold or bears_out(held_db[is_strong], predicted_db[is_strong])

    def _agrees(self, model: PowerModel, better: Array, worse: Array) -> bool:
        """Whether every chain of the model ranks these states [G] so."""
        return bool(np.greater(*model.powers(self.offsets[[better, worse]]).mean(1)).all())

    @cached_property
    def _controller(self) -> Controller:
        """With one user, the best rate is the most power."""
        return Controller(0, 0, levels=self.offsets / abs(self.offsets).max())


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
