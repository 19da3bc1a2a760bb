"""The loops around a slot that knows only single antennas and the total power."""

from __future__ import annotations

from functools import partial

from risbeam.bundles.slot_kinds import SlotKind
from risbeam.control.antenna_limit import precode_limited
from risbeam.control.streams import Precode, precode_streams
from risbeam.radio.terminals import Terminals


def with_antenna_options(
    precode_rows: Precode, slot: SlotKind, terminals: Terminals, per_antenna: bool, max_streams: int | None = None
) -> Precode:
    """`precode_rows` takes each row for a user. The result serves these terminals, and keeps to `per_antenna`."""
    precode: Precode = partial(precode_streams, precode_rows, terminals, slot.receiver_rounds, max_streams=max_streams)
    if per_antenna:
        precode = partial(precode_limited, precode, terminals, slot.price_rounds)
    return precode
