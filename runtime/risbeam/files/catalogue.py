"""The variables of all the files, and what the VAR of a VAR:AXES makes of them."""

from __future__ import annotations

import math
import re
import warnings
from itertools import product

import numpy as np

from risbeam.files.derived import indexed, joined, stacked
from risbeam.files.grammar import Source, option
from risbeam.files.listing import aliases, listing, unique_names
from risbeam.files.variables import EMPTY, Variable
from risbeam.support.errors import InputError
from risbeam.support.text import flag

MAX_STARS = 3


class Catalogue:
    def __init__(self, variables: list[Variable]) -> None:
        self.variables = variables
        self.taken: set[str] = set()  # the names of the variables that a source has used
        self.starred: dict[tuple[str, ...], str] = {}  # what each * stood for, and in which name

    def variable(self, option: str, text: str) -> Variable:
        """What a VAR with no AXES makes."""
        return self.resolve(option, Source.parse(option, text), 1)

    def resolve(self, link: str, source: Source, axes_left: int) -> Variable:
        """A variable's own name comes first, whatever signs it holds."""
        if found := self.named(link, source.text):
            return found
        parts = [self.resolve(link, part, 0 if source.index else axes_left) for part in source.parts]
        if source.index:
            return indexed(source.text, parts[0], source.index, axes_left)
        if parts:
            return joined(source.text, parts[0].usable(), parts[1].usable())
        if matches := self._matches(source.text):
            return self._stacked(source.text, matches)
        raise InputError(f"{flag(link)}: there is no numeric variable {source.text!r}.\n{listing(self.variables)}")

    def named(self, link: str, name: str) -> Variable | None:
        """A variable by its name, or by FILE.name where several files hold that name."""
        found = [x for x in self.variables if x.name == name] or [x for x in self.variables if name in aliases(x)]
        found = [x for x in found if x.problem != EMPTY] or found[:1]
        if len(found) > 1:
            files = " and ".join(str(x.file) for x in found[:3])
            if len(found) > 3:
                files += " and more"
            one = option(link, unique_names(found)[0], "AXES")
            every = option(link, f"*.{name}", "SAXES")
            raise InputError(f"{name} is in {files}: name one, as in {one}, or take all as samples, as in {every}")
        self.taken.update(x.name for x in found)
        return found[0] if found else None

    def _matches(self, pattern: str) -> list[tuple[tuple[str, ...], Variable]]:
        """The variables that fit, with what each * stands for. A * takes in a dot only if nothing fits without."""
        if not 0 < pattern.count("*") <= MAX_STARS:
            return []
        listed = [(x, aliases(x)) for x in self.variables if not x.is_hidden]
        for star, alias in product(("([^.]*)", "(.*)"), range(4)):
            fits = re.compile(star.join(map(re.escape, pattern.split("*")))).fullmatch
            if matches := [(match.groups(), x) for x, names in listed if (match := fits(names[alias]))]:
                if len({key for key, _ in matches}) == len(matches):
                    return matches
                if alias == 3:
                    raise InputError(f"{pattern} fits one name in several files: add the file, as in *.{pattern}")
        return []

    def _stacked(self, pattern: str, matches: list[tuple[tuple[str, ...], Variable]]) -> Variable:
        by_key = dict(matches)
        (_, first) = matches[0]
        for _, variable in matches:
            if variable.usable().shape != first.shape:
                raise InputError(
                    f"{pattern} fits arrays that differ in shape:"
                    f"\n  {first.file}: {first}\n  {variable.file}: {variable}"
                )
        axes = [tuple(sorted(set(words), key=natural_order)) for words in zip(*by_key, strict=True)]
        if math.prod(map(len, axes)) != len(matches):
            missing = next(key for key in product(*axes) if key not in by_key)
            raise InputError(f"{pattern} has nothing for * = {', '.join(missing)}")
        for words in axes:
            self._compare(words, pattern)
        self.taken.update(x.name for x in by_key.values())
        members = np.array([by_key[key] for key in product(*axes)], object)
        return stacked(pattern, members.reshape([len(words) for words in axes]), cells=False)

    def _compare(self, words: tuple[str, ...], pattern: str) -> None:
        """Two stars that stand for nearly the same would pair one user's or sample's link with another's."""
        for others, other in self.starred.items():
            if len(others) == len(words) and others != words and set(others) & set(words):
                odd = min(set(others) ^ set(words), key=natural_order)
                message = f"only one of {other} and {pattern} has * = {odd}. They are paired in order all the same"
                warnings.warn(message, stacklevel=1)
        self.starred.setdefault(words, pattern)


def natural_order(word: str) -> tuple[list[str | int], str]:
    """drop10 follows drop9."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", word))], word
