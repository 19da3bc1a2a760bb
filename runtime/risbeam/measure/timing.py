"""Timing a call, back to back or at the pace of a clock."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from risbeam.support.arrays import Array

SPIN_NS = 200_000  # the end of a wait is spun, because sleep overshoots

Call = Callable[[int], object]  # takes the call's number


@dataclass(frozen=True)
class Pace:
    calls: int
    seconds: float  # after so long it stops, with fewer calls
    period_us: float | None = None  # with none, the calls run back to back


@dataclass
class Timing:
    """Times in µs."""

    first: float  # of a call before the others, which is in no other figure
    latencies: Array
    delays: Array  # from when each call was due to its start. A slow call makes the next ones late

    def summary(self, deadline_us: float) -> dict[str, float]:
        """A call misses if it ends past its deadline. It is slow if it would have missed with no delay too."""
        p50, p99, p999 = np.percentile(self.latencies, [50, 99, 99.9]).tolist()
        return {
            "calls": len(self.latencies),
            "first_us": self.first,
            "p50_us": p50,
            "p99_us": p99,
            "p999_us": p999,
            "max_us": float(self.latencies.max()),
            "deadline_us": deadline_us,
            "late_max_us": float(self.delays.max()),
            "slow": int((self.latencies > deadline_us).sum()),
            "misses": int((self.delays + self.latencies > deadline_us).sum()),
        }


def time_once(call: Call) -> float:
    """In µs."""
    began = time.perf_counter_ns()
    call(0)
    return (time.perf_counter_ns() - began) / 1e3


def time_calls(call: Call, pace: Pace, first_us: float) -> Timing:
    """The calls after a first one, which took so long."""
    clock = time.perf_counter_ns
    times = np.zeros((pace.calls, 2), np.float32)
    start = clock()
    stop = start + pace.seconds * 1e9
    for index in range(pace.calls):
        if pace.period_us:
            due = start + round((index + 1) * pace.period_us * 1e3)
            _wait_until(due)
        began = clock()
        call(index + 1)
        ended = clock()
        times[index] = ended - began, began - due if pace.period_us else 0
        if ended > stop:
            break
    latencies, delays = times[: index + 1].T / 1e3
    return Timing(first_us, latencies, delays)


def _wait_until(due_ns: int) -> None:
    if (wait := due_ns - time.perf_counter_ns() - SPIN_NS) > 0:
        time.sleep(wait / 1e9)
    while time.perf_counter_ns() < due_ns:
        pass
