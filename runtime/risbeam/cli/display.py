"""Progress bars, tables and lists."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from risbeam.support.arrays import Array

T = TypeVar("T")
SHOWN_LEVELS = 16


def progress(
    items: Iterable[T], total: int | None, unit: str, label: str | None = None, delay: float = 1
) -> Iterable[T]:
    """A bar on standard error, once work has lasted `delay` seconds. A log gets fewer updates than a terminal."""
    from tqdm import tqdm

    return tqdm(items, label, total, unit=unit, delay=delay, leave=False, mininterval=0.2 if sys.stderr.isatty() else 2)


def table(rows: Sequence[Sequence[object]], text_columns: int = 1) -> str:
    """Aligned columns: text to the left, then figures to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            x.ljust(n) if i < text_columns else x.rjust(n) for i, (x, n) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def described_levels(levels: Array) -> str:
    """As --levels takes them."""
    shown = [f"{abs(level):.4g}@{np.angle(level, deg=True):.4g}" for level in levels[:SHOWN_LEVELS]]
    more = f" and {len(levels) - SHOWN_LEVELS} more" if len(levels) > SHOWN_LEVELS else ""
    return f"The {len(levels)} states reflect {','.join(shown)}{more} (amplitude@degrees)"
