"""What `crosscheck` returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from otmodel.crosschecking.answers import Answer
from otmodel.crosschecking.judge import RIGHT, UNSUPPORTED, VERDICTS
from otmodel.files.saved.containers import jsonable
from otmodel.model.problem import Problem

#: Failing cases that the text form lists, smallest first.
LISTED = 10
#: Warnings that it quotes for each.
QUOTED = 3


@dataclass(frozen=True)
class Case:
    """One problem and the verdict on the solver's answer to it.

    Attributes:
        verdict: "right", "inaccurate", "infeasible", "wrong value", "crashed" or "unsupported".
        detail: what is wrong, with the amounts.
        convention: the known convention under which the answer would be right, or `None`.
        warnings: the distinct warnings that the solver gave.
        error: the exception that it raised, with its traceback, or `None`.
        checked: which of "plan", "potentials" and "value" it gave. The verdict covers no others.
        relative_error: the largest in any of those parts, or `None` if there was no answer.
        family: the family of a suite that the problem is from.
        seconds, timed_out: the processor time that the solver took, and whether it was stopped.
    """

    name: str
    problem: Problem = field(repr=False)
    verdict: str
    detail: str = ""
    convention: str | None = None
    warnings: tuple[str, ...] = ()
    error: BaseException | None = field(default=None, repr=False)
    checked: tuple[str, ...] = ()
    relative_error: float | None = None
    family: str = ""
    seconds: float = field(default=0.0, compare=False)
    timed_out: bool = False

    @property
    def failed(self) -> bool:
        return self.verdict not in (RIGHT, UNSUPPORTED)

    def __str__(self) -> str:
        lines = ["{}: {} ({} × {})".format(self.verdict, self.name, *self.problem.shape)]
        lines += [self.detail] if self.detail else []
        lines += [f"Checked: {', '.join(self.checked)}."] if self.verdict == RIGHT else []
        lines += [f"Convention: {self.convention}."] if self.convention else []
        lines += [f"It warned: {text}" for text in self.warnings[:QUOTED] if self.failed]
        return "\n    ".join(lines)


@dataclass(frozen=True, repr=False)
class Crosscheck:
    """The verdicts on a solver. It is true if `ok`, and prints as a summary.

    Attributes:
        cases: a `Case` for each problem, in order. Iterating and indexing give these too.
        saved: the file that holds the smallest failing problem with its certified solution.
        unchecked: the name of each problem or suite that could not be used, with the reason.
        remaining: how many problems an interruption left.
        time_limit: the seconds that the solver had for each case, or `None`.
    """

    solver: str
    tol: float
    cases: tuple[Case, ...]
    saved: Path | None = None
    unchecked: tuple[tuple[str, str], ...] = ()
    remaining: int = 0
    time_limit: float | None = None

    @property
    def ok(self) -> bool:
        """Whether every problem was tried, no case failed and at least one was right."""
        return not (self.failures or self.unchecked or self.remaining) and self.counts[RIGHT] > 0

    @property
    def counts(self) -> dict[str, int]:
        """The number of cases with each verdict."""
        counted = Counter(case.verdict for case in self.cases)
        return {verdict: counted[verdict] for verdict in VERDICTS}

    @property
    def failures(self) -> list[Case]:
        """The cases that are neither right nor unsupported, smallest first."""
        failed = (case for case in self.cases if case.failed)
        return sorted(failed, key=lambda case: len(case.problem.a) * len(case.problem.b))

    @property
    def checked(self) -> dict[str, int]:
        """The number of cases in which each part was given, and so checked."""
        return {part: sum(part in case.checked for case in self.cases) for part in Answer._fields}

    def omissions(self) -> list[str]:
        """What was left out, in lines."""
        lines = [f"Not checked: {name}: {reason}" for name, reason in self.unchecked[:LISTED]]
        if (more := len(self.unchecked) - LISTED) > 0:
            lines.append(f"... and {more} more that were not checked.")
        return lines + [f"Interrupted with {self.remaining} cases to go."] * bool(self.remaining)

    def summary(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts.items() if count)
        lines = [f"{self.solver} on {len(self)} cases at tol={self.tol:g}: {counts or 'none'}."]
        if any(self.checked.values()):
            parts = ", ".join(f"{part} in {n or 'none'}" for part, n in self.checked.items())
            lines.append(f"Checked: {parts}.")
        elif self.cases and not self.failures:
            lines.append("Nothing was checked, since the solver took none of the problems.")
        conventions = Counter(case.convention for case in self.cases if case.convention)
        lines += [f"Convention in {n} of them: {name}." for name, n in conventions.most_common()]
        if self.saved is not None:
            lines.append(f"The smallest failing case, {self.failures[0].name}, is in {self.saved}")
        return "\n".join(lines + self.omissions())

    def to_dict(self) -> dict[str, Any]:
        """Everything but the problems, in the types of JSON."""
        keys = (
            "name", "verdict", "detail", "convention", "warnings", "checked", "family", "seconds",
            "timed_out",
        )  # fmt: skip
        return {
            "solver": self.solver,
            "tol": self.tol,
            "ok": self.ok,
            "counts": self.counts,
            "saved": self.saved and str(self.saved),
            "checked": self.checked,
            "unchecked": [{"name": name, "reason": reason} for name, reason in self.unchecked],
            "remaining": self.remaining,
            "time_limit": self.time_limit,
            "cases": [
                {
                    **{key: getattr(case, key) for key in keys},
                    "relative_error": jsonable(case.relative_error),
                    "shape": case.problem.shape,
                }
                for case in self.cases
            ],
        }

    def __repr__(self) -> str:
        lines = [str(case) for case in self.failures[:LISTED]]
        if (more := len(self.failures) - LISTED) > 0:
            lines.append(f"... and {more} more in .failures")
        return "\n".join([*lines, self.summary()])

    def __bool__(self) -> bool:
        return self.ok

    def __len__(self) -> int:
        return len(self.cases)

    def __iter__(self) -> Iterator[Case]:
        return iter(self.cases)

    def __getitem__(self, index: int) -> Case:
        return self.cases[index]
