"""Refusing a task that cannot fit, before the system kills the process for it."""

from __future__ import annotations

from otmodel.model.errors import UnsupportedError
from otmodel.numerics import resources
from otmodel.numerics.resources import SLAB


def require_memory(floats: float, what: str, alternative: str) -> None:
    """Refuse at once a task that needs more `floats` than there is memory for."""
    # Asking the system takes longer than solving a small problem.
    if floats > SLAB * 16 and 8 * floats > (available := resources.available_memory()):
        raise UnsupportedError(
            f"{what} needs {8 * floats / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {alternative}"
        )
