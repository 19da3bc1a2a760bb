"""The patterns that an Estimator asks for: they explore at first, and then aim at what the pilots have shown."""

from __future__ import annotations

from collections import deque

import numpy as np

from risbeam.sensing.coherence import repeats_agree
from risbeam.sensing.magnitudes import only_magnitudes
from risbeam.sensing.memory import Memory
from risbeam.sensing.pilots import Pilots
from risbeam.sensing.prober import Prober
from risbeam.sensing.sounding_patterns import SoundingPatterns
from risbeam.sensing.user_fit import FREE, SHARED, Fitter, Phases, UserFit
from risbeam.sensing.user_model import DIFFUSE, NOISE, Belief
from risbeam.support.arrays import Array

SCANS = 1
REPEATS = (6, 10)  # these patterns repeat an earlier one, which shows whether the pilots share a phase
REPEATED = 1  # that one's index
AIMED_USERS = 4  # that one pattern is aimed at. With more, each would get too little of the surface
MOST_MISSED = 0.6  # of the pilots that followed the latest fits. With more, aiming would miss most of the paths
FEW_PILOTS = 0.3  # for each group. More can also learn the scattered paths, which aimed patterns would drown
NOTICED_SCATTERING = 0.2  # against the noise
JUDGED_FITS = 16


class Steering:
    """It fits the pilots again now and then, and judges each fit by the pilots that follow it."""

    def __init__(self, fitter: Fitter, patterns: SoundingPatterns, phases: Phases | None) -> None:
        self.fitter = fitter
        self.patterns = patterns
        self.finds_phases = phases is None
        self.phases = phases or SHARED  # until the pilots say otherwise
        self.asked = 0
        self.explored = 0
        self.fitted_at = 0  # how many pilots had been told at the last fit
        self.firsts: dict[int, int] = {}  # by user, the number of its first pilot, where it took another's place
        self.beliefs: list[Belief] = []  # one for each user
        self.missed: deque[Array] = deque(maxlen=JUDGED_FITS)  # [U], by each fit, of the pilots after it
        self.aims = False
        self.probers: list[Prober] = []  # one for each user, where only magnitudes are known

    def next_pattern(self) -> Array:
        """Each element's state [N]."""
        self.asked += 1
        if self.probers:
            return self.probers[self.asked % len(self.probers)].ask()
        if self.aims and self.fitter.angles:
            users = (self.asked * AIMED_USERS + np.arange(AIMED_USERS)) % len(self.beliefs)
            states = self.patterns.aimed(self.fitter.angles, [self.beliefs[user] for user in users], self.asked)
        elif self.finds_phases and self.asked in REPEATS:
            states = self.patterns.exploring(REPEATED)
        else:
            states = self.patterns.exploring(self.explored)
            self.explored += 1
        return self.patterns.surface.of_elements(states)

    def learn(self, memory: Memory) -> None:
        """Fit the pilots again, if enough new ones have come."""
        if self._is_due(memory):
            self._refit(memory)
        self.aims = self._knows_where_to_aim(self._count(memory))

    def _is_due(self, memory: Memory) -> bool:
        count = self._count(memory)
        new = memory.told - self.fitted_at
        return count >= self.phases.first_explored and new >= max(self.phases.refit_every, count // 8)

    def _count(self, memory: Memory) -> int:
        """The pilots of the newest user that a fit would take."""
        return min(memory.told - max(self.firsts.values(), default=0), self.fitter.window)

    def _refit(self, memory: Memory) -> None:
        oldest = memory.told - self.fitter.window
        users = [memory.of_user(user, max(self.firsts.get(user, 0), oldest)) for user in range(len(memory.rows))]
        if self.finds_phases:
            self._find_phases(users)
            if not self._is_due(memory):  # free phases need more pilots
                return
        if self.fitter.angles:
            fits = [self.fitter.fit(pilots, self.phases, SCANS) for pilots in users]
            self._believe(fits, memory)
            users = [fit.pilots for fit in fits]
        self.probers = self._probers(users, memory.told)
        self.fitted_at = memory.told

    def _find_phases(self, users: list[Pilots]) -> None:
        """From the repeats alone, which is quick. If they have never shown anything, free phases are the safe guess."""
        verdicts = [repeats_agree(pilots) for pilots in users]
        has_a_verdict = any(verdict is not None for verdict in verdicts)
        if has_a_verdict or self.fitted_at == 0:
            self.phases = SHARED if verdicts.count(True) > verdicts.count(False) else FREE

    def _believe(self, fits: list[UserFit], memory: Memory) -> None:
        if changes := {user: fit.first for user, fit in enumerate(fits) if fit.first}:
            self.firsts |= changes
            self.missed.clear()
        elif self.beliefs:
            earlier = (fit.model.under(belief) for fit, belief in zip(fits, self.beliefs, strict=True))
            self.missed.append(np.array([model.unexplained(memory.told - self.fitted_at) for model in earlier]))
        has_explored = self._count(memory) >= self.phases.first_explored
        self.beliefs = [fit.model.belief for fit in fits] if has_explored else []

    def _probers(self, users: list[Pilots], told: int) -> list[Prober]:
        """There are none unless every user shows only magnitudes."""
        probers = []
        for pilots in users:
            magnitudes = None if self.phases.are_shared else only_magnitudes(pilots, self.fitter.groups)
            if not magnitudes or magnitudes.has_rest:
                return []
            seed = (self.patterns.seed + told) % 2**64
            probers.append(Prober(magnitudes.advisor(self.fitter.shape, self.patterns.surface, seed)))
        return probers

    def _knows_where_to_aim(self, count: int) -> bool:
        if not self.beliefs:
            return False
        noise, diffuse = np.mean([belief.prior.shares[[NOISE, DIFFUSE]] for belief in self.beliefs], 0)
        if count > FEW_PILOTS * self.fitter.groups and diffuse > NOTICED_SCATTERING * noise:
            return False
        return not self.missed or bool(np.mean(self.missed) <= MOST_MISSED)
