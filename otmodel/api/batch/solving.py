"""Solving a batch: in the kernel what it takes, and the rest one by one or on worker processes."""

from __future__ import annotations

import copy
import pickle
import time
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from otmodel.api.batch.compiled import Solved, in_kernel
from otmodel.api.batch.result import Batch, Outcome
from otmodel.api.batch.stacks import Stack, stacks_of
from otmodel.api.solve import solve
from otmodel.model.errors import NotConvergedError, OTModelError, UnsupportedError
from otmodel.model.problem import EQUAL, Problem, require_terms
from otmodel.model.terms.parameters import is_plain
from otmodel.model.terms.regularizers import Entropy
from otmodel.numerics.resources import available_cores
from otmodel.solvers import native
from otmodel.solvers.driver.loop import Run
from otmodel.solvers.driver.monitor import PATIENCE, someone_watches
from otmodel.solvers.registry import named
from otmodel.verification import stored
from otmodel.verification.stored import Figures

TERMS = {"regularizer": None, "source": EQUAL, "target": EQUAL, "capacity": None, "mass": None}
OPTIONS = {"solver": "auto"} | dict.fromkeys(
    ("tol", "max_iter", "time_limit", "warm_start", "callback")
)
#: Worker processes take about a second to start, so they come in when this many are still to go.
WORTH_WORKERS = 4.0
#: Failures that a message lists.
LISTED = 8


@dataclass(frozen=True, eq=False)
class Problems:
    stacks: tuple[Stack, Stack, Stack]
    terms: dict[str, Any]
    options: dict[str, Any]

    def problem(self, index: int) -> Problem:
        return Problem(*(stack[index] for stack in self.stacks), **self.terms)

    def make(self, index: int) -> tuple[int, Outcome]:
        try:
            return index, solve(self.problem(index), progress=False, **self.options)
        except OTModelError as error:
            return index, error

    def failed(self, index: int, reason: str) -> tuple[int, Outcome]:
        return index, UnsupportedError(reason)


def solve_batch(
    a: Any,
    b: Any,
    cost: Any,
    *,
    strict: bool = True,
    progress: bool | None = None,
    **arguments: Any,
) -> Batch:
    """Solve many problems on all cores, and certify each.

    Args:
        a, b, cost: each is shared by all problems, stacked on a first axis, or a list with an
            entry of any size for each problem.
        strict: if `False`, return the batch whatever fails. See its `converged` and `errors`.
        progress: whether to show a bar. By default long work does, in a terminal or a notebook.
        arguments: the terms of `Problem` and the options of `solve`, which hold for each problem.

    Raises:
        OTModelError: what the first problem that failed raised, once all others are solved. Its
            `index` says which, and its `batch` holds every answer.

    >>> import otmodel as om
    >>> batch = om.solve_batch([[0.25, 0.75], [1, 0]], [0.5, 0.5], [[0, 1], [1, 0]])
    >>> batch.values.tolist(), batch[1].plan.tolist()
    ([0.25, 0.5], [[0.5, 0.5], [0.0, 0.0]])
    """
    if unknown := sorted(arguments.keys() - TERMS.keys() - OPTIONS.keys()):
        raise TypeError(f"solve_batch() got an unexpected keyword argument {unknown[0]!r}")
    terms: dict[str, Any]
    options: dict[str, Any]
    terms, options = ({k: arguments.get(k, v) for k, v in d.items()} for d in (TERMS, OPTIONS))
    require_terms(terms["regularizer"], terms["source"], terms["target"])
    terms["capacity"] = Stack("capacity", terms["capacity"], shared=True)[0]
    solver, tol, max_iter, time_limit, _, callback = options.values()
    run = Run(solver, named(solver), tol, max_iter, time_limit, callback, progress)
    *stacks, count = stacks_of(a, b, cost)
    problems = Problems((stacks[0], stacks[1], stacks[2]), terms, options)
    outcomes: list[Any] = [None] * count
    figures, errors = np.tile([[np.nan], [-np.inf], [np.inf]], count), {}
    with closing(_Bar(count, progress)) as bar:
        if (gamma := _gamma_in_kernel(terms, options)) is not None:
            for chunk in in_kernel(problems.stacks, count, gamma, run.tol, run.monitor.max_iter):
                for index, answer, row, steps in chunk:
                    outcomes[index] = Solved(
                        partial(problems.problem, index), answer, row, steps, run.tol
                    )
                if chunk:
                    found = Figures(*np.array([row for _, _, row, _ in chunk]).T)
                    value = np.clip(found.value, found.lower, found.upper)
                    figures[:, [entry[0] for entry in chunk]] = value, found.lower, found.upper
                bar.update(len(chunk))
        left = [index for index, outcome in enumerate(outcomes) if outcome is None]
        for index, outcome in _in_general(problems, left):
            if isinstance(outcome, OTModelError):
                errors[index] = outcome = _numbered(outcome, index)
            outcomes[index] = outcome = getattr(outcome, "solution", None) or outcome
            if not isinstance(outcome, OTModelError):
                figures[:, index] = (
                    outcome.value,
                    outcome.certificate.lower,
                    outcome.certificate.upper,
                )
            bar.update(1)
    return _reported(Batch(outcomes, figures, errors), strict)


def _gamma_in_kernel(terms: dict[str, Any], options: dict[str, Any]) -> float | None:
    """The entropy's γ, or 0 with no regularizer, if the kernel takes these terms and options."""
    regularizer = terms["regularizer"]
    plain = terms["source"] == terms["target"] == EQUAL and options["solver"] == "auto"
    others = (
        terms["capacity"],
        terms["mass"],
        *map(options.get, ("time_limit", "warm_start", "callback")),
    )
    compiled = stored.kernel is not None and native.kernel is not native.fallback
    if not (plain and compiled and all(other is None for other in others)):
        return None
    if type(regularizer) is Entropy and is_plain(regularizer):
        return regularizer.gamma
    return 0.0 if regularizer is None else None


def _in_general(problems: Problems, indices: list[int]) -> Iterator[tuple[int, Any]]:
    """Each problem's outcome. Threads would only take turns, so long work goes to processes."""
    left, started, cores = dict.fromkeys(indices), time.perf_counter(), available_cores()
    delegable = cores > 1 and problems.options["callback"] is None
    for done, index in enumerate(indices):
        spent = time.perf_counter() - started
        if delegable and len(left) > 1 and spent * len(left) > WORTH_WORKERS * max(done, 2):
            from otmodel.api.processes import on_processes

            delegable = False
            # A term that is defined in a script or a notebook cannot be sent, and is solved here.
            with suppress(UnsupportedError, pickle.PicklingError, AttributeError, TypeError):
                if b"__main__" not in pickle.dumps(problems.terms):
                    with closing(on_processes(problems, list(left), cores)) as made:
                        for other, outcome in made:
                            del left[other]
                            yield other, outcome
        if index in left:
            del left[index]
            yield problems.make(index)


def _numbered(error: OTModelError, index: int) -> OTModelError:
    error.args = (f"Problem {index} of the batch: {error}",)
    vars(error)["index"] = index
    return error


def _reported(batch: Batch, strict: bool) -> Batch:
    if not batch.errors:
        return batch
    indices, first = list(batch.errors), next(iter(batch.errors.values()))
    listed = ", ".join(map(str, indices[:LISTED])) + ", …" * (len(indices) > LISTED)
    summary = f"{len(indices):,} of {len(batch):,} problems failed ({listed})."
    if strict:
        error = copy.copy(first)
        error.args = (f"{first} In all, {summary} This error's `batch` holds every answer.",)
        vars(error)["batch"] = batch
        raise error from None
    for error in batch.errors.values():
        if not isinstance(error, NotConvergedError):
            warnings.warn(f"{error} Its value is NaN. In all, {summary}", stacklevel=3)
            break
    return batch


class _Bar:
    """A progress bar, which costs nothing until it is due."""

    def __init__(self, total: int, progress: bool | None):
        delay = 0 if progress else PATIENCE if progress is None and someone_watches() else np.inf
        self.total, self.done, self.due = total, 0, time.perf_counter() + delay
        self.bar: Any = None

    def update(self, count: int) -> None:
        self.done += count
        if self.bar is not None:
            self.bar.update(count)
        elif time.perf_counter() >= self.due:
            from tqdm import tqdm

            self.bar = tqdm(total=self.total, initial=self.done, unit=" problems", leave=False)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
