"""The type of NumPy's arrays, whose shapes are in the docstrings, and a way to sort things into batches."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def batches(keys: Iterable[Hashable]) -> list[list[int]]:
    """The places that have each key, in the order in which the keys first occur."""
    places = defaultdict(list)
    for place, key in enumerate(keys):
        places[key].append(place)
    return list(places.values())


def equal_rows(rows: Array) -> list[list[int]]:
    """The places of each distinct row of [T, ·], likewise."""
    return batches(row.tobytes() for row in rows)
