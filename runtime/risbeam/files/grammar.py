"""The VAR:AXES notation, which says how what a file stores maps to a link.

    spec   = source ":" axis... ["'"]
    source = name | source "[" index "]" | "complex(" source "," source ")"
    axis   = factor | "(" factor... ")"
    factor = letter [size]

A name may hold `*`. The factors in brackets share one stored axis, and the left one varies slowest.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from types import EllipsisType
from typing import NamedTuple

from risbeam.support.errors import InputError
from risbeam.support.text import flag, plain, shell_word

LINK_AXES = {"direct": "KM", "cascaded": "KNM", "ap_ris": "NM", "ris_user": "KN", "weights": "K", "noise_dbm": "K"}
CHANNEL_LINKS = ("direct", "cascaded", "ap_ris", "ris_user")
AXIS_NAMES = {
    "S": "samples",
    "F": "subbands",
    "K": "users",
    "R": "antennas of a user",
    "M": "antennas",
    "N": "elements",
}
PARTS = "C"  # the real part, and then the imaginary one
MAX_LENGTH = 500

Index = tuple[int | slice | EllipsisType, ...]


def link_letters(link: str) -> str:
    """Every axis that a link may have. The noise is the same all over a band."""
    axes = LINK_AXES[link].replace("K", "KR") if link in CHANNEL_LINKS else LINK_AXES[link]
    return ("S" if link == "noise_dbm" else "SF") + axes


def option(link: str, name: str, axes: str) -> str:
    """As it is typed in a shell."""
    return f"{flag(link)} {shell_word(f'{name}:{axes}')}"


@dataclass(frozen=True)
class Source:
    """A name, an indexed source if it has one part, or the real and the imaginary part if it has two."""

    text: str
    parts: tuple[Source, ...] = ()
    index: Index = ()

    @classmethod
    def parse(cls, option: str, text: str) -> Source:
        try:
            return _source(text[:MAX_LENGTH])
        except ValueError as error:
            raise InputError(f"{flag(option)} {text!r}: {error}") from None


class Factor(NamedTuple):
    letter: str
    size: int | None = None


@dataclass(frozen=True)
class Spec:
    source: Source
    axes: str  # as they were typed
    groups: tuple[tuple[Factor, ...], ...]  # one for each stored axis
    conjugate: bool

    @classmethod
    def parse(cls, link: str, text: str) -> Spec:
        usual = "S" + LINK_AXES[link]
        match = re.fullmatch(r"(.+?)\s*:\s*([A-Za-z(][\w()\s]*)?\s*(['’]?)", str(text).strip()[:MAX_LENGTH])
        if not match or len(str(text)) > MAX_LENGTH:
            raise InputError(f"{flag(link)} {text!r} must be VAR:AXES, such as H:{usual} or H[...,0]:{usual[::-1]}'")
        axes = "".join((match[2] or "").upper().split())
        try:
            return cls(_source(match[1]), axes, _groups(axes, link), bool(match[3]))
        except ValueError as error:
            raise InputError(f"{flag(link)} {text!r}: {error}") from None


def _source(text: str) -> Source:
    text = text.strip()
    if indexed := re.fullmatch(r"(.+)\[([^\[\]]*)\]", text):
        return Source(text, (_source(indexed[1]),), tuple(map(_index_item, plain(indexed[2]).split(","))))
    if not (joined := re.fullmatch(r"complex\s*\((.*)\)", text)):
        return Source(text.strip("/").replace("/", "."))
    parts = re.split(r",(?![^\[\]]*\])", joined[1])  # but for the commas of an index
    if len(parts) != 2 or not all(map(str.strip, parts)):
        raise ValueError("complex() takes the real part and the imaginary part")
    return Source(text, tuple(map(_source, parts)))


def _index_item(text: str) -> int | slice | EllipsisType:
    if text.strip() == "...":
        return ...
    try:
        return slice(*(int(x) if x.strip() else None for x in text.split(":"))) if ":" in text else int(text)
    except (ValueError, TypeError):
        raise ValueError("an index holds only integers, slices and ...") from None


def _groups(axes: str, link: str) -> tuple[tuple[Factor, ...], ...]:
    letters = link_letters(link)
    if link in CHANNEL_LINKS:
        letters += PARTS
    factor = f"[{letters}](?:[1-9][0-9]{{0,8}})?"
    groups = re.findall(rf"{factor}|\((?:{factor})+\)", axes)
    if "".join(groups) != axes:
        raise ValueError(
            f"its axes are {', '.join(letters)}. Brackets hold those that share a stored axis, as in K(NM)"
        )
    if axes.count(PARTS) > 1:
        raise ValueError(f"{PARTS}, for the real and imaginary parts, stands at most once")
    return tuple(
        tuple(Factor(x[0], 2 if x[0] == PARTS else int(x[1:] or 0) or None) for x in re.findall(factor, group))
        for group in groups
    )
