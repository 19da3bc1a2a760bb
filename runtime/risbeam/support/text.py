"""Text from users' files stays text, wherever it is shown."""

from __future__ import annotations

import re
import shlex
import unicodedata

_RAISED = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+|[¼-¾⅐-⅞]")
_MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‐‑‒", "-"))


def plain(text: str) -> str:
    """With typeset minus signs, wide digits and the like as a keyboard has them. 10³ becomes 10^3, and not 103."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", _RAISED.sub(r"^\g<0>", text)).translate(_MINUS_SIGNS)


def printable(text: object) -> str:
    """On one line, and with nothing that a terminal would obey."""
    return "".join(x if x.isprintable() else x.encode("unicode_escape").decode() for x in str(text))


def shell_word(text: object) -> str:
    """One word of a suggested command."""
    return shlex.quote(printable(text))


def shell_operand(text: object) -> str:
    """A path or a name in a suggested command, which must not pass for an option."""
    return shell_word(f"./{text}" if str(text).startswith("-") else text)


def flag(argument: str) -> str:
    """The command line's option for a function's argument."""
    return "--" + argument.replace("_", "-")
