"""A command line as people type it and paste it."""

from __future__ import annotations

import re
import warnings
from itertools import islice

import click

from risbeam.files.grammar import CHANNEL_LINKS
from risbeam.support.errors import InputError
from risbeam.support.text import flag, plain, shell_word

NUMBERS = re.compile(r"([a-z_-]+=)?[-+\d.,eij@\s\[\]]+")


def as_meant(command: click.Command, arguments: list[str]) -> list[str]:
    """With plain minus signs in numbers. An option that is given twice, or with typeset dashes, is pointed out."""
    options = {name: x for x in command.params if isinstance(x, click.Option) for name in x.opts}
    values: dict[str, str] = {}
    meant: list[str] = []
    words = iter(arguments)
    for word in words:
        name, equals, value = word.partition("=")
        if name == "--":
            return [*meant, word, *words]
        if name not in options and (typed := "--" + plain(name).lstrip("-—")) in options and not name[:1].isascii():
            raise InputError(f"{shell_word(name)} begins with a typeset dash: write {typed}, with two hyphens")
        following = [] if equals or name not in options or options[name].is_flag else list(islice(words, 1))
        if name not in options or not (equals or following):
            meant.append(word)
            continue
        value = following[0] if following else value
        value = plain(value) if NUMBERS.fullmatch(plain(value)) else value
        if values.setdefault(name, value) != value:
            _repeated(name, values[name], value)
        meant += [name, value] if following else [f"{name}={value}"]
    return meant


def _repeated(name: str, first: str, last: str) -> None:
    twice = f"{name} is given twice, as {shell_word(first)} and {shell_word(last)}"
    if name in map(flag, CHANNEL_LINKS):
        raise InputError(f"{twice}. For a variable for each user or sample, write * in its name, as in 'hr*:KN'")
    warnings.warn(f"{twice}, and only the last counts", stacklevel=1)
