"""Several solvers on the same problems, as one table: in text, JSON and HTML."""

from __future__ import annotations

import platform
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from otmodel.crosschecking.judge import CRASHED, RIGHT, UNSUPPORTED
from otmodel.crosschecking.results import Case, Crosscheck
from otmodel.files.saved.containers import jsonable

#: The family of the rows that count every case.
ALL = "all"
HEADINGS = (
    "Family", "Solver", "Right", "Wrong in silence", "Warned or raised", "Unsupported",
    "Median error", "Worst silent error", "CPU seconds",
)  # fmt: skip
#: The columns that hold words, which come first and are aligned left.
WORDS = 2
LEGEND = (
    "A case that ran out of time counts under “warned or raised”. An error is the largest relative "
    "error in any part of an answer. The median is over the answers given, the worst over those "
    "that came with no warning, and the seconds are the sum over the cases taken."
)
STYLE = (
    "body{font:15px system-ui,sans-serif;margin:2em auto;max-width:76em;padding:0 1em}"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}"
    "td,th{padding:.2em .7em;text-align:right;vertical-align:top}td{white-space:nowrap}"
    "thead th{position:sticky;top:0;background:#fff;vertical-align:bottom}"
    "tbody{border-top:1px solid #888}.words{text-align:left;white-space:nowrap}"
    ".silent{background:#fbdcd7;font-weight:600}.idle{color:#767676}"
)


class Row(NamedTuple):
    """One solver on one family. The four counts from `right` on add up to its cases."""

    family: str
    solver: str
    right: int
    wrong_in_silence: int
    warned_or_raised: int
    unsupported: int
    #: How many of `warned_or_raised` ran out of time.
    timed_out: int
    median_error: float | None
    worst_silent_error: float | None
    seconds: float

    @classmethod
    def of(cls, family: str, solver: str, cases: Sequence[Case]) -> Row:
        verdicts = Counter(case.verdict for case in cases)
        loud = sum(
            case.verdict == CRASHED or (case.failed and bool(case.warnings)) for case in cases
        )
        errors = [(c.relative_error, c.warnings) for c in cases if c.relative_error is not None]
        return cls(
            family,
            solver,
            verdicts[RIGHT],
            sum(case.failed for case in cases) - loud,
            loud,
            verdicts[UNSUPPORTED],
            sum(case.timed_out for case in cases),
            statistics.median_low(error for error, _ in errors) if errors else None,
            max((error for error, warned in errors if not warned), default=None),
            sum(case.seconds for case in cases if case.verdict != UNSUPPORTED),
        )

    @property
    def taken(self) -> int:
        return self.right + self.wrong_in_silence + self.warned_or_raised

    def cells(self) -> list[str]:
        late = f" ({self.timed_out} out of time)" if self.timed_out else ""
        errors = self.median_error, self.worst_silent_error
        return [
            *map(str, (self.family, self.solver, self.right, self.wrong_in_silence)),
            f"{self.warned_or_raised}{late}",
            str(self.unsupported),
            *("" if error is None else f"{error:.1e}" if error else "0" for error in errors),
            f"{self.seconds:.2f}" if self.taken else "",
        ]


@dataclass(frozen=True, repr=False)
class Ranking:
    """The verdicts on several solvers. It is true if `ok`, and prints as a table.

    Attributes:
        reports: a `Crosscheck` for each solver, by the share of the cases it took that it got
            right, and then by the fewest wrong in silence. Iterating and indexing give these too.
        saved: the file that holds the smallest problem on which any of them failed.
    """

    reports: tuple[Crosscheck, ...]
    saved: Path | None = None

    @classmethod
    def of(cls, reports: Sequence[Crosscheck], saved: Path | None) -> Ranking:
        def place(report: Crosscheck) -> tuple[bool, float, int, int]:
            row = Row.of(ALL, report.solver, report.cases)
            return not row.taken, -row.right / max(row.taken, 1), row.wrong_in_silence, -row.right

        return cls(tuple(sorted(reports, key=place)), saved)

    @property
    def ok(self) -> bool:
        """Whether every solver's report is."""
        return all(self.reports)

    @property
    def rows(self) -> list[Row]:
        """The totals, and then each family if there are several."""
        return [row for group in self._groups() for row in group]

    def to_dict(self) -> dict[str, Any]:
        """The rows and every solver's report, in the types of JSON."""
        return {
            "tol": self[0].tol,
            "ok": self.ok,
            "versions": _versions(),
            "saved": self.saved and str(self.saved),
            "rows": [jsonable(row._asdict()) for row in self.rows],
            "solvers": [report.to_dict() for report in self],
        }

    def to_html(self) -> str:
        """A page that needs no other file."""
        return (
            '<!doctype html><html lang="en"><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width">\n'
            f"<title>otmodel crosscheck</title><style>{STYLE}</style>\n"
            f"<h1>Ranking of solvers</h1>\n{self._repr_html_()}\n</html>\n"
        )

    def _groups(self) -> list[list[Row]]:
        families = list(dict.fromkeys(case.family for case in self[0]))
        return [
            [Row.of(family, r.solver, [c for c in r if family in (ALL, c.family)]) for r in self]
            for family in [ALL, *(families if len(families) > 1 else [])]
        ]

    def _notes(self) -> list[str]:
        first = self[0]
        limits = sorted({report.time_limit for report in self if report.time_limit})
        within = f", within {' or '.join(f'{s:g}' for s in limits)} s each" if limits else ""
        versions = ", ".join(f"{name} {number}" for name, number in _versions().items())
        notes = [f"{len(first)} cases at tol={first.tol:g}{within}. Judged with {versions}."]
        notes += [f"The smallest failing case is in {self.saved}"] if self.saved else []
        return notes + first.omissions()

    def _repr_html_(self) -> str:
        def cell(tag: str, k: int, text: str) -> str:
            silent = tag == "td" and HEADINGS[k] == "Wrong in silence" and text != "0"
            style = ' class="words"' if k < WORDS else ' class="silent"' if silent else ""
            return f"<{tag}{style}>{escape(text)}</{tag}>"

        lines = [f"<p>{escape(note)}</p>" for note in [*self._notes(), LEGEND]]
        headings = "".join(cell("th", k, text) for k, text in enumerate(HEADINGS))
        lines.append(f"<table><thead><tr>{headings}</tr></thead>")
        for group in self._groups():
            family = escape(group[0].family)
            first = f'<th class="words" scope="rowgroup" rowspan="{len(group)}">{family}</th>'
            lines.append("<tbody>")
            for row in group:
                cells = "".join(cell("td", k, text) for k, text in enumerate(row.cells()) if k)
                style = "" if row.taken else ' class="idle"'
                lines.append(f"<tr{style}>{first if row is group[0] else ''}{cells}</tr>")
            lines.append("</tbody>")
        return "\n".join([*lines, "</table>"])

    def __repr__(self) -> str:
        """A Markdown table, padded so that it reads as plain text too."""
        table = [HEADINGS, *([c.replace("|", r"\|") for c in row.cells()] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        table.insert(1, ["-" * (w - 1) + "-:"[k >= WORDS] for k, w in enumerate(widths)])

        def line(cells: Sequence[str]) -> str:
            padded = (
                (str.ljust if k < WORDS else str.rjust)(c, widths[k]) for k, c in enumerate(cells)
            )
            return f"| {' | '.join(padded)} |"

        return "\n".join([*map(line, table), "", *self._notes()])

    def __bool__(self) -> bool:
        return self.ok

    def __len__(self) -> int:
        return len(self.reports)

    def __iter__(self) -> Iterator[Crosscheck]:
        return iter(self.reports)

    def __getitem__(self, index: int) -> Crosscheck:
        return self.reports[index]


def _versions() -> dict[str, str]:
    return {
        "otmodel": version("otmodel"),
        "NumPy": version("numpy"),
        "SciPy": version("scipy"),
        "Python": platform.python_version(),
    }
