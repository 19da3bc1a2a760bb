"""One run of the profiler. It has processes of its own, so that its peak memory is its own too."""

from __future__ import annotations

import multiprocessing
import os
from dataclasses import dataclass, field, replace
from typing import Any

from risbeam.bundles.signature import UPDATES
from risbeam.measure.bench import Bench
from risbeam.measure.system import peak_memory_mb
from risbeam.measure.timing import Pace, Timing, time_calls, time_once
from risbeam.measure.workload import Workload
from risbeam.support.errors import InputError
from risbeam.support.parallel import Workers


@dataclass(frozen=True)
class Run:
    workload: Workload
    options: dict[str, Any]  # of the Controller
    paces: dict[str, Pace]  # by the update
    are_side_by_side: bool  # or else the slots follow the frames
    cores: tuple[int, ...]  # to pin the frames to, and then the slots. It may be empty
    has_stages: bool


@dataclass
class Measured:
    provider: str
    sides: dict[str, str]  # whether Python or C serves each update
    load_ms: float
    wsr: float
    peak_memory_mb: float | None = None
    timings: dict[str, Timing] = field(default_factory=dict)  # by the update, as are the stages
    stages_us: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Part:
    """What one process does of a run."""

    run: Run
    updates: tuple[str, ...]
    partner: Any = None  # a pipe to the other process, so that both start together


def check_cores(cores: tuple[int, ...]) -> None:
    if not hasattr(os, "sched_setaffinity"):
        raise InputError("--core needs Linux")
    allowed = sorted(os.sched_getaffinity(0))
    if missing := set(cores) - set(allowed):
        raise InputError(f"--core {min(missing)} is not among this process's cores, which are {allowed}")


def measure(run: Run) -> Measured:
    """Side by side, each update has a process, as threads would wait for each other's hold on the interpreter."""
    with Workers(2) as workers:
        if not run.are_side_by_side:
            (measured,) = workers.map(_measure_part, [Part(run, UPDATES)])
            return measured
        ends = multiprocessing.Pipe()
        parts = [Part(run, (update,), end) for update, end in zip(UPDATES, ends, strict=True)]
        frames, slots = workers.map(_measure_part, parts)
    memory = frames.peak_memory_mb and slots.peak_memory_mb and frames.peak_memory_mb + slots.peak_memory_mb
    timings = frames.timings | slots.timings
    return replace(frames, peak_memory_mb=memory, timings=timings, stages_us=frames.stages_us | slots.stages_us)


def _measure_part(part: Part) -> Measured:
    run = part.run
    try:
        _pin(run, part.updates[0])
        bench = Bench(run.workload, **run.options)
        first_us = {"frame": time_once(bench.frame)}
        measured = Measured(bench.backend.provider, bench.sides, bench.load_ms, bench.design())
        first_us["slot"] = time_once(bench.slot)
    finally:  # a partner must not wait for a process that has failed
        if part.partner:
            part.partner.send("ready")
    if part.partner:
        part.partner.recv()

    for update in part.updates:
        _pin(run, update)
        measured.timings[update] = time_calls(bench.calls[update], run.paces[update], first_us[update])
    measured.peak_memory_mb = peak_memory_mb()
    for update in part.updates if run.has_stages else ():
        measured.stages_us[update] = bench.stages(update, run.paces[update].calls)
    return measured


def _pin(run: Run, update: str) -> None:
    if run.cores:
        os.sched_setaffinity(0, {run.cores[0] if update == "frame" else run.cores[-1]})
