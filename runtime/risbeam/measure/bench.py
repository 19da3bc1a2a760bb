"""A controller with channels to feed it, and the break-downs of its calls."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from risbeam.backends.cpu import CpuBackend
from risbeam.bundles.effort import runs_network
from risbeam.control.clock import STAGES, no_clock
from risbeam.control.controller import Controller
from risbeam.control.frames import PythonFrames
from risbeam.measure.timing import Call, Pace, time_calls
from risbeam.measure.workload import Workload
from risbeam.support.arrays import Array

TRACED_RUNS = 10
STAGED = Pace(calls=5000, seconds=1.0)  # at most


class Stopwatch:
    """A clock for one update."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)  # by stage. One may come several times
        self.last = time.perf_counter()

    def lap(self, stage: str) -> None:
        now = time.perf_counter()
        self.seconds[stage] += now - self.last
        self.last = now


class Bench:
    def __init__(self, workload: Workload, **options: Any) -> None:
        """The options are the Controller's."""
        self.sizes = workload.sizes
        self.samples = workload.samples
        self.combined: list[Array] = []  # each sample's channel under its own θ
        began = time.perf_counter()
        self.controller = Controller(
            workload.power_dbm, workload.noise_dbm, user_antennas=workload.user_antennas, **options
        )
        self.controller.warm_up(**self.sizes._replace(users=workload.terminals.users)._asdict())
        self.load_ms = 1e3 * (time.perf_counter() - began)
        self.backend = self.controller._backend
        self.sides = {"frame": self.controller._frames.side, "slot": self.controller._slots.side}
        self.calls: dict[str, Call] = {"frame": self.frame, "slot": self.slot}

    def design(self) -> float:
        """Find the channels that the slots take. Returns the frames' mean weighted sum rate."""
        self.combined = []
        rates = []
        for sample in self.samples:
            self.controller.reset()
            channel = sample.channel()
            frame = self.controller.update_frame(channel, sample.weights)
            self.combined.append(channel.combined(frame.theta).astype(np.complex64))
            rates.append(frame.wsr)
        return float(np.mean(rates))

    def frame(self, index: int) -> object:
        sample = self.samples[index % len(self.samples)]
        return self.controller.update_frame(sample.channel(), sample.weights)

    def slot(self, index: int) -> object:
        """It needs `design` first."""
        index %= len(self.samples)
        return self.controller.update_slot(self.combined[index], self.samples[index].weights)

    def stages(self, update: str, calls: int) -> dict[str, float]:
        """Median µs in each stage that an update has."""
        records = []

        def timed(index: int) -> None:
            stopwatch = Stopwatch()
            self.controller._clock = stopwatch.lap
            self.calls[update](index)
            stopwatch.lap("precoding")
            records.append(stopwatch.seconds)

        time_calls(timed, Pace(min(calls, STAGED.calls), STAGED.seconds), first_us=0)
        self.controller._clock = no_clock
        return {x: 1e6 * float(np.median([record[x] for record in records])) for x in STAGES if x in records[0]}

    def trace(self) -> list[dict[str, Any]]:
        """ONNX Runtime's events for a few runs of each graph, as a Chrome trace with one process for each."""
        frames = self.controller._frames
        assert isinstance(self.backend, CpuBackend) and isinstance(frames, PythonFrames)
        self.design()
        events = []
        graphs = {"frame": frames.network.design_sizes(self.sizes), "slot": self.sizes._replace(elements=1)}
        if not runs_network(frames.network.checked_sizes(self.sizes)):
            del graphs["frame"]
        for update, sizes in graphs.items():
            self.calls[update](0)  # which leaves its inputs in the session
            inputs = frames.network.sessions(update, *sizes).arrays
            traced = self.backend.trace(update, self.backend.graph_sizes(update, sizes), inputs, TRACED_RUNS)
            events += [event | {"pid": update} for event in traced]
        return events


def operator_times(events: list[dict[str, Any]], update: str) -> dict[str, dict[str, float]]:
    """Each operator's nodes and share of the traced time, dearest first. Tracing itself slows every node."""
    nodes = [
        (e["args"]["op_name"], e["dur"]) for e in events if e["pid"] == update and e["name"].endswith("_kernel_time")
    ]
    counts = Counter(name for name, _ in nodes)
    times = Counter[str]()
    for name, duration in nodes:
        times[name] += duration
    return {
        name: {"nodes": counts[name] / TRACED_RUNS, "share": x / (times.total() or 1)}
        for name, x in times.most_common()
    }
