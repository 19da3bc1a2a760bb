"""Print docs/reference.md, from the docstrings, the commands' help, the warnings' texts and the C header.

`make reference` runs it.
"""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import click

import risbeam
import risbeam_study
import risbeam_train
from risbeam.cli import main
from risbeam.simulation.drawn import DrawnChannels
from risbeam_train.layers import Beamformer, Designs, Precoder, Precodings
from risbeam_train.physical import Score

ROOT = Path(__file__).resolve().parent.parent
TEMPLATES = ROOT / "export/risbeam_export/c/templates"
PACKAGES: dict[Any, list[type]] = {  # each with the types that its functions return
    risbeam: [DrawnChannels],
    risbeam_study: [],
    risbeam_study.surfaces: [],
    risbeam_train: [Beamformer, Designs, Precoder, Precodings, Score],
}
INTRODUCTION = """\
# Reference

This page lists [the Python names](#risbeam), [the commands](#commands), [the warnings](#warnings) and
[the C interface](#c). [The signal model](signal-model.md) defines the letters and the units.
`make reference` makes the page from the source, and a test keeps the two alike."""


def prose(owner: Any) -> str:
    """A docstring as Markdown. Its indented lists of arguments and attributes become bullets."""
    text = inspect.getdoc(owner)
    if not text or text.startswith(f"{getattr(owner, '__name__', '')}("):  # as a dataclass makes one up
        raise ValueError(f"{owner} has no docstring")
    text = re.sub(r"(?m)^(Args|Attributes):$", r"\1:\n", text).replace("Args:", "Arguments:")
    return re.sub(r"(?m)^ {4}(\w[\w, ]*): ", r"- `\1`: ", text).replace("\n" + 8 * " ", "\n  ")


def call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def python_names() -> Iterator[str]:
    for package, returned in PACKAGES.items():
        yield f"## {package.__name__}\n\n{prose(package)}"
        for name in package.__all__:
            yield from entry(getattr(package, name), is_made_by_users=name not in ("ChannelSet", "Frame", "Slot"))
        for kind in returned:
            yield from entry(kind, is_made_by_users=False)


def entry(owner: Any, is_made_by_users: bool) -> Iterator[str]:
    if inspect.ismodule(owner):
        return
    yield f"### {owner.__name__}"
    if is_made_by_users and (inspect.isfunction(owner) or "__init__" in vars(owner)):
        yield f"`{call(owner.__name__, owner)}`"
    yield prose(owner)
    if not inspect.isclass(owner) or risbeam_study.surfaces.Surface in owner.__bases__:
        return
    for name, member in vars(owner).items():
        if name.startswith("_"):
            continue
        if isinstance(member, property | cached_property):
            yield f"**`{name}`**: {prose(member)}"
        elif inspect.isroutine(member):
            yield f"**`{call(name, getattr(owner, name))}`**\n\n{prose(getattr(owner, name))}"


def commands() -> Iterator[str]:
    yield f"## Commands\n\n{inspect.cleandoc(main.help or '')}"
    context = click.Context(main)
    shared: dict[str, str] = {}  # the command under which each row has stood
    for name in main.list_commands(context):
        command = main.get_command(context, name)
        assert command
        operands = [x.human_readable_name.strip("[]") for x in command.params if isinstance(x, click.Argument)]
        yield f"### risbeam {name}\n\n`{' '.join(['risbeam', name, *operands])}`"
        yield inspect.cleandoc(command.help or "")
        rows = {x.opts[0]: option_row(x) for x in command.params if isinstance(x, click.Option)}
        if new := [row for row in rows.values() if shared.setdefault(row, name) == name]:
            yield "\n".join(["| option | meaning |", "|---|---|", *new])
        for other in dict.fromkeys(shared[row] for row in rows.values() if shared[row] != name):
            flags = ", ".join(f"`{flag}`" for flag, row in rows.items() if shared[row] == other)
            yield f"As for [`{other}`](#risbeam-{other}): {flags}."


def option_row(option: click.Option) -> str:
    if not option.help:
        raise ValueError(f"{option.opts[0]} has no help")
    choices = ", ".join(getattr(option.type, "choices", []))
    usage = " ".join(filter(None, [option.opts[0], option.metavar or (choices and f"{{{choices}}}")]))
    default = f" [default: {option.default}]" if option.show_default else ""
    return "| {} | {} |".format(
        *(x.replace("|", r"\|") for x in (f"`{usage}`", " ".join(option.help.split()) + default))
    )


def warning_texts() -> Iterator[str]:
    yield (
        "## Warnings\n\nA command prints a warning on standard error, and goes on. In Python each is a `UserWarning`, "
        "and those about the SNR are a [`UnitsWarning`](#unitswarning). Below, … stands for a name or a number."
    )
    files = sorted(file for folder in ("runtime", "train", "export", "study") for file in (ROOT / folder).rglob("*.py"))
    trees = (ast.parse(file.read_text(encoding="utf-8")) for file in files)
    functions = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    yield "\n".join(dict.fromkeys(f"- {text}" for function in functions for text in warned(function) if text != "…"))


def warned(function: ast.FunctionDef) -> Iterator[str]:
    """What it gives to `warnings.warn`, either in place or by way of a variable."""
    assignments = (node for node in ast.walk(function) if isinstance(node, ast.Assign))
    assigned = {ast.unparse(node.targets[0]): node.value for node in assignments}

    def text(node: ast.expr) -> str:
        if isinstance(node, ast.JoinedStr):
            return "".join(map(text, node.values))
        if isinstance(node, ast.FormattedValue):
            return text(node.value)
        if isinstance(node, ast.Name) and node.id in assigned:
            return text(assigned[node.id])
        return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else "…"

    for node in ast.walk(function):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "warnings.warn":
            yield text(node.args[0]).replace("*", r"\*")


def c_interface() -> Iterator[str]:
    header = (TEMPLATES / "risbeam.h").read_text(encoding="utf-8")
    source = (TEMPLATES / "controller/interface.c").read_text(encoding="utf-8")
    yield "## C\n\nThese are from a compiled bundle's `risbeam.h`, which also has the bare networks."
    yield f"```c\n{header[header.index('/* Zero it first') : header.index('/* ---- The bare')].strip()}\n```"
    names = re.findall(r"RISBEAM_\w+", header[header.index("enum {") :].partition("};")[0])
    texts = re.findall('"(.*)"', source[source.index("*risbeam_status_text") :].partition("};")[0])
    rows = (f"| `{name}` | {status} | {text} |" for status, (name, text) in enumerate(zip(names, texts, strict=True)))
    yield "\n".join(["| status | number | `risbeam_status_text` |", "|---|---:|---|", *rows])


if __name__ == "__main__":
    print(INTRODUCTION, *python_names(), *commands(), *warning_texts(), *c_interface(), sep="\n\n")
