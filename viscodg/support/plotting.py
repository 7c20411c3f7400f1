"""Figures that need no display and leave matplotlib's global state alone."""

from __future__ import annotations

import math
from typing import Any


def panels(count: int, columns: int = 3) -> tuple[Any, list[Any]]:
    """A figure with `count` axes, filled row by row."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(4.6 * columns, 3.6 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes
