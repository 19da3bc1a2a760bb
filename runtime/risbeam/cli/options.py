"""Options that several commands share."""

from __future__ import annotations

import cmath
import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

from risbeam.backends import BACKENDS
from risbeam.bundles.bundle import DEFAULT_MODEL
from risbeam.bundles.manifest import Build
from risbeam.files.formats import read_matrix, read_vector
from risbeam.files.levels import read_levels
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import UserAntennas, checked_user_antennas
from risbeam.sensing.estimator import MOST_WINDOW
from risbeam.simulation.scenario import Scenario
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.text import flag

Command = Callable[..., None]
Decorator = Callable[[Command], Command]
MOST_PILOTS = MOST_WINDOW
PATH = click.Path(path_type=Path, readable=False)  # our own messages say why a file cannot be read


class FiniteRange(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail("nan is not a number.", param, ctx)
        return number


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def output_options(description: str, required: bool = False) -> Decorator:
    return together(
        click.option("--out", type=PATH, required=required, help=description),
        click.option("--force", is_flag=True, help="Replace an output that exists."),
    )


def size_options(required: bool = False) -> Decorator:
    def option(name: str, letter: str) -> Decorator:
        needed = required and name != "subbands"
        default = "" if needed else f"  [default: {getattr(Scenario, name)}]"
        return click.option(
            flag(name), type=int, metavar=letter, required=needed, help=f"The number of {name}.{default}"
        )

    return together(*map(option, Sizes._fields, "KMNF"))


def sizes_or_usual(given: dict[str, Any], build: Build | None = None) -> dict[str, Any]:
    """The size options. One that was not given is as the model was compiled, or else the paper's."""
    return {name: getattr(build or Scenario, name) if given[name] is None else given[name] for name in Sizes._fields}


bits_option = click.option("--bits", type=int, help="Phase bits of the surface: it has 2 to this power of states.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of a table.")
jobs_option = click.option("--jobs", type=click.IntRange(1), help="Processes to use.  [default: one for each core]")
seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Seeds all that is random."
)
blocked_option = click.option("--blocked", is_flag=True, help="Block the simulated cell's direct link.")
hold_option = click.option("--hold", type=float, help="Keep θ unless a new one gains this much: 0.02 is 2 %.")
error_option = click.option(
    "--error", type=FiniteRange(0, 100), default=0.0, help="The relative power ϱ of the estimates' error."
)

levels_option = click.option(
    "--levels",
    metavar="LIST|FILE",
    callback=lambda _, __, text: text and parse_levels(text),
    help="The reflection in each state, as 1,0.55@92 (amplitude@degrees) or 1,-0.02+0.55j, "
    "or in a data sheet's CSV or FILE[:VAR].",
)
surface_options = together(
    bits_option,
    levels_option,
    click.option(
        "--groups",
        metavar="LIST|FILE",
        callback=lambda _, __, text: text and parse_groups(text),
        help="Each element's group, as 0,0,1,1 or in FILE[:VAR]. A group shares one state.",
    ),
)
user_antennas_option = click.option(
    "--user-antennas",
    metavar="R[,R...]",
    callback=lambda _, __, text: None if text is None else parse_user_antennas(text),
    help="The antennas of every user, or of each.  [default: 1]",
)
limit_options = together(
    click.option("--max-streams", type=int, help="The most streams to send at once on a subband.  [default: no limit]"),
    click.option("--per-antenna", is_flag=True, help="Limit each antenna to its share of the power."),
)
site_option = click.option("--site", type=PATH, help="A site's TOML file, in place of the paper's cell.")
shape_option = click.option(
    "--shape",
    metavar="ROWS,COLUMNS",
    callback=lambda _, __, text: None if text is None else parse_shape(text),
    help="The surface's, with its elements numbered row by row.",
)
pilot_options = together(
    click.option(
        "--pilots",
        type=click.IntRange(1, MOST_PILOTS),
        metavar="T",
        help="Learn the channel from so many noisy pilots.",
    ),
    click.option("--coherent", is_flag=True, help="The pilots share a phase reference, which a real uplink's do not."),
)
controller_options = together(
    click.option("--model", default=DEFAULT_MODEL, show_default=True, help="A shipped name or a bundle's path."),
    click.option(
        "--backend", type=click.Choice(list(BACKENDS)), default="cpu", show_default=True, help="What runs the model."
    ),
    limit_options,
    surface_options,
)


def parse_list(text: str, item: Callable[[str], Any] = float) -> Array | None:
    """Numbers between commas, or None if the text is something else."""
    try:
        return np.array([item(word) for word in text.strip(" []").split(",")])
    except ValueError:
        return None


def parse_user_antennas(text: str) -> UserAntennas:
    if (counts := parse_list(text, int)) is None:
        raise InputError(f"--user-antennas must be whole numbers between commas, not {text!r}")
    return checked_user_antennas(counts if len(counts) > 1 else counts[0])


def parse_shape(text: str) -> tuple[int, int]:
    sides = parse_list(text.lower().replace("x", ",").replace("×", ","), int)
    if sides is None or len(sides) != 2 or sides.min() < 1:
        raise InputError(f"--shape must be the rows and the columns, as in 16,16, not {text!r}")
    return int(sides[0]), int(sides[1])


def _list_or_file(option: str, text: str, item: Callable[[str], Any], read: Callable[[Path, str], Array]) -> Array:
    if (listed := parse_list(text, item)) is not None:
        return listed
    file, name = _file_and_variable(text)
    if not file:
        raise InputError(f"{option} {text!r} is neither numbers between commas nor a file")
    surface_files().append(Path(file))
    return read(Path(file), name)


def stored_matrix(option: str, text: str) -> tuple[Path, Array]:
    """The file and the matrix of FILE[:VAR]."""
    file, name = _file_and_variable(text)
    return Path(file or text), read_matrix(option, Path(file or text), name)


def _file_and_variable(text: str) -> tuple[str, str]:
    """Of FILE[:VAR]. A colon inside an index does not part them."""
    if os.path.exists(text):  # noqa: PTH110
        return text, ""
    file, colon, name = text.partition("[")[0].rpartition(":")
    return file, text[len(file) + 1 :] if colon else name


def surface_files() -> list[Path]:
    """The files that this command's --levels and --groups came from."""
    files: list[Path] = click.get_current_context().meta.setdefault("risbeam.surface_files", [])
    return files


def parse_levels(text: str) -> Array:
    def level(word: str) -> complex:
        size, polar, degrees = word.replace(" ", "").partition("@")
        return cmath.rect(float(size), math.radians(float(degrees))) if polar else complex(size.replace("i", "j"))

    return _list_or_file("--levels", text, level, read_levels)


def parse_groups(text: str) -> Array:
    groups = _list_or_file("--groups", text, float, functools.partial(read_vector, "groups"))
    if groups.dtype.kind == "c" or not (abs(groups) < 2**53).all() or (groups % 1).any():  # MATLAB saves doubles
        raise InputError("--groups must hold whole numbers")
    return groups.astype(int)
