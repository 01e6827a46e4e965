"""Keeping the record of a solve: its history, its limits, the callback and the progress bar."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

#: Seconds before a progress bar appears unasked.
PATIENCE = 2.0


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
        self.name, self.max_iter, self.time_limit, self.callback = (
            name,
            max_iter,
            time_limit,
            callback,
        )
        self.started, self.iteration, self.interrupted = time.perf_counter(), 0, False
        self.steps: list[Any] = []
        self._bar: Any = None
        self._delay = 0.0 if progress else PATIENCE if progress is None and _watched() else None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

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
        if self.callback is not None and self.callback(self.steps[-1]) is True:
            self.interrupted = True

    def show(self, gap: float, tol: float) -> None:
        if self._delay is None or self.elapsed < self._delay:
            return
        if self._bar is None:
            from tqdm import tqdm

            # Text also shows in a notebook, and needs no widget extension there.
            layout = "{desc}: {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
            self._bar = tqdm(total=100, desc=self.name, bar_format=layout, leave=False, miniters=0)
        self._bar.set_postfix_str(
            f"iteration {self.iteration}, gap {gap:.0e} of {tol:.0e}", refresh=False
        )
        digits = math.log(max(gap, tol)) / math.log(tol) if gap < 1 and tol < 1 else 0
        self._bar.update(max(int(100 * digits) - self._bar.n, 0))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _watched() -> bool:
    """Whether a person sees standard error, in a terminal or a notebook."""
    stream = sys.stderr
    return stream is not None and (
        stream.isatty() or type(stream).__module__.startswith("ipykernel")
    )
