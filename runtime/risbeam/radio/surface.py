"""A real surface: a table of states, and elements that are wired together."""

from __future__ import annotations

import reprlib
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.states import StateTable
from risbeam.support.arrays import Array
from risbeam.support.checks import numbers
from risbeam.support.errors import InputError, UnitsWarning

MOST_REFLECTION = 1.5  # a passive surface's is 1, give or take its calibration
LEAST_DEGREES = 45


class Settings(NamedTuple):
    """Some ways to set the surface."""

    thetas: Array  # [C, N]
    states: Array | None  # [C, N], where the surface has a table

    def picked(self, index: int) -> Settings:
        """One of them. It is a copy, as the caller may change a result."""
        one = slice(index, index + 1)
        return Settings(self.thetas[one].copy(), None if self.states is None else self.states[one].copy())

    def first(self) -> tuple[Array, Array | None]:
        """Its θ [N] and its states."""
        return self.thetas[0], None if self.states is None else self.states[0]

    def joined(self, others: Settings) -> Settings:
        thetas = np.concatenate([self.thetas, others.thetas])
        if self.states is None or others.states is None:
            return Settings(thetas, None)
        return Settings(thetas, np.concatenate([self.states, others.states]))


class Surface:
    """Turns the design for a real surface into one for free phases, and those phases back into states."""

    def __init__(self, bits: int | None, levels: ArrayLike | None, groups: ArrayLike | None, shrink: bool) -> None:
        """Without `shrink`, the design ignores the table: a model that trained through it allows for it already."""
        if bits is not None and levels is not None:
            raise InputError("bits and levels both describe the surface's states: give one of them")
        self.table: StateTable | None = None
        if bits is not None:
            self.table = StateTable.of_bits(bits)
        if levels is not None:
            self.table = StateTable(levels)
        if self.table:
            _check_units(self.table.levels)
        self.shrinking = self.table if shrink else None
        self.gain = self.shrinking.radius if self.shrinking else 1.0  # of a free phase, once it is rounded
        self.group_of: Array | None = None
        if groups is not None:
            groups = numbers("groups", groups, "iu")
            if groups.ndim != 1 or not groups.size:
                raise InputError(f"groups must have shape [N], not {list(groups.shape)}")
            self.group_of = np.unique(groups, return_inverse=True)[1]
            self.by_group = np.argsort(self.group_of, kind="stable")
            self.group_starts = np.flatnonzero(np.diff(self.group_of[self.by_group], prepend=-1))

    def free_phases(self, elements: int) -> int:
        if self.group_of is None:
            return elements
        if len(self.group_of) != elements:
            raise InputError(f"groups has {len(self.group_of)} entries, and the channel {elements} elements")
        return len(self.group_starts)

    def leaders(self, elements: int) -> Array:
        """For each element, the first one of its group."""
        if self.group_of is None:
            return np.arange(elements)
        leaders: Array = self.by_group[self.group_starts]
        return leaders[self.group_of]

    def grouped(self, cascaded: Array) -> Array:
        """[F, K, N, M] with each group's elements summed, [F, K, G, M]."""
        if self.group_of is None:
            return cascaded
        *leading, _, antennas = cascaded.shape
        summed = np.empty((*leading, len(self.group_starts), antennas), complex)
        for user in range(cascaded.shape[1]):  # so that the sorted copy is one user's alone
            np.add.reduceat(cascaded[:, user, self.by_group], self.group_starts, -2, complex, summed[:, user])
        return summed

    def of_groups(self, of_elements: Array) -> Array:
        """The sums [..., G] of values [..., N]."""
        if self.group_of is None:
            return of_elements
        return np.add.reduceat(of_elements[..., self.by_group], self.group_starts, -1)

    def of_elements(self, of_groups: Array) -> Array:
        """From values [..., G] to [..., N], as a new array."""
        return of_groups.copy() if self.group_of is None else of_groups[..., self.group_of]

    def reflections(self, offsets: Array) -> Array:
        """θ [..., N] from each group's offset. For a free phase on a table, that is its mean once it is rounded."""
        return self.of_elements(self.table.centre + self.table.radius * offsets if self.table else offsets)

    def phases_of(self, theta: Array) -> Array:
        """Each group's unit phase [G] that these reflections [N] stand for."""
        offsets = self.of_groups(theta - self.table.centre if self.table else theta)
        phases: Array = np.exp(1j * np.angle(offsets))
        return phases

    def equivalent(self, direct: Array, cascaded: Array) -> tuple[Array, Array]:
        """The channel that free phases see on average once they are rounded, but for the factor `gain` on cascaded."""
        cascaded = self.grouped(cascaded)
        return (self.shrinking.shifted(direct, cascaded) if self.shrinking else direct), cascaded

    def realise(self, phases: Array) -> Settings:
        """From unit reflections for each group, rounded once."""
        if self.table:
            return self.settings(self.table, self.table.states(phases))
        return Settings(self.of_elements(phases), None)

    def onto_hull(self, offsets: Array) -> Array:
        """The nearest points within the hull of the states."""
        if self.table and self.table.is_polygon:
            return self.table.onto_hull(offsets)
        within: Array = offsets / np.maximum(abs(offsets), 1)
        return within

    def rounded(self, offsets: Array) -> Settings:
        """The one setting that is nearest to offsets [G] within that hull."""
        if self.table and self.table.is_polygon:
            return self.settings(self.table, self.table.nearest_corners(offsets)[np.newaxis])
        return self.realise(np.exp(1j * np.angle(offsets))[np.newaxis])

    def settings(self, table: StateTable, states: Array) -> Settings:
        """From each group's state."""
        states = self.of_elements(states)
        return Settings(table.levels[states], states)


def stepped_surface(bits: int | None, levels: ArrayLike | None, groups: ArrayLike | None) -> tuple[Surface, StateTable]:
    """One that surely has a table, of 1 bit by default, and that table."""
    surface = Surface(1 if bits is None and levels is None else bits, levels, groups, shrink=False)
    assert surface.table
    return surface, surface.table


def _check_units(levels: Array) -> None:
    """A surface may amplify. But then its states differ in phase, and not by tens of decibels."""
    most = abs(levels).max()
    if most <= MOST_REFLECTION:
        return
    if not levels.imag.any() and (levels.real.min() >= 0 or most >= LEAST_DEGREES):
        raise InputError(
            f"levels are complex reflections, and {reprlib.repr(levels.real.tolist())} look like phases or state "
            "numbers. For 0° and 180°, give 1 and -1"
        )
    warnings.warn("levels are complex reflections, and these amplify: check the units", UnitsWarning, stacklevel=4)
