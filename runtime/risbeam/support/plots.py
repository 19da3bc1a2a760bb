"""Figures, which need the `plot` extra."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from risbeam.support.errors import InputError
from risbeam.support.output import check_output, writing

# Okabe and Ito's colours, which survive colour blindness. Markers and dashes tell curves apart in grey too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vP*X<>hpd"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def style(index: int, marked: bool = True) -> dict[str, Any]:
    line = {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)], "linewidth": 1.4}
    return line | {"marker": MARKERS[index % len(MARKERS)], "markersize": 6, "fillstyle": "none"} if marked else line


def check_figure(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {path} must end in .png, .pdf or .svg")
    import_module("matplotlib")
    check_output(path, force, inputs)


@contextmanager
def figure(path: Path, title: str, rows: int = 1, columns: int = 1) -> Iterator[list[Any]]:
    """Yield the panels to draw on. They get a grid and share one legend, and then the figure is written."""
    from matplotlib.figure import Figure

    canvas = Figure((2.4 + 5 * columns, 0.4 + 4 * rows), layout="constrained")
    panels = list(canvas.subplots(rows, columns, squeeze=False).flat)
    yield panels
    entries: dict[str, Any] = {}
    for panel in panels:
        if not panel.images:
            panel.grid(alpha=0.3)
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    canvas.suptitle(title)
    if entries:
        canvas.legend(entries.values(), list(entries), loc="outside right center", frameon=False, handlelength=3)
    with writing(path) as draft:
        canvas.savefig(draft, dpi=110, format=path.suffix[1:].lower())


@contextmanager
def paper_figure(path: Path) -> Iterator[Any]:
    """Yield one panel of a journal's column width, with its legend above and no title, as the caption gives that."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"font.size": 8, "font.family": "STIXGeneral", "pdf.fonttype": 42}):  # publishers refuse Type 3
        canvas = Figure((3.5, 3.0), layout="constrained")
        yield (panel := canvas.subplots())
        panel.grid(alpha=0.3)
        labels = panel.get_legend_handles_labels()[1]
        columns = 3 if max(map(len, labels), default=0) <= 10 else 2 if max(map(len, labels)) <= 22 else 1
        canvas.legend(loc="outside upper center", ncols=columns, frameon=False, handlelength=2.6, columnspacing=1.2)
        with writing(path) as draft:
            canvas.savefig(draft, dpi=300, format=path.suffix[1:].lower())
