"""What `risbeam evaluate` says: a summary of each method, as JSON, a table or a CSV."""

from __future__ import annotations

import math
from collections.abc import Container
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.cli.display import table
from risbeam.support.arrays import Array
from risbeam.support.csv_files import write_rows
from risbeam.support.text import printable
from risbeam_study.bench.evaluation import Scores, mean_with_interval
from risbeam_study.bench.method import Method
from risbeam_study.bench.objectives import Figure

Summaries = dict[str, dict[str, Any]]  # by method


def summarise(scores: dict[Method, Scores], figure: Figure) -> Summaries:
    """`difference` is from the first method, sample by sample, which cancels how good each channel happens to be."""
    summaries = {}
    first = next(iter(scores.values())).rates()[:, 0]
    for method, outcomes in scores.items():
        values = outcomes.rates()[:, 0]
        (mean, ci95) = _of_known(values)
        (difference, difference_ci95) = _of_known(values - first)
        iterations = [x.iterations for x in outcomes if x.iterations is not None]
        summaries[method.shown] = {
            figure.key: mean,
            "ci95": ci95,
            "difference": difference,
            "difference_ci95": difference_ci95,
            "seconds": float(outcomes.time()[0]),
            "iterations": round(np.median(iterations)) if iterations else None,
            "capped": sum(x.is_capped for x in outcomes),
            "samples": len(outcomes),
            "failures": len(outcomes.failures()),
            "per_sample": [None if math.isnan(x) else x for x in values.tolist()],
        }
    return summaries


def _of_known(values: Array) -> tuple[float | None, float | None]:
    """The mean and its interval, without the samples that have no number."""
    known = values[~np.isnan(values)]
    if not len(known):
        return None, None
    mean, ci95 = mean_with_interval(known)
    return float(mean), None if math.isnan(ci95) else float(ci95)


def failures(scores: dict[Method, Scores], place: str | None = None) -> list[str]:
    """A line for each sample on which a method failed. `place` is the point of a sweep."""
    at = f" at {place}" if place else ""
    return [
        f"{method.shown}{at} on sample {sample}: {why}"
        for method, outcomes in scores.items()
        for sample, why in outcomes.failures().items()
    ]


def of_failures(lines: list[str], figure: Figure) -> str:
    counted = "are left out of the mean" if math.isnan(figure.of_failure) else "count as a rate of zero"
    return "\n  ".join([f"{len(lines)} solves failed, and {counted}:", *lines[:10]])


def as_table(summaries: Summaries, figure: Figure) -> str:
    first = next(iter(summaries))
    is_rate = not math.isnan(figure.of_failure)
    reference = is_rate and summaries.get("reference", {}).get(figure.key)
    rows = [
        {
            "method": printable(name),
            figure.column: "none" if x["failures"] == x["samples"] else f"{x[figure.key]:.4f}",
            "± (95 %)": _shown(x["ci95"], ".4f"),
            "% of reference": f"{100 * x[figure.key] / reference:.1f}" if reference else "",
            "minus the first": "" if name == first else _shown(x["difference"], "+.4f"),
            "± (95 %, paired)": "" if name == first else _shown(x["difference_ci95"], ".4f"),
            "ms per solve": f"{1e3 * x['seconds']:.3f}",
            "iterations": _shown(x["iterations"], "d") + ("*" if x["capped"] else ""),
            "failed": str(x["failures"] or ""),
        }
        for name, x in summaries.items()
    ]
    columns = [column for column in rows[0] if any(row[column] for row in rows)]
    notes = [
        f"* {name} hit its cap of iterations before it had converged on {x['capped']} of them, so its rate is low"
        for name, x in summaries.items()
        if x["capped"]
    ]
    lines = table([columns, *([row[column] for column in columns] for row in rows)])
    return "\n".join([lines, f"On {summaries[first]['samples']} samples", *notes])


def _shown(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def exactly(value: float) -> str:
    """In as few digits as tell it from every other number."""
    return f"{value:g}" if float(f"{value:g}") == value else repr(value)


def write_csv(path: Path, rows: list[dict[str, Any]], exact: Container[str] = ()) -> None:
    """Numbers have six digits, except in the columns `exact`."""

    def cell(column: str, value: object) -> object:
        return Decimal(exactly(value)) if column in exact and isinstance(value, float) else value

    write_rows(path, [rows[0], *(map(cell, row, row.values()) for row in rows)])
