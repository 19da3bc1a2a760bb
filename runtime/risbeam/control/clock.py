"""An update tells a clock each time that it ends a stage, so that the profiler times the code that serves."""

from __future__ import annotations

from collections.abc import Callable

STAGES = ("checks", "graph", "ascent", "quantization", "precoding")

Clock = Callable[[str], None]  # takes the name of the stage that has just ended


def no_clock(stage: str) -> None:
    """For a call that nobody times."""
