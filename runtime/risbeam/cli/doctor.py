"""`risbeam doctor`."""

from __future__ import annotations

import shutil
from dataclasses import dataclass, field

import click

from risbeam.backends import open_backend
from risbeam.backends.onnx_runtime import onnxruntime, package_conflict
from risbeam.bundles.bundle import Bundle, shipped_names
from risbeam.bundles.processor import compiler_command
from risbeam.bundles.vectors import TOLERANCE
from risbeam.cli.display import table
from risbeam.control.controller import Controller
from risbeam.measure.selftest import self_test
from risbeam.measure.system import compiler_version, describe_system
from risbeam.support.errors import InputError


@dataclass
class Report:
    rows: list[tuple[str, str]]
    problems: list[str] = field(default_factory=list)


@click.command()
@click.argument("bundles", nargs=-1)
def doctor(bundles: tuple[str, ...]) -> None:
    """Check the installation, and run the test vector of each shipped model or of BUNDLES."""
    report = Report([*describe_system().items(), ("C compiler", describe_compiler())])
    if conflict := package_conflict():
        report.problems.append(conflict)
    backends = working_backends(report)
    for name in bundles or shipped_names():
        try:
            check_bundle(name, backends, report)
        except InputError as error:
            report.rows.append((name, "FAILS"))
            report.problems.append(str(error))
    click.echo(table(report.rows, text_columns=2))
    if report.problems:
        raise InputError("\n".join(dict.fromkeys(report.problems)))


def describe_compiler() -> str:
    try:
        path = shutil.which(compiler_command(None)[0])
    except InputError as error:
        return str(error)
    return compiler_version(path) if path else "none, which only `risbeam compile` needs"


def working_backends(report: Report) -> list[str]:
    """Those of ONNX Runtime's. The report says why one is missing."""
    try:
        report.rows.append(("providers", ", ".join(onnxruntime().get_available_providers())))
    except InputError as error:
        report.rows.append(("providers", " ".join(str(error).split())))
        return []
    try:
        open_backend("cuda", Bundle(shipped_names()[0]))
    except InputError as error:
        report.rows.append(("cuda", str(error)))
        return ["cpu"]
    report.rows.append(("cuda", "works"))
    return ["cpu", "cuda"]


def check_bundle(name: str, backends: list[str], report: Report) -> None:
    bundle = Bundle(name)
    if bundle.manifest.native:
        backends = ["native", *backends]
    for backend in backends or ["cpu"]:  # with none that works, opening one says why
        error = self_test(open_backend(backend, bundle))
        verdict = "ok" if error <= TOLERANCE else "FAILS"
        sides = "frames are served by {}, and slots by {}".format(*usual_sides(bundle, backend))
        report.rows.append((name, f"{verdict} on {backend}, off by {error:.0e} of the rate; {sides}"))
        if error > TOLERANCE:
            report.problems.append(f"{name} fails its test vector on {backend}, by {error:.2g} of the rate")


def usual_sides(bundle: Bundle, backend: str) -> tuple[str, str]:
    """With no options. `risbeam profile` says which they are with any."""
    controller = Controller(30, 30, model=bundle.name, backend=backend)
    return controller._frames.side, controller._slots.side
