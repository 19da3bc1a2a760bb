"""The latency of whole public calls."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from risbeam.backends.cpu import CpuBackend
from risbeam.control.calls import FrameCall, SlotCall, Terms
from risbeam.control.controller import Controller
from risbeam.control.frames import PythonFrames
from risbeam.control.slots import PythonSlots
from risbeam.radio.channel import Channel
from risbeam.radio.physics import cascade
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import UserAntennas
from risbeam.simulation.scenario import NOISE_DBM, Scenario
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError

SAMPLES, SAMPLE_ENTRIES = 16, 2**21  # distinct channels to cycle through, and a bound on their memory
SPIN_NS = 200_000  # the end of a wait is spun, because sleep overshoots
TRACED_RUNS = 10
STAGES = ("checks", "graph", "ascent", "quantization", "precoding")
SLOT_STAGES = ("checks", "graph", "precoding")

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
    clock, times = time.perf_counter_ns, np.zeros((calls + 1, 2), np.float32)
    began = clock()
    call(0)
    due = now = clock()
    first, stop = (now - began) / 1e3, now + seconds * 1e9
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


class Bench:
    """A controller with channels of the simulated cell to feed it."""

    def __init__(self, sizes: Sizes, user_antennas: UserAntennas = 1, **options: Any) -> None:
        """The sizes count users, and `self.sizes` rows."""
        self.scenario = Scenario(*sizes.check(), user_antennas=user_antennas)
        self.sizes, self.terminals = self.scenario.sizes().check(), self.scenario.terminals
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
        self.links, self.weights = list(zip(*links, strict=True)), list(self.drops.weights[:, 0])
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

    def frame_call(self, index: int) -> FrameCall:
        sample = index % self.count
        channel = self.make_channel(*self.links[sample])
        return FrameCall.checked(self.controller._budget, channel, self.weights[sample], self.controller._terms)

    def slot_call(self, index: int) -> SlotCall:
        sample = index % self.count
        return SlotCall.checked(
            self.controller._budget, self.links[sample][0], self.weights[sample], self.controller._terms
        )

    def stages(self, update: str, calls: int, seconds: float) -> dict[str, float]:
        """Median µs in each step of an update."""
        side = self.controller._frames if update == "frame" else self.controller._slots
        is_plain = self.terminals.is_single and not self.controller._terms.per_antenna
        if isinstance(side, PythonFrames):
            steps = partial(self.frame_steps, side)
        elif isinstance(side, PythonSlots) and is_plain:
            steps = partial(self.slot_steps, side)
        else:
            return self.whole_stage(update, calls, seconds)
        records = []
        time_calls(lambda index: records.append([time.perf_counter() for _ in steps(index)]), calls, seconds)
        medians = 1e6 * np.median(np.diff(records[1:]), 0)
        names = STAGES if update == "frame" else SLOT_STAGES
        return dict.fromkeys(STAGES, 0.0) | dict(zip(names, medians.tolist(), strict=True))

    def frame_steps(self, frames: PythonFrames, index: int) -> Iterator[None]:
        """Yields before and after each of the stages."""
        yield
        task = frames.prepare(self.frame_call(index))
        yield
        task.session.run()
        yield
        top = frames.ascend(task)
        yield
        finalists = frames.quantize(task, top)
        yield
        frames.realise(task, finalists, top)
        yield

    def slot_steps(self, slots: PythonSlots, index: int) -> Iterator[None]:
        yield
        task = slots.prepare(self.slot_call(index))
        yield
        task.session.run()
        yield
        slots.realise(task)
        yield

    def whole_stage(self, update: str, calls: int, seconds: float) -> dict[str, float]:
        """The C's one call counts as the graph, and so does a slot with loops around it. The checks are Python's."""
        checked = self.frame_call if update == "frame" else self.slot_call
        whole, checks = (np.median(time_calls(x, calls, seconds).latencies) for x in (self.calls[update], checked))
        if self.sides[update] == "C" and update == "slot":  # the C checks a slot's arrays itself
            checks = 0.0
        return dict.fromkeys(STAGES, 0.0) | {"checks": float(checks), "graph": float(whole - checks)}

    def trace(self) -> list[dict[str, Any]]:
        """ONNX Runtime's events for a few runs of each graph, as a Chrome trace with one process for each."""
        frames, slots, backend = self.controller._frames, self.controller._slots, self.backend
        if not (
            isinstance(backend, CpuBackend) and isinstance(frames, PythonFrames) and isinstance(slots, PythonSlots)
        ):
            raise InputError("--operators and --trace come from ONNX Runtime, which backend 'native' does not use")
        of_rows = SlotCall.checked(self.controller._budget, self.links[0][0], None, Terms())
        runs = {
            "frame": (frames.design_sizes(self.sizes), frames.prepare(self.frame_call(0)).session),
            "slot": (self.sizes._replace(elements=1), slots.prepare(of_rows).session),
        }
        events = []
        for update, (sizes, session) in runs.items():
            traced = backend.trace(update, backend.graph_sizes(update, sizes), session.arrays, TRACED_RUNS)
            events += [event | {"pid": update} for event in traced]
        return events


def operator_times(events: list[dict[str, Any]], update: str) -> dict[str, dict[str, float]]:
    """Each operator's nodes and share of the traced time, dearest first. Tracing itself slows every node."""
    nodes = [
        (e["args"]["op_name"], e["dur"]) for e in events if e["pid"] == update and e["name"].endswith("_kernel_time")
    ]
    counts, times = Counter(name for name, _ in nodes), Counter[str]()
    for name, duration in nodes:
        times[name] += duration
    return {
        name: {"nodes": counts[name] / TRACED_RUNS, "share": x / (times.total() or 1)}
        for name, x in times.most_common()
    }
