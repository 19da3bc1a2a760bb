"""A bundle's README. A checkpoint's name and command may be anyone's text, so they are shown as code."""

from __future__ import annotations

import re
import shlex

from risbeam.support.text import printable, shell_word
from risbeam_train.checkpoint import Checkpoint


def card(checkpoint: Checkpoint, users: int) -> str:
    recipe = checkpoint.recipe
    commands = one_command(checkpoint.command)
    if commands.startswith("risbeam train"):
        commands += f" --out model.npz\nrisbeam export model.npz --users {users} --out BUNDLE"
    antennas = f"up to {checkpoint.network.antennas}" if checkpoint.network.antennas else "any number of"
    rate = checkpoint.held_out_rate
    result = "" if rate is None else f" Its rate on held-out channels is {rate:.4f} bit/s/Hz."
    name = printable(recipe.name)
    fence = backticks_around(commands, least=3)
    if not re.fullmatch(r"[A-Za-z0-9-]+", name):
        name = f"{backticks_around(name, least=1)} {name} {backticks_around(name, least=1)}"
    return f"""\
# {name}

A risbeam bundle: algorithm `{recipe.algorithm}` with {recipe.iterations} iterations, for up to {users} users,
{antennas} antennas and any number of elements. `manifest.json` has the recipe and the graphs' signatures.

Made by:

{fence}sh
{commands}
{fence}

It took {checkpoint.steps_done} of {recipe.steps} training steps with seed {recipe.seed}.{result}
"""


def one_command(text: str) -> str:
    """A line that runs risbeam and nothing else. Any other text becomes a comment."""
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    return " ".join(map(shell_word, words)) if words[:1] == ["risbeam"] else f"# {shell_word(text)}"


def backticks_around(text: str, least: int) -> str:
    """More in a row than the text has, so that it cannot end its own code span or fence."""
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])
