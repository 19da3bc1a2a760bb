"""The figures of `evaluate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from risbeam.support.plots import figure, paper_figure, style
from risbeam_study.bench.report import exactly
from risbeam_study.bench.sweeps import Sweep

if TYPE_CHECKING:
    from risbeam_study.bench.objectives import Figure


def distribution(values: dict[str, list[float | None]], of: Figure, path: Path) -> None:
    """A sample that has no number is left out."""
    with figure(path, "The distribution over the channels") as (axes,):
        for index, (label, of_samples) in enumerate(values.items()):
            if known := [x for x in of_samples if x is not None]:
                axes.ecdf(known, label=_literal(label), **style(index, marked=False))
        axes.set(xlabel=of.axis, ylabel="share of channels at or below")


def sweep(rows: list[dict[str, Any]], legend: list[str], sweeps: list[Sweep], of: Figure, path: Path) -> None:
    """The objective against the first sweep, one column wide, with a curve for each method and value of the second.

    A method that failed on any sample has no point there.
    """
    across, *families = sweeps
    values = across.values
    is_spaced = np.isfinite(values).all()  # continuous phases have no place on an axis of bits
    labels = dict(zip(dict.fromkeys(row["method"] for row in rows), legend, strict=True))
    curves: dict[str, list[float]] = {}
    for row in rows:
        label = ", ".join([labels[row["method"]], *(f"{x.name}={exactly(row[x.field])}" for x in families)])
        curves.setdefault(label, []).append(np.nan if row["failures"] else row[of.key])
    with paper_figure(path) as axes:
        for index, (label, rates) in enumerate(curves.items()):
            look = style(index) | {"markersize": 4.5, "linewidth": 1.1}
            axes.plot(values if is_spaced else range(len(values)), rates, label=_literal(label), **look)
        if not is_spaced:
            axes.set_xticks(range(len(values)), [f"{x:g}".replace("inf", "∞") for x in values])
        elif min(np.diff(values), default=1) >= np.ptp(values) / 12:
            axes.set_xticks(values)
        axes.set(xlabel=across.axis, ylabel=of.axis)


def _literal(name: str) -> str:
    """Matplotlib would typeset what is between dollars, and hide a label that begins with an underscore."""
    escaped = name.replace("$", r"\$")
    return f" {escaped}" if name.startswith("_") else escaped
