"""A variable seen as a link, by the letters of its axes."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from risbeam.files.derived import with_parts
from risbeam.files.grammar import AXIS_NAMES, CHANNEL_LINKS, PARTS, Factor, Spec, link_letters, option
from risbeam.files.variables import Variable
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.text import shell_word

CACHED_BYTES = 2**26  # read ahead from a variable whose small reads are slow


class Link:
    """It reads as [S, ...] in the order of `link_letters`. An axis that it lacks has size 1."""

    def __init__(self, link: str, variable: Variable, spec: Spec) -> None:
        self.link = link
        self.variable = variable.usable()
        self.spec = spec
        if PARTS in spec.axes and variable.dtype.kind == "c":
            raise InputError(f"{self}: it is complex already, so it has no axis {PARTS} of real and imaginary parts")
        self.groups = [list(group) for group in spec.groups]
        self.stored_axes = self._match()  # of each group
        self._cached: tuple[range, Array] = (range(0), np.empty(0))

    def __str__(self) -> str:
        return f"{option(self.link, self.variable.name, self.spec.axes)} (shape {list(self.variable.shape)})"

    @property
    def is_complex(self) -> bool:
        return self.variable.dtype.kind == "c" or PARTS in self.spec.axes

    @property
    def factors(self) -> list[Factor]:
        return [factor for group in self.groups for factor in group]

    @property
    def sizes(self) -> dict[str, int]:
        """Of each letter whose size is known. A letter that stands twice has the product of the two."""
        parts = {x: [size or 0 for letter, size in self.factors if letter == x] for x in link_letters(self.link)}
        return {letter: math.prod(sizes) for letter, sizes in parts.items() if all(sizes)}

    def is_shared(self, letter: str) -> bool:
        """One sample may serve all samples, one noise all users, and weights without an F all subbands."""
        if self.link == "weights" and letter == "F":
            return "F" not in self.spec.axes
        return self.sizes[letter] == 1 and (letter == "S" or self.link == "noise_dbm")

    def _match(self) -> list[int]:
        """Surplus axes of size 1 need no letter, where that leaves one reading. MATLAB drops trailing ones."""
        variable = self.variable
        spelled = len(self.groups)
        long = [axis for axis, size in enumerate(variable.shape) if size > 1]
        if len(variable.shape) == spelled or (variable.matlab and len(variable.shape) < spelled):
            return list(range(spelled))
        if len(variable.shape) > spelled and len(long) in (0, spelled):
            return long or list(range(spelled))
        if len(variable.shape) > spelled > len(long) and variable.matlab and long[-1] < spelled:
            return list(range(spelled))
        raise InputError(f"{self}: {spelled} letters cannot spell axes of sizes {list(variable.shape)}. {self._hint()}")

    def _hint(self) -> str:
        variable = self.variable
        axes = self.spec.axes
        if len(variable.shape) < len(self.groups):
            return "Put the letters that share a stored axis in brackets, as in K(NM)"
        if self.link in CHANNEL_LINKS and not self.is_complex and 2 in variable.shape:
            example = shell_word(f"{variable.name}:{axes}{PARTS}")
            return (
                f"If an axis of size 2 holds the real and imaginary parts, give it the letter {PARTS}, as in {example}"
            )
        example = shell_word(f"{variable.name}[...,0]:{axes}")
        return f"Give each axis a letter, or pick one position of it with an index, as in {example}"

    def settle(self, known: dict[str, int]) -> None:
        """Work out the sizes that follow from the stored ones, and from the `known` sizes of the other links."""
        for group, axis in zip(self.groups, self.stored_axes, strict=True):
            length = self.variable.shape[axis] if axis < len(self.variable.shape) else 1
            for place in _open_places(group):
                if len(_open_places(group)) > 1:  # the last one follows from the stored size
                    self._take(group, place, known)
            rest = math.prod(size or 1 for _, size in group)
            if length % rest or (not _open_places(group) and length != rest):
                factors = " by ".join(f"{letter}={size or '?'}" for letter, size in group)
                raise InputError(f"{self}: axis {axis}, of size {length}, cannot hold {factors}")
            if len(open_places := _open_places(group)) == 1:
                group[open_places[0]] = group[open_places[0]]._replace(size=length // rest)

    def _take(self, group: list[Factor], place: int, known: dict[str, int]) -> None:
        letter = group[place].letter
        sizes = [size for other, size in self.factors if other == letter]
        if letter in known and sizes.count(None) == 1:
            group[place] = Factor(letter, max(known[letter] // math.prod(size or 1 for size in sizes), 1))

    def read(self, start: int, stop: int) -> Array:
        """Samples `start` to `stop`, or the one that all share."""
        samples, *others = self.sizes.values()
        wanted = range(start, stop) if samples > 1 else range(1)
        held, block = self._cached
        if wanted.start not in held or wanted.stop > held.stop:
            ahead = CACHED_BYTES // (16 * math.prod(others)) if self.variable.scattered else 0
            self._cached = held, block = self._load(wanted.start, min(max(wanted.stop, wanted.start + ahead), samples))
        return block[wanted.start - held.start : wanted.stop - held.start]

    def _load(self, start: int, stop: int) -> tuple[range, Array]:
        """At least these samples. All come at once where S is not the slowest letter of its stored axis."""
        key = [slice(0, size) for size in self.variable.shape]
        letters = [x.letter for x in self.factors]
        shape = [x.size or 1 for x in self.factors]
        samples, *others = self.sizes.values()
        held = range(samples)
        group, axis = next((x for x in zip(self.groups, self.stored_axes, strict=True) if "S" in dict(x[0])), ([], 0))
        if group and group[0].letter == "S" and axis < len(key):
            slowest = shape[letters.index("S")]
            per_step = samples // slowest
            stride = self.variable.shape[axis] // slowest
            first = start // per_step
            last = -(-stop // per_step)
            key[axis] = slice(first * stride, last * stride)
            held = range(first * per_step, last * per_step)
            shape[letters.index("S")] = last - first

        order = sorted(range(len(letters)), key=lambda place: (PARTS + link_letters(self.link)).index(letters[place]))
        block = np.reshape(self.variable.read(tuple(key)), shape).transpose(order)
        block = (with_parts(block[0], block[1]) if PARTS in letters else block).reshape(len(held), *others)
        return held, block.conj() if self.spec.conjugate else block


def _open_places(group: list[Factor]) -> list[int]:
    return [place for place, factor in enumerate(group) if factor.size is None]


def common_sizes(links: Iterable[Link], k_counts_rows: bool = False) -> dict[str, int]:
    """Settle each link's sizes from the others'. All must agree on each axis that they do not share.

    Where the channel's K counts rows, that of the weights and of the noise still counts users.
    """
    owners: dict[str, Link] = {}
    links = list(links)
    for link in links * (2 * len(AXIS_NAMES)):  # each round settles a letter, or a part of one
        link.settle({letter: owner.sizes[letter] for letter, owner in owners.items()})
        for letter, size in link.sizes.items():
            if link.is_shared(letter) or (letter == "K" and k_counts_rows and link.link not in CHANNEL_LINKS):
                continue
            owner = owners.setdefault(letter, link)
            if owner.sizes[letter] != size:
                raise InputError(
                    f"the links disagree on the number of {AXIS_NAMES[letter]} ({letter}): "
                    f"{owner} in {owner.variable.file} has {owner.sizes[letter]}, "
                    f"and {link} in {link.variable.file} has {size}"
                )
    for link in links:
        if unknown := [letter for letter, size in link.factors if size is None]:
            raise InputError(
                f"{link}: no other link tells the number of {AXIS_NAMES[unknown[-1]]}. "
                f"Write it after the letter, as in ({unknown[0]}{unknown[-1]}4)"
            )
    return {"S": 1} | {letter: owner.sizes[letter] for letter, owner in owners.items()}
