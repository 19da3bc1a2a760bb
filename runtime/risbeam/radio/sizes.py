"""The lengths of a problem's axes, and their limits."""

from __future__ import annotations

import math
from typing import NamedTuple

from risbeam.support.checks import MAX_ENTRIES, whole_number
from risbeam.support.errors import InputError

MAX_USERS = 64
MAX_ANTENNAS = 1024
MAX_ELEMENTS = 65_536
MAX_SUBBANDS = 8192
MAX_GRAPH_USERS = 32  # of a graph whose K is fixed, because its inverse is unrolled


class Sizes(NamedTuple):
    users: int  # of a channel, its rows: a user with several antennas counts once for each
    antennas: int
    elements: int
    subbands: int = 1

    def check(self) -> Sizes:
        """The limits of any channel: one subband's cascaded channel has to fit, and so does each link of a band."""
        users = whole_number("users", self.users, 1, MAX_USERS)
        antennas = whole_number("antennas", self.antennas, 1, MAX_ANTENNAS)
        elements = whole_number("elements", self.elements, 1, MAX_ELEMENTS)
        subbands = whole_number("subbands", self.subbands, 1, MAX_SUBBANDS)
        largest_link = max(users * antennas, elements * antennas, users * elements)
        return self._within(max(users * antennas * elements, subbands * largest_link))

    def check_cascaded(self) -> Sizes:
        """The limits where the cascaded channel of the whole band is held too."""
        return self._within(math.prod(self.check()))

    def _within(self, entries: int) -> Sizes:
        if entries > MAX_ENTRIES:
            raise InputError(f"{self} make a channel of more than the limit of {MAX_ENTRIES:,} entries")
        return self

    def __str__(self) -> str:
        band = f"F={self.subbands} subbands, " if self.subbands > 1 else ""
        return f"{band}K={self.users} users, M={self.antennas} antennas and N={self.elements} elements"

    def flags(self) -> str:
        band = f" --subbands {self.subbands}" if self.subbands > 1 else ""
        return f"--antennas {self.antennas} --users {self.users} --elements {self.elements}{band}"
