"""The hand-written C of templates/, joined into one file by following its includes, as SQLite's is.

Each template is a real file, which compiles alone beside a generated sizes.h.
"""

from __future__ import annotations

import posixpath
import re
from importlib.resources import files

INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)


def template(name: str) -> str:
    return files(__package__).joinpath("templates").joinpath(name).read_text(encoding="utf-8")


def amalgamated(root: str, generated: dict[str, str]) -> str:
    """A template with each file in the place of its first include. `generated` has texts that stand for some files.

    So a file that is first included under an #if must not be needed outside it.
    """
    seen = {root}

    def expanded(name: str) -> str:
        def included(line: re.Match[str]) -> str:
            path = posixpath.normpath(posixpath.join(posixpath.dirname(name), line[1]))
            if path in seen:
                return ""
            seen.add(path)
            return generated[path] if path in generated else f"\n{expanded(path)}"

        return INCLUDE.sub(included, template(name).replace("#pragma once\n", ""))

    return re.sub(r"\n{3,}", "\n\n", expanded(root))
