"""Work on all cores, in order and in bounded memory.

joblib would not bound the memory: it draws tasks as workers finish, however many results are still unread.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, TypeVar

from risbeam.support.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
THREAD_LIMITS = {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"}
MAX_WINDOWS_WORKERS = 61  # a process pool refuses more


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers(ExitStack):
    """Processes that last until the block ends, so that what a task caches serves the next one."""

    def __init__(self, jobs: int | None) -> None:
        super().__init__()
        self.jobs = jobs or cores()
        self.pool = None
        if sys.platform == "win32":
            self.jobs = min(self.jobs, MAX_WINDOWS_WORKERS)
        if self.jobs > 1:
            for name in THREAD_LIMITS - os.environ.keys():  # a new process reads these before it can be told
                os.environ[name] = "1"
                self.callback(os.environ.pop, name)
            self.pool = ProcessPoolExecutor(self.jobs, multiprocessing.get_context("spawn"), _start)
            self.callback(self.pool.shutdown, cancel_futures=True)

    def map(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Only a few tasks are drawn ahead of the results."""
        if not (pool := self.pool):
            yield from map(work, tasks)
            return
        futures = (pool.submit(_apply, work, task) for task in tasks)
        try:
            pending = deque(islice(futures, 3 * self.jobs))
            while pending:
                result, caught = pending.popleft().result()
                for warning in caught:
                    warnings.warn(warning, stacklevel=1)
                pending.extend(islice(futures, 1))
                yield result
        except BrokenExecutor as error:
            raise InputError("a worker process died, perhaps for want of memory: try fewer --jobs") from error


def _start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and winds the pool down

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            wait([parent.sentinel])
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _apply(work: Callable[[Task], Result], task: Task) -> tuple[Result, list[Any]]:
    with warnings.catch_warnings(record=True) as caught:
        return work(task), [warning.message for warning in caught]
