"""A surface's table of states, and the rounding of free phases to it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from risbeam.support.arrays import Array
from risbeam.support.checks import gains, whole_number
from risbeam.support.errors import InputError

GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the circle, and over any step of it
MAX_BITS = 16
FEW_STATES = 16  # a search tries every state of such a table, and of a larger one so many of the hull's corners
STRAIGHT = 1e-12  # rad: cos(π/2) is not quite 0, so levels on one line are only nearly so
CORNER_STEPS = (-4, -2, -1, 1, 2, 4)


class StateTable:
    """Rounds a phase to the state that reaches furthest in its direction, measured from the table's centre.

    Only the corners of the table's convex hull are ever picked. Averaged over the phases, the rounded
    value is `centre + radius · θ`, where the radius is the hull's perimeter over 2π.
    """

    def __init__(self, levels: ArrayLike) -> None:
        self.levels = gains("levels", levels, "L").astype(complex)
        self.levels.flags.writeable = False
        if len(self.levels) > 2**MAX_BITS:
            raise InputError(f"levels has more than the limit of {2**MAX_BITS:,} states")
        if (self.levels == self.levels[0]).all():
            raise InputError("levels must hold at least two different reflections")
        corners = _hull(self.levels)
        edges = self.levels[np.roll(corners, -1)] - self.levels[corners]
        normals = np.angle(-1j * edges)
        normals[normals < STRAIGHT - np.pi] = np.pi  # an upright edge on the left comes last, however it was rounded
        order = np.argsort(normals)
        # A corner wins from the normal of the edge before it to the normal of its own.
        self.borders = normals[order]
        self.winners = corners[np.append(order, order[0])]
        arcs = np.diff(self.borders, prepend=-np.pi, append=np.pi)
        self.centre = complex(arcs @ self.levels[self.winners]) / (2 * np.pi)
        self.radius = float(abs(edges).sum()) / (2 * np.pi)
        if abs(self.centre) < 1e-12 * self.radius:  # an even table's is 0 but for rounding
            self.centre = 0
        self.is_polygon = len(corners) <= FEW_STATES  # the race takes a hull of more corners for a disc

    @classmethod
    def of_bits(cls, bits: int) -> StateTable:
        return cls(_even_levels(2 ** whole_number("bits", bits, 1, MAX_BITS)))

    def is_even(self, count: int) -> bool:
        """Whether it is the table of so many states that `of_bits` gives."""
        return len(self.levels) == count and bool(abs(self.levels - _even_levels(count)).max() <= 1e-5)

    def shifted(self, direct: Array, cascaded: Array) -> Array:
        """The direct link [..., K, M], plus what the table's centre reflects through cascaded [..., K, N, M]."""
        return direct + self.centre * cascaded.sum(-2, complex) if self.centre else direct

    def states(self, theta: Array) -> Array:
        states: Array = self.winners[self.borders.searchsorted(np.angle(theta))]
        return states

    def at_angles(self, angles: Array) -> Array:
        """As `states`, from phases in rad."""
        states: Array = self.winners[self.borders.searchsorted(_wrapped(angles))]
        return states

    def strongest(self, past: Array, through: Array, corners: int) -> Array:
        """The states [R, N] that maximise each |past + through · offsets|, for past [R] and through [R, N].

        The best states all reach furthest in one direction. A sweep of that direction round the circle changes one
        state at a time, and so meets them. It is exact where the hull has no more than `corners`.
        """
        swept = self._corners(corners)
        values = self.offsets[np.append(swept, swept[0])]  # round the hull, and back
        edges = np.diff(values)
        bends = abs(np.angle(edges[1:] * edges[:-1].conj()))
        angles = np.angle(through)
        rows = np.arange(len(past))[:, np.newaxis]

        # The directions [R, N, corners] at which each element leaves each corner. The sweep begins at π.
        leaves_the_first = _wrapped(angles + np.angle(-1j * edges[0]))
        crossings = leaves_the_first[..., np.newaxis] + np.append(0, bends.cumsum())
        is_passed = crossings < np.pi
        first_sums = past + (through * values[is_passed.sum(-1)]).sum(-1)
        order = (crossings + np.where(is_passed, 2 * np.pi, 0)).reshape(len(past), -1).argsort()
        changes = (through[..., np.newaxis] * edges).reshape(len(past), -1)
        sums = first_sums[:, np.newaxis] + changes[rows, order].cumsum(-1)
        directions = np.angle(sums[rows, abs(sums).argmax(-1, keepdims=True)])
        return self.at_angles(directions - angles)

    def onto_hull(self, offsets: Array) -> Array:
        """The nearest points [R, G] within the hull of the states' offsets.

        For a point outside, that lies on the edge beyond which it is furthest.
        """
        corners, directions, lengths = self._edges
        relative = (offsets[..., np.newaxis] - corners) * directions.conj()  # along each edge, and inwards from it
        edge = relative.imag.argmin(-1)
        relative = (offsets - corners[edge]) * directions[edge].conj()
        along = np.minimum(np.maximum(relative.real, 0), lengths[edge])
        return np.where(relative.imag > 0, offsets, corners[edge] + along * directions[edge])

    @cached_property
    def _edges(self) -> tuple[Array, Array, Array]:
        """Of the hull of the offsets, anticlockwise: each one's start, its direction and its length."""
        corners = self.offsets[self.winners]  # the first comes again
        edges = np.diff(corners)
        return corners[:-1], edges / abs(edges), abs(edges)

    def nearest_corners(self, offsets: Array) -> Array:
        """The states [G] of the hull's corners that lie nearest to these offsets [G]."""
        states: Array = self.winners[abs(self.offsets[self.winners, np.newaxis] - offsets).argmin(0)]
        return states

    def _corners(self, most: int) -> Array:
        """The states at so many of the hull's corners, or at all of them, anticlockwise."""
        count = min(most, len(self.borders))
        corners: Array = self.winners[np.arange(count) * len(self.borders) // count]
        return corners

    @cached_property
    def offsets(self) -> Array:
        """The levels as the shifted and shrunk channel sees them: level = centre + radius · offset."""
        offsets: Array = (self.levels - self.centre) / self.radius
        return offsets

    @cached_property
    def spread(self) -> Array:
        """The states that a search sets the whole surface to."""
        return np.arange(len(self.levels)) if len(self.levels) <= FEW_STATES else self._corners(FEW_STATES)

    @cached_property
    def neighbours(self) -> Array:
        """The states [L, ·] that a search may change each one to."""
        count = len(self.levels)
        if count <= FEW_STATES:
            return (np.arange(count)[:, np.newaxis] + np.arange(1, count)) % count
        place = self.borders.searchsorted(np.angle(self.offsets))
        place[self.winners] = np.arange(len(self.winners))
        corners: Array = self.winners[(place[:, np.newaxis] + CORNER_STEPS) % len(self.borders)]
        return corners

    @cached_property
    def steps(self) -> Array:
        """The change of offset to each of the `neighbours`."""
        steps: Array = self.offsets[self.neighbours] - self.offsets[:, np.newaxis]
        return steps


def _even_levels(count: int) -> Array:
    return np.exp(2j * np.pi * np.arange(count) / count)


def _wrapped(angles: Array) -> Array:
    """Into ±π. This is quicker than NumPy's remainder."""
    wrapped: Array = angles - 2 * np.pi * np.rint(angles / (2 * np.pi))
    return wrapped


def _hull(points: Array) -> Array:
    """The indices of the convex hull's corners, anticlockwise, by Andrew's monotone chain."""
    z = points.tolist()
    corners = []
    order = np.unique(points, return_index=True)[1].tolist()
    for sweep in (order, order[::-1]):
        chain: list[int] = []
        for index in sweep:
            while len(chain) > 1:
                last = z[chain[-1]] - z[chain[-2]]
                if (last.conjugate() * (z[index] - z[chain[-1]])).imag > 0:
                    break
                chain.pop()
            chain.append(index)
        corners += chain[:-1]
    edges = points[np.roll(corners, -1)] - points[corners]
    bends = np.angle(edges * np.roll(edges, 1).conj())
    true_corners: Array = np.array(corners)[abs(bends) > STRAIGHT]
    return true_corners
