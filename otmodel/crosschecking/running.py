"""`crosscheck`: run solvers over problems, and judge each answer."""

from __future__ import annotations

import math
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, overload

from tqdm import tqdm

from otmodel.crosschecking.answers import Answer
from otmodel.crosschecking.attempts import Attempt, TimeUp
from otmodel.crosschecking.conventions import explain
from otmodel.crosschecking.entrants import Entrant, Entrants
from otmodel.crosschecking.judge import RIGHT, Fault, Judge
from otmodel.crosschecking.outputs import require_savable, require_writable
from otmodel.crosschecking.ranking import Ranking
from otmodel.crosschecking.results import Case, Crosscheck
from otmodel.crosschecking.sources import Source, Sources
from otmodel.files.atomic import PathLike, write_text
from otmodel.files.saved.archive import save
from otmodel.model import validation
from otmodel.model.errors import OTModelError, UnsupportedError
from otmodel.model.problem import Problem
from otmodel.solvers.driver.monitor import PATIENCE
from otmodel.solvers.solution import Solution

#: A failing case with at most so many pairs is saved as text, which a person can read.
READABLE = 10_000

Solver: TypeAlias = Callable[[Problem], Any] | str
Solvers: TypeAlias = list[Solver] | tuple[Solver, ...] | Mapping[str, Solver]


@overload
def crosscheck(solver: Solver, problems: Any = None, **options: Any) -> Crosscheck: ...
@overload
def crosscheck(solver: Solvers, problems: Any = None, **options: Any) -> Ranking: ...
def crosscheck(  # type: ignore[misc]
    solver: Solver | Solvers,
    problems: Any = None,
    *,
    tol: float = 1e-6,
    only: str | Iterable[str] | None = None,
    time_limit: float | None = None,
    output: PathLike | None = None,
    progress: bool | None = None,
    preset: str | None = None,
    seed: int | None = None,
    html: PathLike | None = None,
) -> Crosscheck | Ranking:
    """Run `solver` on each problem, and give a verdict on each answer.

    Args:
        solver: a function of a `Problem`. It returns a plan, a value, potentials, a tuple of
            those, or a dict or an object with those names, and raises `NotImplementedError` for
            a problem that it does not take. Or else "pot", "regot", "ott", "scipy" or "otmodel",
            or a command such as "./solve {problem} {answer}". A list of solvers, or a dict that
            names them, gives a `Ranking`.
        problems: problems, solutions, saved files or a suite's folder; a dict gives them names.
            By default, a built-in suite of small problems that includes awkward ones.
        tol: the relative error allowed in the constraints, the objective and the value.
        only: keep the cases whose names start with one of these patterns, as "entropy/equal".
        time_limit: seconds for each case. By default 60 for a command, 5 for a library on a
            preset, and otherwise none.
        output: the .json or .npz file for the smallest failing case. By default, a new file in
            the temporary folder, or none for a ranking.
        progress: whether to show a bar. By default long runs do, in a terminal.
        preset, seed: "hard", in the place of `problems`, and the seed that draws it (default 0).
        html: a file for the ranking's table as a web page.

    Raises:
        KeyboardInterrupt: on Ctrl-C, with the verdicts so far as its `report`.

    >>> import otmodel as om
    >>> problem = om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]])
    >>> om.crosscheck(lambda problem: [[0.25, 0], [0.25, 0.5]], [problem]).ok
    True
    """
    tol = validation.number("tol", tol)
    time_limit = None if time_limit is None else validation.number("time_limit", time_limit)
    ranked = isinstance(solver, list | tuple | Mapping)
    require_savable(output)
    with ExitStack() as stack:
        entrants = Entrants(stack, time_limit, on_preset=preset is not None)
        (entrants.add_all if ranked else entrants.add)(solver)
        sources = Sources.of(problems, only, preset, seed)
        require_writable({"output": output, "html": html}, sources.files + entrants.files)
        run = _Run(entrants.listed, sources, tol, explained=not ranked)
        try:
            run.go(progress)
        except KeyboardInterrupt as interrupt:
            report = run.report(ranked, output, html)
            interrupt.add_note(f"The verdicts so far, which are this exception's report:\n{report}")
            vars(interrupt)["report"] = report
            raise
    return run.report(ranked, output, html)


def judged(name: str, judge: Judge, answer: Answer, explained: bool = True) -> Case:
    fault, error = judge.assessment(answer)
    verdict, detail = fault or (RIGHT, "")
    convention = explain(judge, answer) if fault and explained else None
    return Case(
        name, judge.problem, verdict, detail, convention, checked=answer.parts, relative_error=error
    )


class _Run:
    """Each problem is solved once for reference, and then by every entrant."""

    def __init__(self, entrants: list[Entrant], sources: Sources, tol: float, explained: bool):
        self.entrants, self.sources, self.tol, self.explained = entrants, sources, tol, explained
        #: For each problem that was checked, a case for each entrant.
        self.rounds: list[list[Case]] = []
        self.unusable: list[tuple[str, Exception]] = []
        self.smallest: Solution | None = None

    def go(self, progress: bool | None) -> None:
        hidden, delay = (None, PATIENCE) if progress is None else (not progress, 0)
        chosen = self.sources.chosen
        with tqdm(chosen, unit=" cases", leave=False, disable=hidden, delay=delay) as bar:
            for source in bar:
                try:
                    judge = Judge.of(source.get(), self.tol)
                except (OTModelError, OSError) as error:
                    self.unusable.append((source.name, error))
                else:
                    self._round(source, judge)
        if not self.rounds:
            name, cause = self.unusable[0]
            cause.args = (f"Case {name} has no certified optimum to check against. {cause}",)
            raise cause

    def _round(self, source: Source, judge: Judge) -> None:
        cases = [self._case(source, judge, e.attempt(judge.problem)) for e in self.entrants]
        smaller = self.smallest is None or _pairs(judge.reference) < _pairs(self.smallest)
        self.rounds.append(cases)
        if smaller and any(case.failed for case in cases):
            self.smallest = judge.reference

    def _case(self, source: Source, judge: Judge, attempt: Attempt) -> Case:
        if isinstance(attempt.outcome, Fault):
            case = Case(source.name, judge.problem, *attempt.outcome)
        else:
            case = judged(source.name, judge, attempt.outcome, self.explained)
        return replace(
            case,
            warnings=attempt.warnings,
            error=attempt.error,
            family=source.family,
            seconds=attempt.seconds,
            timed_out=isinstance(attempt.error, TimeUp),
        )

    def report(
        self, ranked: bool, output: PathLike | None, html: PathLike | None
    ) -> Crosscheck | Ranking:
        unchecked = (*self.sources.gaps.items(), *((n, str(e)) for n, e in self.unusable))
        remaining = len(self.sources.chosen) - len(self.rounds) - len(self.unusable)
        saved = _keep(self.smallest, output) if self.smallest and (output or not ranked) else None
        reports = tuple(
            Crosscheck(
                entrant.title,
                self.tol,
                tuple(cases[k] for cases in self.rounds),
                None if ranked else saved,
                unchecked,
                remaining,
                entrant.time_limit,
            )
            for k, entrant in enumerate(self.entrants)
        )
        ranking = Ranking.of(reports, saved)
        if html is not None:
            try:
                write_text(html, ranking.to_html())
            except OSError as error:
                warnings.warn(f"The web page was not written: {error}", stacklevel=3)
        return ranking if ranked else reports[0]


def _pairs(solution: Solution) -> int:
    return math.prod(solution.problem.shape)


def _keep(solution: Solution, output: PathLike | None) -> Path | None:
    suffix = ".json" if _pairs(solution) <= READABLE else ".npz"
    path = Path(output or Path(tempfile.mkdtemp(prefix="otmodel-"), f"failure{suffix}"))
    try:
        save(solution, path)
    except (UnsupportedError, OSError) as error:
        # The verdicts are worth more than the file.
        warnings.warn(f"The smallest failing case was not saved: {error}", stacklevel=4)
        return None
    return path.absolute()
