"""One run of the benchmark: its settings, and the ways of comparing."""

import pickle
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import otmodel as om
from benchmarks import data, jobs, peers
from benchmarks.jobs import Case
from benchmarks.measure import BUDGET, Timing, measure
from benchmarks.report import Table, accurate, described, gigabytes, seconds, speedup

#: Our own calls are given this many seconds.
PATIENCE = 1200


class Bench:
    def __init__(self, folder: Path | None, quick: bool, limit: float):
        self.folder, self.quick, self.limit, self.table = folder, quick, limit, Table()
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

    def race(self, label: str, case: Case, method: Callable, patience: float = 1) -> float:
        """Against a peer's plan. If it never gets accurate, the ratio is a lower bound."""
        ours, limit = self.ours(case), patience * self.limit
        theirs = self.time(jobs.peer, case, method, limit=limit)
        ratio, other = theirs.seconds / ours.seconds, described(peers.NAMES[method], theirs)
        self.table.row(label, ours, other, speedup(ratio, not accurate(theirs)))
        return ratio

    def duel(self, label: str, ours: Timing, name: str, theirs: Timing) -> None:
        """Against a peer that returns only a value, which is compared with ours."""
        other = f"{name} {seconds(theirs)}"
        if theirs.finished and "value" in ours.score:
            difference = np.max(np.abs(theirs.score["value"] / ours.score["value"] - 1))
            other += f", value differs by {difference:.0e}"
        self.table.row(
            label, ours, other, speedup(theirs.seconds / ours.seconds, not theirs.finished)
        )

    def relative(self, label: str, ours: Timing, name: str, other: Timing) -> None:
        """Against another problem of our own."""
        result = f"{ours.seconds / other.seconds:.1f}× its time; peak {gigabytes(ours.peak)}"
        self.table.row(label, ours, f"our {name} {seconds(other)}", result)
