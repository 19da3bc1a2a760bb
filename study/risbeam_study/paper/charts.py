"""The figures of `reproduce`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from risbeam.support.plots import figure, style
from risbeam_study.paper.laboratory import Point

RATE = "weighted sum rate (bit/s/Hz)"
CLOSE_UP = 0.975  # of the best rate


def curves(points: list[Point], title: str, path: Path) -> None:
    """Each panel twice: in bit/s/Hz, and then closer, where curves that nearly coincide can be told apart."""
    panels = _distinct(points, "panel")
    labels = _distinct(points, "method")
    with figure(path, title, len(panels), 2) as axes:
        for panel, whole, close in zip(panels, axes[::2], axes[1::2], strict=True):
            shown = [point for point in points if point.panel == panel]
            by_iteration = shown[0].x is None
            best = {x: max(p.wsr for p in shown if p.x == x) for x in _distinct(shown, "x")}
            for index, label in enumerate(labels):
                own = [point for point in shown if point.method == label]
                if not own:
                    continue
                xs = [p.iterations if by_iteration else p.x for p in own]
                rates = np.array([p.wsr for p in own])
                for view, values in ((whole, rates), (close, 100 * rates / [best[p.x] for p in own])):
                    if by_iteration and len(xs) == 1:
                        marked = [1 + index % 3]  # level lines that coincide still show a marker each
                        view.plot([0, 3, 8, 30, 100], values.repeat(5), label=label, markevery=marked, **style(index))
                    else:
                        view.plot(xs, values, label=label, **style(index))
            for view in (whole, close) if by_iteration else ():
                view.set_xscale("symlog", linthresh=10, linscale=2)
                view.set_xticks(ticks := [0, 2, 4, 6, 8, 10, 20, 50, 100], map(str, ticks))
            whole.set(xlabel=panel, ylabel=RATE)
            floor = CLOSE_UP if by_iteration else min(p.wsr / best[p.x] for p in shown if p.method != "random phases")
            close.set(xlabel=panel, ylabel="rate (% of the best shown)", ylim=(100 * floor - 0.2, 100.2))


def bars(points: list[Point], title: str, path: Path) -> None:
    with figure(path, title) as (axes,):
        names = [p.method + (f", {p.iterations} iterations" if p.iterations is not None else "") for p in points]
        times = [1e3 * point.seconds for point in points]
        drawn = axes.barh(names, times, color=[style(7 if point.note else 0)["color"] for point in points])
        axes.bar_label(
            drawn, [f" {ms:.3g} ms" + (f", {p.note}" if p.note else "") for ms, p in zip(times, points, strict=True)]
        )
        axes.set(xscale="log", xlabel=points[0].panel, xlim=(min(times) / 3, max(times) * 60))
        axes.invert_yaxis()


def latency(points: list[Point], title: str, path: Path) -> None:
    panels = _distinct(points, "panel")
    labels = _distinct(points, "method")
    with figure(path, title, 1, len(panels)) as axes:
        for panel, view in zip(panels, axes, strict=True):
            for index, label in enumerate(labels):
                own = [point for point in points if (point.panel, point.method) == (panel, label)]
                look = style(index) | (
                    {} if len(own) > 1 else {"linestyle": "none", "fillstyle": "full", "markersize": 8}
                )
                view.semilogx([1e3 * p.seconds for p in own], [p.wsr for p in own], label=label, **look)
            models = [p.wsr for p in points if p.panel == panel and p.iterations is None]
            spread = max(max(models) - min(models), 0.02 * max(models))
            view.set(title=panel, xlabel="median time per solve (ms)", ylabel=RATE)
            view.set_ylim(min(models) - spread, max(models) + spread / 8)


def _distinct(points: list[Point], field: str) -> list[Any]:
    return list(dict.fromkeys(getattr(point, field) for point in points))
