"""What `risbeam evaluate` says: a summary of each method, as JSON, a table or a CSV."""

from __future__ import annotations

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.cli.display import table
from risbeam.support.text import printable
from risbeam_study.evaluation import Scores, mean_with_interval
from risbeam_study.method import Method

Summaries = dict[str, dict[str, Any]]  # by method


def summarise(scores: dict[Method, Scores]) -> Summaries:
    """`difference` is from the first method, sample by sample, which cancels how good each channel happens to be."""
    summaries, first = {}, next(iter(scores.values())).rates()[:, 0]
    for method, outcomes in scores.items():
        rates = outcomes.rates()[:, 0]
        (wsr, ci95), (difference, difference_ci95) = mean_with_interval(rates), mean_with_interval(rates - first)
        iterations = [x.iterations for x in outcomes if x.iterations is not None]
        summaries[method.name] = {
            "wsr": float(wsr),
            "ci95": None if math.isnan(ci95) else float(ci95),
            "difference": float(difference),
            "difference_ci95": None if math.isnan(difference_ci95) else float(difference_ci95),
            "seconds": float(outcomes.time()[0]),
            "iterations": round(np.median(iterations)) if iterations else None,
            "capped": sum(x.is_capped for x in outcomes),
            "samples": len(outcomes),
            "failures": len(outcomes.failures()),
            "per_sample": rates.tolist(),
        }
    return summaries


def as_table(summaries: Summaries) -> str:
    first, reference = next(iter(summaries)), summaries.get("reference", {}).get("wsr")
    rows = [
        {
            "method": printable(name),
            "rate in bit/s/Hz": "none" if x["failures"] == x["samples"] else f"{x['wsr']:.4f}",
            "± (95 %)": _shown(x["ci95"], ".4f"),
            "% of reference": f"{100 * x['wsr'] / reference:.1f}" if reference else "",
            "minus the first": "" if name == first else f"{x['difference']:+.4f}",
            "± (95 %, paired)": "" if name == first else _shown(x["difference_ci95"], ".4f"),
            "ms per solve": f"{1e3 * x['seconds']:.3f}",
            "iterations": _shown(x["iterations"], "d") + "*" * bool(x["capped"]),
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


def write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    def cell(value: object) -> object:
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
            return f"'{value}"  # a spreadsheet would run it as a formula
        return f"{value:.6g}" if isinstance(value, float) else value

    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([rows[0], *(map(cell, row.values()) for row in rows)])
