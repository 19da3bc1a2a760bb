"""One graph at one size, with buffers that last: the caller fills the inputs, runs it and reads the outputs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from risbeam.bundles.bundle import Bundle
from risbeam.bundles.graph_file import Plan
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array


@dataclass(slots=True)
class Session:
    arrays: dict[str, Array]  # the views of the graph's signature
    run: Callable[[], object]


class Backend(ABC):
    provider: str

    def __init__(self, bundle: Bundle, max_streams: int | None = None) -> None:
        bundle.check_streams(max_streams)
        self.bundle = bundle
        self.manifest = bundle.manifest
        self.max_streams = max_streams

    @abstractmethod
    def graph_session(self, update: str, sizes: Sizes) -> Session:
        """One run of the "frame" or the "slot" graph. A slot ignores the elements."""

    @abstractmethod
    def slot_block(self, sizes: Sizes) -> int:
        """The most subbands that one run of the slot graph takes."""

    def warmed_users(self, users: int) -> range:
        """The numbers of rows that `Controller.warm_up` prepares, when it is given so many."""
        return range(users, users + 1)

    def designs_on(self, subbands: int) -> bool:
        """Whether it serves a frame of so many subbands."""
        return subbands == 1 or self.manifest.serves_a_band

    def check_frame(self, sizes: Sizes) -> None:
        self.bundle.check_band(sizes.subbands)
        self.bundle.check_sizes(sizes)

    def plan(self, update: str, sizes: Sizes) -> Plan:
        """The C pads a frame to the users that it was compiled for. So does every back end, to give the same θ."""
        build = self.manifest.native
        if build and update == "frame":
            sizes = sizes._replace(users=max(sizes.users, self.manifest.design_sizes(build.sizes).users))
        return self.bundle.plan(update, sizes, self.max_streams)

    def graph_sizes(self, update: str, sizes: Sizes) -> Sizes:
        """A slot's band is cut into blocks of equal length, so that the graph's memory does not grow with it."""
        if update == "frame":
            return sizes
        blocks = math.ceil(sizes.subbands / self.slot_block(sizes))
        return sizes._replace(subbands=math.ceil(sizes.subbands / blocks))

    def session(self, update: str, sizes: Sizes) -> Session:
        """As `graph_session`, but a slot may have any number of subbands."""
        block_sizes = self.graph_sizes(update, sizes)
        block = self.graph_session(update, block_sizes)
        if block_sizes == sizes:
            return block
        signature = self.manifest.signatures[update].with_every_axis()
        length = block_sizes.subbands
        lengths = self.manifest.lengths(sizes)
        arrays = signature.views(signature.buffers(lengths), lengths)
        # The last block steps back to fit, and solves a few subbands again.
        starts = [min(start, sizes.subbands - length) for start in range(0, sizes.subbands, length)]

        def run() -> None:
            for start in starts:
                for name in signature.inputs:
                    block.arrays[name][...] = arrays[name][start : start + length]
                block.run()
                for name in signature.outputs:
                    arrays[name][start : start + length] = block.arrays[name]

        return Session(arrays, run)
