"""The two kinds of slot that a model may have. Each knows its graphs, and which of them serves a channel."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from risbeam.bundles.graph_file import GraphFile, Plan, next_rung
from risbeam.radio.sizes import MAX_GRAPH_USERS, MAX_USERS, Sizes
from risbeam.radio.streams import EXHAUSTIVE_USERS, stream_limit

STEPS = (2, 4, 8, 16, 32, 64)  # a greedy slot's steps are unrolled, so there is a graph for each of these
MAX_ROUNDS = 1024


@dataclass(frozen=True)
class NetworkSlot:
    """The network's own slot, as the paper's models have it. It serves all users at once, each with one antenna."""

    kind: str = "network"

    chooses_users: ClassVar[bool] = False
    most_users: ClassVar[int] = MAX_GRAPH_USERS
    receiver_rounds: ClassVar[int] = 0
    price_rounds: ClassVar[int] = 0

    def for_users(self, users: int) -> NetworkSlot:
        return self

    def graphs(self, ladder: list[int]) -> list[GraphFile]:
        """`ladder` has the numbers of users that the frame has graphs for."""
        return [GraphFile("slot", users) for users in ladder]

    def plan(self, ladder: list[int], sizes: Sizes, max_streams: int | None) -> Plan:
        users = next_rung(ladder, sizes.users)
        return Plan(GraphFile("slot", users), sizes._replace(users=users), {})

    def is_valid(self) -> bool:
        return True


@dataclass(frozen=True)
class GreedySlot:
    """A DualNet's slot, which chooses whom to serve. So it has `max_streams` and both antenna options.

    Of a few users it scores every set. Of more, it grows a set from each of several first users.
    """

    starts: int  # first users
    receiver_rounds: int  # turns of the streams' receivers, for users with several antennas
    price_rounds: int  # slots under `per_antenna`
    steps: list[int] = field(default_factory=list)  # there are graphs for up to each of these numbers of streams
    kind: str = "greedy"

    chooses_users: ClassVar[bool] = True
    most_users: ClassVar[int] = MAX_USERS

    def for_users(self, users: int) -> GreedySlot:
        """With the graphs that a bundle for so many users needs."""
        steps = [count for count in STEPS if count < 2 * users] if users > EXHAUSTIVE_USERS else []
        return GreedySlot(self.starts, self.receiver_rounds, self.price_rounds, steps)

    def graphs(self, ladder: list[int]) -> list[GraphFile]:
        exhaustive = [GraphFile("slot", users) for users in ladder if users <= EXHAUSTIVE_USERS]
        return exhaustive + [GraphFile("slot", steps=steps) for steps in self.steps]

    def plan(self, ladder: list[int], sizes: Sizes, max_streams: int | None) -> Plan:
        streams = stream_limit(sizes.users, sizes.antennas, max_streams)
        limits = {"streams": np.array([streams], np.float32)}
        if sizes.users <= EXHAUSTIVE_USERS:
            users = next_rung(ladder, sizes.users)
            return Plan(GraphFile("slot", users), sizes._replace(users=users), limits)
        graph = GraphFile("slot", steps=next_rung(self.steps, streams))
        return Plan(graph, sizes._replace(users=max(sizes.users, self.starts)), limits)

    def is_valid(self) -> bool:
        counts = [self.starts, *self.steps]
        rounds = [self.receiver_rounds, self.price_rounds]
        return (
            all(type(number) is int for number in counts + rounds)
            and all(1 <= count <= MAX_USERS for count in counts)
            and 0 <= self.receiver_rounds <= MAX_ROUNDS
            and 1 <= self.price_rounds <= MAX_ROUNDS
        )


SlotKind = NetworkSlot | GreedySlot


def parse_slot(stored: dict[str, Any]) -> SlotKind:
    """From a manifest's entry."""
    if stored["kind"] == GreedySlot.kind:
        return GreedySlot(**stored)
    if stored["kind"] == NetworkSlot.kind:
        return NetworkSlot(**stored)
    raise ValueError(f"its slot cannot be of the kind {stored['kind']!r}")
