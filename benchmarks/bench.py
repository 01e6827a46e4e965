"""One run of the benchmark: its settings, and the two ways of comparing."""

import pickle
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import otmodel as om
from benchmarks import data, jobs, peers
from benchmarks.jobs import Case
from benchmarks.measure import BUDGET, Timing, measure
from benchmarks.report import Table, accurate, described, seconds, speedup

#: Our own calls are given this many seconds.
PATIENCE = 900


class Bench:
    def __init__(self, folder: Path | None, quick: bool, limit: float):
        self.folder, self.quick, self.limit, self.table = folder, quick, limit, Table(not quick)
        self.large, self.medium = (256, 256) if quick else (4096, 1024)
        self.palettes = cache(partial(data.palettes, folder))
        self._ours: dict[bytes, Timing] = {}

    def time(self, job: Callable, *arguments: Any, limit: float = PATIENCE) -> Timing:
        return measure(job, *arguments, limit=limit, budget=0.2 if self.quick else BUDGET)

    def ours(self, case: Case) -> Timing:
        if (key := pickle.dumps(case)) not in self._ours:
            self._ours[key] = self.time(jobs.ours, case)
        return self._ours[key]

    def colors(self, size: int, build: Callable = om.Problem, **terms: Any) -> Case:
        return Case(partial(data.colors, *self.palettes(size)), terms, build)

    def race(self, label: str, case: Case, method: Callable, factor: float | None) -> float:
        """Against a peer. If it never gets accurate, the ratio is a lower bound."""
        ours, theirs = self.ours(case), self.time(jobs.peer, case, method, limit=self.limit)
        ratio, other = theirs.seconds / ours.seconds, described(peers.NAMES[method], theirs)
        target = "" if factor is None else "no slower" if factor == 1 else f"{factor:g}×"
        result = speedup(ratio, not accurate(theirs))
        self.table.row(label, ours, other, result, target, ratio >= (factor or 0))
        return ratio

    def relative(self, label: str, case: Case, name: str, base: Case, most: float) -> None:
        """Against another problem of our own."""
        ours, other = self.ours(case), self.ours(base)
        ratio, other = ours.seconds / other.seconds, f"our {name} {seconds(other)}"
        self.table.row(
            label, ours, other, f"{ratio:.1f}× its time", f"at most {most:g}×", ratio <= most
        )
