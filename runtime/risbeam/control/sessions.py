"""The sessions that a controller keeps ready."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from risbeam.backends.session import Backend, Session
from risbeam.radio.sizes import Sizes

SESSIONS = 32  # the most recently used sizes that stay ready

Sessions = Callable[[str, int, int, int, int], Session]  # from the update, K, M, N and F


def cached_sessions(backend: Backend) -> Sessions:
    @lru_cache(maxsize=SESSIONS)
    def session(update: str, users: int, antennas: int, elements: int, subbands: int) -> Session:
        return backend.session(update, Sizes(users, antennas, elements, subbands).check())

    return session
