"""The latency of whole public calls."""

from __future__ import annotations

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from risbeam.backends.cpu import CpuBackend
from risbeam.control.clock import STAGES, no_clock
from risbeam.control.controller import Controller
from risbeam.control.frames import PythonFrames
from risbeam.radio.channel import Channel
from risbeam.radio.physics import cascade
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import UserAntennas
from risbeam.simulation.scenario import NOISE_DBM, Scenario
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

SAMPLES = 16  # distinct channels to cycle through
SAMPLE_ENTRIES = 2**21  # a bound on their memory
SPIN_NS = 200_000  # the end of a wait is spun, because sleep overshoots
TRACED_RUNS = 10

Call = Callable[[int], object]


@dataclass
class Timing:
    """Times in µs. A response counts from when the call was due, so a late call makes the next one late."""

    first: float
    latencies: Array
    responses: Array

    def summary(self, deadline_us: float) -> dict[str, float]:
        p50, p99, p999 = np.percentile(self.latencies, [50, 99, 99.9]).tolist()
        return {
            "calls": len(self.latencies),
            "first_us": self.first,
            "p50_us": p50,
            "p99_us": p99,
            "p999_us": p999,
            "max_us": float(self.latencies.max()),
            "deadline_us": deadline_us,
            "misses": int((self.responses > deadline_us).sum()),
        }


def time_calls(call: Call, calls: int, seconds: float, period_ms: float | None = None) -> Timing:
    """A first call, and then `calls` more or as many as fit in `seconds`, back to back or one each period."""
    clock = time.perf_counter_ns
    times = np.zeros((calls + 1, 2), np.float32)
    began = clock()
    call(0)
    due = now = clock()
    first = (now - began) / 1e3
    stop = now + seconds * 1e9
    for index in range(1, calls + 1):
        if period_ms:
            due += round(period_ms * 1e6)
            if (wait := due - clock() - SPIN_NS) > 0:
                time.sleep(wait / 1e9)
            while clock() < due:
                pass
        began = clock()
        call(index)
        now = clock()
        times[index] = now - began, now - (due if period_ms else began)
        if now > stop:
            break
    return Timing(first, *(times[1 : index + 1].T / 1e3))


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
    """A controller with channels of the simulated cell to feed it."""

    def __init__(self, sizes: Sizes, user_antennas: UserAntennas = 1, **options: Any) -> None:
        """The sizes count users, and `self.sizes` rows."""
        self.scenario = Scenario(*sizes.check(), user_antennas=user_antennas)
        self.sizes = self.scenario.sizes().check()
        self.terminals = self.scenario.terminals
        self.count = int(np.clip(SAMPLE_ENTRIES // (8 * math.prod(self.sizes)), 1, SAMPLES))
        self.wideband = sizes.subbands > 1
        began = time.perf_counter()
        self.controller = Controller(self.scenario.power_dbm, NOISE_DBM, user_antennas=user_antennas, **options)
        self.backend = self.controller._backend
        self.sides = {"frame": self.controller._frames.side, "slot": self.controller._slots.side}
        self.controller.warm_up(**sizes._asdict())
        self.load_ms = 1e3 * (time.perf_counter() - began)

        rng = np.random.default_rng(0)
        self.drops = self.scenario.drop(rng, self.count)
        direct, ap_ris, ris_user = (x.astype(np.complex64) for x in self.drops.links(rng))
        links = (direct, ap_ris, ris_user) if self.wideband else (direct[:, 0], cascade(ap_ris, ris_user)[:, 0])
        self.links = list(zip(*links, strict=True))
        self.weights = list(self.drops.weights[:, 0])
        self.make_channel: Callable[..., Channel] = (
            partial(Channel.from_links, wideband=True) if self.wideband else Channel
        )
        self.calls: dict[str, Call] = {"frame": self.frame, "slot": self.slot}

    def frame(self, index: int) -> object:
        sample = index % self.count
        return self.controller.update_frame(self.make_channel(*self.links[sample]), self.weights[sample])

    def slot(self, index: int) -> object:
        sample = index % self.count
        return self.controller.update_slot(self.links[sample][0], self.weights[sample])

    def stages(self, update: str, calls: int, seconds: float) -> dict[str, float]:
        """Median µs in each stage that an update has."""
        records = []

        def timed(index: int) -> None:
            stopwatch = Stopwatch()
            self.controller._clock = stopwatch.lap
            self.calls[update](index)
            stopwatch.lap("precoding")
            records.append(stopwatch.seconds)

        time_calls(timed, calls, seconds)
        self.controller._clock = no_clock
        return {x: 1e6 * float(np.median([record[x] for record in records])) for x in STAGES if x in records[0]}

    def trace(self) -> list[dict[str, Any]]:
        """ONNX Runtime's events for a few runs of each graph, as a Chrome trace with one process for each."""
        frames = self.controller._frames
        if not isinstance(self.backend, CpuBackend) or not isinstance(frames, PythonFrames):
            raise InputError("--operators and --trace come from ONNX Runtime, which backend 'native' does not use")
        events = []
        graphs = {"frame": frames.network.design_sizes(self.sizes), "slot": self.sizes._replace(elements=1)}
        if not frames.runs_network(self.sizes):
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
