"""`crosscheck`: run a solver over problems, and judge each answer."""

from __future__ import annotations

import copy
import os
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from otmodel.crosschecking.answers import Answer, read_answer
from otmodel.crosschecking.command import Command, ProgramFailed
from otmodel.crosschecking.conventions import explain
from otmodel.crosschecking.judge import CRASHED, RIGHT, UNSUPPORTED, Judge
from otmodel.crosschecking.peers import PEERS
from otmodel.crosschecking.results import Case, Crosscheck
from otmodel.crosschecking.sources import named_sources
from otmodel.files.atomic import PathLike
from otmodel.files.saved.archive import WRITERS, load, save
from otmodel.model import validation
from otmodel.model.errors import InputError, OTModelError, UnsupportedError
from otmodel.model.problem import Problem
from otmodel.numerics.interception import intercepted_warnings, ordinary_filters, restore_filters
from otmodel.solvers.driver.monitor import PATIENCE
from otmodel.solvers.solution import Solution

#: A failing case with at most so many pairs is saved as text, which a person can read.
READABLE = 10_000


def crosscheck(
    solver: Callable[[Problem], Any] | str,
    problems: Any = None,
    *,
    tol: float = 1e-6,
    only: str | Iterable[str] | None = None,
    time_limit: float | None = None,
    output: PathLike | None = None,
    progress: bool | None = None,
) -> Crosscheck:
    """Run `solver` on each problem, and give a verdict on each answer.

    Args:
        solver: a function of a `Problem`. It returns a plan, a value, potentials, a tuple of
            those, or a dict or an object with those names, and raises `NotImplementedError` for
            a problem that it does not take. Or else "pot", "regot", "ott" or "scipy", or a
            command such as "./solve {problem} {answer}".
        problems: problems, solutions, saved files or a suite's folder; a dict gives them names.
            By default, a built-in suite of small problems that includes awkward ones.
        tol: the relative error allowed in the constraints, the objective and the value.
        only: keep the cases whose names start with one of these patterns, as "entropy/equal".
        time_limit: seconds for each case. By default 60 for a command, and none for a function.
        output: the .json or .npz file for the smallest failing case. By default, a new file in
            the temporary folder.
        progress: whether to show a bar. By default long runs do, in a terminal.

    >>> import otmodel as om
    >>> problem = om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]])
    >>> om.crosscheck(lambda problem: [[0.25, 0], [0.25, 0.5]], [problem]).ok
    True
    """
    tol = validation.number("tol", tol)
    time_limit = None if time_limit is None else validation.number("time_limit", time_limit)
    _require_writable(output)
    title, function = _function(solver, time_limit)
    sources, cases = named_sources(problems, only), []
    smallest: tuple[int, Solution] | None = None
    hidden, delay = (None, PATIENCE) if progress is None else (not progress, 0)
    for name, source in tqdm(sources, unit=" cases", leave=False, disable=hidden, delay=delay):
        try:
            judge = Judge.of(load(source) if isinstance(source, Path) else source, tol)
        except OTModelError as error:
            error.args = (f"Case {name} has no certified optimum to check against. {error}",)
            raise
        cases.append(case := _attempt(name, function, judge))
        pairs = len(judge.problem.a) * len(judge.problem.b)
        if case.failed and (smallest is None or pairs < smallest[0]):
            smallest = pairs, judge.reference
    return Crosscheck(title, tol, tuple(cases), smallest and _keep(*smallest, output))


def judged(name: str, judge: Judge, answer: Answer) -> Case:
    if (fault := judge.fault(answer)) is None:
        return Case(name, judge.problem, RIGHT)
    return Case(name, judge.problem, *fault, explain(judge, answer))


def _attempt(name: str, function: Callable[[Problem], Any], judge: Judge) -> Case:
    problem, case = copy.deepcopy(judge.problem), None
    # The copy is the solver's own, and compiled code often refuses read-only arrays.
    for array in (problem.a, problem.b, problem.cost, problem.capacity):
        if isinstance(array, np.ndarray):
            array.flags.writeable = True
    # Deprecations say nothing about the answer, so the inner block keeps them from the outer one.
    with (
        intercepted_warnings() as heard,
        intercepted_warnings(DeprecationWarning),
        _settings_restored(),
    ):
        try:
            if (result := function(problem)) is NotImplemented:
                raise NotImplementedError
            answer = read_answer(result, judge.instance)
        except (NotImplementedError, UnsupportedError) as error:
            case = Case(name, judge.problem, UNSUPPORTED, str(error))
        except (Exception, SystemExit, _TimeUp) as error:
            ours = isinstance(error, InputError | ProgramFailed | _TimeUp)
            detail = str(error) if ours else f"{type(error).__name__}: {error}"
            case = Case(name, judge.problem, CRASHED, detail, error=error)
    return replace(case or judged(name, judge, answer), warnings=tuple(dict.fromkeys(heard)))


@contextmanager
def _settings_restored() -> Iterator[None]:
    """Undo what a solver does to NumPy's error settings and to the warning filters."""
    before = ordinary_filters()
    try:
        with np.errstate():
            yield
    finally:
        # The filters are the whole process's, so only its main thread may take any away.
        if threading.current_thread() is threading.main_thread():
            restore_filters(before)


def _function(solver: Any, time_limit: float | None) -> tuple[str, Callable[[Problem], Any]]:
    """The solver's title, and a function that keeps the time limit."""
    if callable(solver):
        title = getattr(solver, "__name__", type(solver).__name__)
    elif isinstance(solver, str) and solver in PEERS:
        title, solver = PEERS[solver].installed(solver), PEERS[solver].solve
    elif isinstance(solver, str) and len(solver.split()) > 1:
        return solver, Command(solver, time_limit)
    else:
        raise InputError(
            f"solver must be a function of a problem, one of {', '.join(PEERS)}, or a command "
            f"such as './solve {{problem}} {{answer}}', not {solver!r}."
        )
    if time_limit is None:
        return title, solver
    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        raise UnsupportedError(
            "A time limit on a function needs the main thread of a POSIX system. Leave it out, or "
            "run the solver as a command."
        )
    return title, _alarm(time_limit)(solver)


class _TimeUp(BaseException):
    """Not an `Exception`, so that a solver's own handlers let it pass."""


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(*_: Any) -> None:
        raise _TimeUp(f"It passed the time limit of {seconds:g} s.")

    handler = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


def _require_writable(output: Any) -> None:
    """Refuse before the run what would fail after it."""
    if output is None:
        return
    if not isinstance(output, str | os.PathLike) or Path(output).suffix.lower() not in WRITERS:
        raise InputError(f"output must name a .json or an .npz file, not {output!r}.")
    if not Path(output).parent.is_dir():
        raise InputError(f"The folder of {output} does not exist. Create it first.")


def _keep(pairs: int, solution: Solution, output: PathLike | None) -> Path | None:
    suffix = ".json" if pairs <= READABLE else ".npz"
    path = Path(output or Path(tempfile.mkdtemp(prefix="otmodel-"), f"failure{suffix}"))
    try:
        save(solution, path)
    except (UnsupportedError, OSError) as error:
        # The verdicts are worth more than the file.
        warnings.warn(f"The smallest failing case was not saved: {error}", stacklevel=3)
        return None
    return path.absolute()
