"""A time limit that long loops can look up, without an argument through every call."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within this context and thread, `seconds_left` counts down. An earlier limit still holds."""
    end = math.inf if seconds is None else time.perf_counter() + seconds
    token = _deadline.set(min(end, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """Zero once the limit has passed, and infinite if there is none."""
    return max(_deadline.get() - time.perf_counter(), 0.0)
