"""A command line as people type it and paste it."""

from __future__ import annotations

import re
import warnings

import click

from risbeam.files.grammar import CHANNEL_LINKS
from risbeam.support.errors import InputError
from risbeam.support.text import flag, plain, shell_word

NUMBERS = re.compile(r"([a-z_-]+=)?[-+\d.,:eij@\s\[\]]+")


def as_meant(command: click.Command, arguments: list[str]) -> list[str]:
    """With plain minus signs in numbers. An option that is given twice, or with typeset dashes, is pointed out."""
    options = [param for param in command.params if isinstance(param, click.Option)]
    values, others = _parsed(options, arguments)
    names = {name for option in options for name in option.opts}
    for word in others:
        name = word.partition("=")[0]
        typed = "--" + plain(name).lstrip("-—")
        if typed in names and not name[:1].isascii():
            raise InputError(f"{shell_word(name)} begins with a typeset dash: write {typed}, with two hyphens")

    repeatable = {option.opts[0] for option in options if option.multiple}
    meant = {}
    for name, given in values.items():
        plainly = [plain(value) if NUMBERS.fullmatch(plain(value)) else value for value in given]
        if len(set(plainly)) > 1 and name not in repeatable:
            _repeated(name, plainly[0], plainly[-1])
        for value, plain_value in zip(given, plainly, strict=True):
            meant[value] = plain_value
            meant[f"{name}={value}"] = f"{name}={plain_value}"
    return [meant.get(word, word) for word in arguments]


def _parsed(options: list[click.Option], arguments: list[str]) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    """Every value that each option is given, and the other words. click's own options keep only their last value."""
    keeping_all = [click.Option(option.opts, multiple=True) for option in options if not option.is_flag]
    lenient = {"ignore_unknown_options": True, "allow_extra_args": True}
    parser = click.Command(None, params=[*keeping_all], add_help_option=False, context_settings=lenient)
    context = parser.make_context(None, arguments.copy(), resilient_parsing=True)
    return {option.opts[0]: context.params.get(str(option.name)) or () for option in keeping_all}, context.args


def _repeated(name: str, first: str, last: str) -> None:
    twice = f"{name} is given twice, as {shell_word(first)} and {shell_word(last)}"
    if name in map(flag, CHANNEL_LINKS):
        raise InputError(f"{twice}. For a variable for each user or sample, write * in its name, as in 'hr*:KN'")
    warnings.warn(f"{twice}, and only the last counts", stacklevel=1)
