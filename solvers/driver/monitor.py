"""Keeping the record of a solve: its history, its limits, the callback and the progress bar."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Array

#: Seconds before a progress bar appears unasked.
PATIENCE = 2.0
#: Seconds between two drawings of it.
REDRAW = 0.2


class Step(NamedTuple):
    """What a callback is given: one row of the history, in the user's units."""

    iteration: int
    time: float
    objective: float
    marginal_error: float


class Monitor:
    def __init__(
        self,
        name: str,
        max_iter: int,
        time_limit: float | None,
        callback: Callable[[Step], Any] | None,
        progress: bool | None,
    ):
        if progress not in (None, True, False):
            raise InputError(f"progress must be True, False or None, not {progress!r}.")
        self.name, self.callback = name, callback
        self.max_iter, self.time_limit = max_iter, time_limit
        self.started, self.iteration, self.interrupted = time.perf_counter(), 0, False
        self.steps: list[Any] = []
        self._painter: threading.Thread | None = None
        self._done = threading.Event()
        self._delay = (
            0.0 if progress else PATIENCE if progress is None and someone_watches() else None
        )

    @property
    def watched(self) -> bool:
        return self.callback is not None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def left(self) -> float | None:
        """The seconds until the time limit, if there is one."""
        return None if self.time_limit is None else max(self.time_limit - self.elapsed, 0)

    @property
    def limit(self) -> str | None:
        """What ends the solve now, with the remedy; `None` if nothing does."""
        if self.interrupted:
            return "the callback stopped it. Let it run longer"
        if self.iteration >= self.max_iter:
            return f"it reached max_iter={self.max_iter}. Raise that"
        if self.time_limit is not None and self.elapsed >= self.time_limit:
            return f"it reached time_limit={self.time_limit:g} s. Raise that"
        return None

    def record(self, steps: int, objective: float, marginal_error: float) -> None:
        self.iteration += steps
        self.steps.append(Step(self.iteration, self.elapsed, objective, marginal_error))
        answer = None if self.callback is None else self.callback(self.steps[-1])
        # Only a truth value stops it: a callback that logs may well return a count.
        if isinstance(answer, bool | np.bool_) and answer:
            self.interrupted = True

    def extend(self, trail: Array) -> None:
        """Record steps that have just been taken, each with its seconds since the first began."""
        begun, rows = max(self.elapsed - float(trail[-1, 0]), 0.0), trail.tolist()
        self.steps += [(k, begun + t, *row) for k, (t, *row) in enumerate(rows, self.iteration + 1)]
        self.iteration += len(rows)

    def show(self, gap: float, tol: float) -> None:
        if self._delay is None:
            return
        self._gaps = gap, tol
        if self._painter is None:
            # A thread keeps the bar alive while a conic back end runs without yielding.
            self._painter = threading.Thread(target=self._paint, args=(self._delay,), daemon=True)
            self._painter.start()

    def _paint(self, delay: float) -> None:
        if self.elapsed < delay and self._done.wait(delay - self.elapsed):
            return
        from tqdm import tqdm

        # Text also shows in a notebook, and needs no widget extension there.
        layout = "{desc}: {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
        with tqdm(total=100, desc=self.name, bar_format=layout, leave=False) as bar:
            while True:
                gap, tol = self._gaps
                digits = math.log(max(gap, tol)) / math.log(tol) if gap < 1 and tol < 1 else 0
                bar.n = max(int(100 * digits), bar.n)
                bar.set_postfix_str(f"iteration {self.iteration}, gap {gap:.0e} of {tol:.0e}")
                if self._done.wait(REDRAW):
                    return

    def close(self) -> None:
        self._done.set()
        if self._painter is not None:
            self._painter.join()


def someone_watches() -> bool:
    """Whether a person sees standard error, in a terminal or a notebook."""
    stream = sys.stderr
    try:
        return stream.isatty() or type(stream).__module__.startswith("ipykernel")
    except (AttributeError, ValueError):
        # It is missing or closed, or a logger stands in for it.
        return False
