"""How variables are named and listed."""

from __future__ import annotations

from collections import Counter

from risbeam.files.grammar import LINK_AXES
from risbeam.files.variables import Variable

LISTED = 40
LISTED_FILES = 4
LISTED_CELLS = 6


def aliases(variable: Variable) -> list[str]:
    """Its name, and then that name after its file's stem, its file's name, or its folder and stem."""
    file = variable.file
    return [
        variable.name,
        *(f"{x}.{variable.name}" for x in (file.stem, file.name, f"{file.absolute().parent.name}.{file.stem}")),
    ]


def unique_names(variables: list[Variable]) -> list[str]:
    """For each, the first of its aliases that no other has."""
    owners = Counter(name for variable in variables for name in set(aliases(variable)))
    return [next((name for name in aliases(x) if owners[name] == 1), x.name) for x in variables]


def listing(variables: list[Variable]) -> str:
    """The variables with their shapes: those of a link's name first, and then likely channels."""
    lines = []
    files = list(dict.fromkeys(x.file for x in variables))
    for file in files[:LISTED_FILES]:
        held = [x for x in variables if x.file == file and not x.is_hidden]
        held.sort(key=lambda x: (x.name.partition(".")[0] not in LINK_AXES, x.dtype.kind != "c", not x.long_axes))
        lines.append(f"{file} holds:")
        for variable in held[:LISTED]:
            lines += [f"  {variable}", *(f"    {cell}" for cell in variable.single_cells()[:LISTED_CELLS])]
        if len(held) > LISTED:
            lines.append(f"  and {len(held) - LISTED} more")
    if len(files) > LISTED_FILES:
        lines.append(f"and {len(files) - LISTED_FILES} more files")
    return "\n".join(lines)
