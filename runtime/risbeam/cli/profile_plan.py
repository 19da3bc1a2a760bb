"""From the options of `risbeam profile` to its runs. Everything is checked here, before any timing starts."""

from __future__ import annotations

import math
import os
import subprocess
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import click

from risbeam.backends import BACKENDS
from risbeam.bundles.bundle import Bundle
from risbeam.bundles.manifest import Build
from risbeam.cli.cells import chosen_cell, refuse_given
from risbeam.cli.channel_files import ChannelOptions
from risbeam.cli.options import parse_list
from risbeam.measure.runs import Run, check_cores
from risbeam.measure.timing import Pace
from risbeam.measure.workload import Workload, drawn_from, picked_from
from risbeam.radio.sizes import Sizes
from risbeam.support.errors import InputError
from risbeam.support.text import flag, printable

CALLS = 5000
MOST_CALLS = 10**7
SECONDS = 3.0
DEADLINE_US = 1000.0
OF_THE_CONTROLLER = "bits", "levels", "groups", "max_streams", "per_antenna"

Options = dict[str, Any]


def planned_runs(channels: ChannelOptions, options: Options) -> list[Run]:
    """Each model on each back end, for each of the sizes."""
    backends = listed_names(options, "backend")
    if unknown := [name for name in backends if name not in BACKENDS]:
        raise InputError(f"--backend must be among {', '.join(BACKENDS)}, not {unknown[0]!r}")
    bundles = [Bundle(model) for model in listed_names(options, "model")]
    of_controller = {name: options[name] for name in OF_THE_CONTROLLER} | {"hold": options["hold"] or 0}
    schedule = paces(options), bool(options["slot_period_us"]), pinned_cores(options["core"])
    # A compiled bundle's sizes are the default for all, so that the models meet the same channels.
    build = next((bundle.manifest.native for bundle in bundles if bundle.manifest.native), None)

    runs = []
    for workload, bundle, backend in product(workloads(channels, options, build), bundles, backends):
        bundle.check_band(workload.sizes.subbands)
        bundle.check_sizes(workload.sizes)
        named = of_controller | {"model": bundle.name, "backend": backend}
        runs.append(Run(workload, named, *schedule, has_stages=options["stages"]))
    return runs


def listed_names(options: Options, name: str) -> list[str]:
    """A path that exists is one name, even with a comma in it."""
    text = options[name]
    names = [text] if os.path.exists(text) else [word.strip() for word in text.split(",")]  # noqa: PTH110
    if not all(names):
        raise InputError(f"{flag(name)} must be names between commas, not {text!r}")
    return list(dict.fromkeys(names))


def workloads(channels: ChannelOptions, options: Options, build: Build | None) -> list[Workload]:
    if channels.from_files():
        refuse_given(options, "is for a simulated cell: channel files have their own", (*Sizes._fields, "site"))
        return [picked_from(*channels.open())]
    lists = []
    for name in Sizes._fields:
        listed = None if options[name] is None else parse_list(options[name], int)
        if listed is None and options[name] is not None:
            raise InputError(f"--{name} must be whole numbers between commas, not {options[name]!r}")
        lists.append([None] if listed is None else listed.tolist())
    given = {"site": options["site"], "power_dbm": channels.power_dbm, "user_antennas": channels.user_antennas}
    swept = (dict(zip(Sizes._fields, sizes, strict=True)) for sizes in product(*lists))
    return [drawn_from(chosen_cell(given | sizes | {"blocked": False}, build)) for sizes in swept]


def paces(options: Options) -> dict[str, Pace]:
    period_us = options["period_ms"] and 1e3 * options["period_ms"]
    slot_period_us = options["slot_period_us"]
    if not slot_period_us:
        pace = Pace(options["calls"], math.inf, period_us) if options["calls"] else Pace(CALLS, SECONDS, period_us)
        return {"frame": pace, "slot": pace}
    if not period_us:
        raise InputError("--slot-period-us runs slots beside frames, so it needs the frames' --period-ms")
    if slot_period_us > period_us:
        raise InputError(f"--slot-period-us {slot_period_us:g} is longer than a frame of {options['period_ms']:g} ms")
    frames = options["calls"] or math.ceil(1e6 * SECONDS / period_us)
    slots = frames * period_us / slot_period_us
    if slots > MOST_CALLS:
        raise InputError(f"{frames:,} frames have more than the limit of {MOST_CALLS:,} slots: pass fewer --calls")
    return {"frame": Pace(frames, math.inf, period_us), "slot": Pace(round(slots), math.inf, slot_period_us)}


def deadlines_us(run: Run, options: Options) -> dict[str, float]:
    of_frame = options["deadline_us"] or run.paces["frame"].period_us or DEADLINE_US
    return {"frame": of_frame, "slot": options["slot_deadline_us"] or options["slot_period_us"] or of_frame}


def pinned_cores(text: str | None) -> tuple[int, ...]:
    if text is None:
        return ()
    listed = parse_list(text, int)
    if listed is None or len(listed) > 2:
        raise InputError(f"--core must be one core's number, or the frames' and then the slots', not {text!r}")
    cores = tuple(listed.tolist())
    check_cores(cores)
    return cores


def needs_compiling(run: Run) -> bool:
    return run.options["backend"] == "native" and not Bundle(run.options["model"]).manifest.native


def compiled(run: Run, out: Path) -> Run:
    """The run on its model, compiled for its sizes. The command does that, as the runtime imports no compiler."""
    model = run.options["model"]
    click.echo(f"Compiling {printable(model)} for {run.workload.sizes}", err=True)
    arguments = [*run.workload.sizes.flags().split(), "--out", str(out), "--", model]
    command = [sys.executable, "-m", "risbeam", "compile", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(f"backend 'native' could not compile {model}: {done.stderr.strip().removeprefix('Error: ')}")
    return replace(run, options=run.options | {"model": str(out)})
