"""From one user's pilots to its links: which pilots count, and whether they share a phase."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from risbeam.radio.physics import random_phases
from risbeam.sensing.angles import Angles
from risbeam.sensing.changes import first_of_the_present_user, loud_rows, wild_rows
from risbeam.sensing.coherence import beats_random_phases, repeats_agree
from risbeam.sensing.front_end import energies
from risbeam.sensing.held_out import bears_out, folds
from risbeam.sensing.pilots import Pilots, levelled, retimed
from risbeam.sensing.recording import Recorded, with_older
from risbeam.sensing.user_model import Patterns, UserModel
from risbeam.support.arrays import Array

CAUTION = 40  # over T², the least noise that is assumed. A fit to few pilots would else chase their accidents
LEAST_SHORTFALL = 0.05  # of that caution, which fades as the pilots near one for each group
FORESEEN = 0.2  # of a very loud pilot's power
# Phases count as shared if the error is under the first of these times that under random phases, and under the second
# times that with free ones. A fit explains more of a single column, whatever its phases.
OF_SEVERAL_COLUMNS = (0.85, 3)
OF_ONE_COLUMN = (0.55, 9)


@dataclass(frozen=True)
class Phases:
    """How to learn from pilots that share a phase reference, or from those that do not."""

    are_shared: bool
    first_explored: int  # patterns before any is aimed
    refit_every: int  # pilots, or an eighth of those that are fitted if that is more
    final_scans: int
    most_unexplained: float  # before a warning


SHARED = Phases(True, first_explored=14, refit_every=7, final_scans=6, most_unexplained=0.5)
# Free phases explain a part of anything, and more scans would chase accidents.
FREE = Phases(False, first_explored=28, refit_every=10, final_scans=2, most_unexplained=0.25)


@dataclass(frozen=True)
class UserFit:
    phases: Phases
    pilots: Pilots  # all that count, with the radio's flaws taken out
    model: UserModel  # of the latest of them
    first: int  # the number of the first pilot since a change of user, or 0 if it found none


@dataclass(frozen=True)
class Fitter:
    shape: int | tuple[int, int]  # the elements, or their rows and columns
    levels: Array  # [L], the reflection in each state
    angles: Angles | None
    groups: int
    window: int  # the latest so many pilots are modelled one by one

    def fit(self, pilots: Pilots, phases: Phases, scans: int) -> UserFit:
        """A fit starts afresh, so that no early mistake lasts. It leaves out the pilots of a user who has gone."""
        ready = pilots if phases.are_shared else levelled(retimed(pilots))
        latest = ready.latest(self.window)
        model = self._model(latest, phases, scans)
        row = first_of_the_present_user(model)
        if row == 0:
            return UserFit(phases, ready, model, 0)
        first = int(latest.numbers[row])
        fit = self.fit(pilots.only(pilots.numbers >= first), phases, scans)
        return UserFit(phases, fit.pilots, fit.model, max(first, fit.first))

    def final(self, pilots: Pilots, phases: Phases) -> UserFit:
        """With more care, and without wild pilots."""
        fit = self.fit(self._without_spikes(pilots, phases), phases, phases.final_scans)
        is_wild = wild_rows(fit.model)
        if not is_wild.any():
            return fit
        unjudged = np.ones(fit.pilots.count - len(is_wild), bool)  # those before the model's own
        tame = fit.pilots.only(np.append(unjudged, ~is_wild))
        model = self._model(tame.latest(self.window), phases, phases.final_scans)
        return UserFit(phases, tame, model, fit.first)

    def _without_spikes(self, pilots: Pilots, phases: Phases) -> Pilots:
        """A spike would ruin the fit that is to judge it. So a very loud pilot stays only if the others foresee it."""
        heard = energies(pilots.columns)
        is_loud = loud_rows(heard)
        if not is_loud.any():
            return pilots
        others = self.fit(pilots.only(~is_loud), phases, 1).model
        foreseen = energies(others.predicted(self.levels[pilots.states]))
        return pilots.only(~is_loud | (foreseen > FORESEEN * heard))

    def recorded(self, fit: UserFit) -> Recorded | None:
        """The links from a long recording. None if no pilot before the model's own agrees with it."""
        older = fit.pilots.only(slice(-self.window))
        if not older.count:
            return None
        return with_older(fit.model, self.levels[older.states], older.columns, older.soundings.shape[-1])

    def is_borne_out(self, fit: UserFit) -> bool:
        """Whether fits to most of the pilots predict the power of the rest."""
        pilots = fit.pilots.latest(self.window)
        predicted = np.zeros(pilots.count)
        for is_held in folds(pilots.states):
            model = self._model(pilots.only(~is_held), fit.phases, fit.phases.final_scans)
            predicted[is_held] = energies(model.predicted(self.levels[pilots.states[is_held]]))
        return bears_out(energies(pilots.columns), predicted)

    def phases_of(self, users: list[Pilots]) -> Phases:
        """Whether all these users' pilots share a phase reference. The least doubt of one user counts for all."""
        verdicts = [self._shows_shared_phases(pilots) for pilots in users]
        if False in verdicts:
            return FREE
        if not self.can_fit_free_phases(users):
            return SHARED if True in verdicts else FREE
        shared = [self.fit(pilots, SHARED, 1) for pilots in users]
        error = sum(fit.model.left_out_error() for fit in shared)
        scrambled_share, free_lead = OF_ONE_COLUMN if users[0].columns.shape[1] == 1 else OF_SEVERAL_COLUMNS
        if True not in verdicts and error > scrambled_share * sum(map(self._scrambled_error, shared)):
            return FREE
        # A slow drift passes both of those tests.
        free_error = sum(self.fit(fit.pilots, FREE, 1).model.left_out_error() for fit in shared)
        return FREE if error > free_lead * free_error else SHARED

    def can_fit_free_phases(self, users: list[Pilots]) -> bool:
        """With no shape, only the pilots to spare tie their phases together."""
        return bool(self.angles) or all(pilots.count >= self.least_without_shape for pilots in users)

    @property
    def least_without_shape(self) -> int:
        return 2 * (self.groups + 1)

    def _shows_shared_phases(self, pilots: Pilots) -> bool | None:
        """None if that needs a model."""
        verdict = repeats_agree(pilots.latest(self.window))
        if verdict or (verdict is False and pilots.columns.shape[1] > 1):  # one column hides its noise
            return verdict
        if self.angles and pilots.count <= self.groups:
            return None
        return True if beats_random_phases(self.levels[pilots.states], pilots.columns) else None

    def _scrambled_error(self, fit: UserFit) -> float:
        """What such a fit leaves of the same pilots under random phases, as it explains a part of anything.

        This is the method of surrogate data (Theiler and others, "Testing for nonlinearity in time series", 1992).
        """
        latest = fit.pilots.latest(self.window)
        turns = random_phases(np.random.default_rng(0), 2, latest.count, 1, 1, 1)
        models = (self._model(replace(latest, soundings=x * latest.soundings), SHARED, 1) for x in turns)
        return min(model.left_out_error() for model in models)

    def _model(self, pilots: Pilots, phases: Phases, scans: int) -> UserModel:
        shortfall = max(1 - (pilots.count / self.groups) ** 2, LEAST_SHORTFALL)
        least_noise = min(shortfall * CAUTION / pilots.count**2, 0.1)
        patterns = Patterns(self.levels.astype(np.complex64)[pilots.states], self.angles, least_noise)
        return UserModel(patterns, pilots.columns, phases.are_shared, scans)
