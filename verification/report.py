"""The verdict on an answer, for a terminal, for Jupyter and as JSON."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass
from html import escape
from typing import Any, Literal

from otmodel.numerics.arrays import Plan
from otmodel.verification.certificate import Certificate

HEADINGS = ("check", "measured", "tolerance", "verdict", "")
COLOURS = {"pass": "#2e9e4f", "fail": "#e5484d", "skip": "#888888"}


@dataclass(frozen=True)
class Check:
    """One line of a report. It passes if `measured` ≤ `tolerance`.

    A check that does not apply has neither figure. `detail` says why it failed or was skipped.
    """

    name: str
    measured: float | None
    tolerance: float | None
    verdict: Literal["pass", "fail", "skip"]
    detail: str = ""

    @property
    def ok(self) -> bool:
        """Whether the check did not fail."""
        return self.verdict != "fail"

    def _cells(self) -> tuple[str, ...]:
        figures = ("" if x is None else f"{x:.2g}" for x in (self.measured, self.tolerance))
        return (self.name, *figures, self.verdict if self.ok else "FAIL", self.detail)


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `verify` found. It is true if the answer is right, and `report[name]` is one check.

    Attributes:
        checks: every check, in a fixed order.
        certificate: proven bounds on the optimum, valid however wrong the answer is. Its
            `plan_error` holds for the plan that was given, or else for `plan`.
        plan: the given plan mended to meet the hard constraints, or the one recovered from the
            given potentials, as an array or a CSR matrix. `None` if there is neither.
    """

    checks: tuple[Check, ...]
    certificate: Certificate
    plan: Plan | None = None

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return all(check.ok for check in self.checks)

    def __bool__(self) -> bool:
        return self.ok

    def __getitem__(self, name: str) -> Check:
        checks = {check.name: check for check in self.checks}
        if name not in checks:
            raise KeyError(f"There is no check {name!r}. The checks are: {', '.join(checks)}.")
        return checks[name]

    def to_json(self) -> str:
        """`ok`, `checks` and `certificate` as strict JSON. Infinities are "inf" and "-inf"."""
        checks = [asdict(check) for check in self.checks]
        content = {"ok": self.ok, "checks": checks, "certificate": asdict(self.certificate)}
        return json.dumps(_strict(content), indent=2, allow_nan=False)

    def __repr__(self) -> str:
        rows = [HEADINGS, *(check._cells() for check in self.checks)]
        width = max(len(row[0]) for row in rows)
        table = (f"{c[0]:{width}}  {c[1]:>8}  {c[2]:>9}  {c[3]:7}  {c[4]}".rstrip() for c in rows)
        return "\n".join([self._headline(), *table, *self._footer()])

    def _repr_html_(self) -> str:
        def row(cells: tuple[str, ...], tag: str, colour: str = "inherit") -> str:
            styles = ("left", "right", "right", f"left;color:{colour}", "left")
            return "".join(
                f'<{tag} style="text-align:{style}">{escape(cell)}</{tag}>'
                for cell, style in zip(cells, styles, strict=True)
            )

        rows = [
            row(HEADINGS, "th"),
            *(row(c._cells(), "td", COLOURS[c.verdict]) for c in self.checks),
        ]
        table = "".join(f"<tr>{cells}</tr>" for cells in rows)
        footer = "<br>".join(map(escape, self._footer()))
        return f"<p><b>{escape(self._headline())}</b></p><table>{table}</table><p>{footer}</p>"

    def _headline(self) -> str:
        failed = ", ".join(check.name for check in self.checks if not check.ok)
        return f"REJECTED by: {failed}" if failed else "Verified"

    def _footer(self) -> list[str]:
        certificate = self.certificate
        lines = [f"{float(certificate.lower)!r} ≤ optimum ≤ {float(certificate.upper)!r}"]
        if certificate.plan_error is not None:
            lines.append(f"Bound on the distance to the optimal plan: {certificate.plan_error:.3g}")
        return [*lines, *certificate.adjustments]


def _strict(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _strict(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_strict(value) for value in content]
    return str(content) if isinstance(content, float) and not math.isfinite(content) else content
