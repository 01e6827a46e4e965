"""What the plots share."""

from __future__ import annotations

from typing import Any

from otmodel.extras import require

#: Blue and orange, which stay apart under the common kinds of colour blindness.
SOURCE, TARGET = "#1f77b4", "#e8820c"


def axes(ax: Any, size: tuple[float, float] = (5.5, 4)) -> Any:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
