"""A table of numbers as read from a file, with the choices that were made in reading it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Plan

Labels: TypeAlias = tuple[str, ...]
#: What a file should hold. "groups" is a vector whose entries may be text.
Kind: TypeAlias = Literal["matrix", "points", "vector", "groups"]

#: What a user can say of a file to settle how it is read, as the command line spells it.
HINTS = {
    "header": "its first row of numbers is a header",
    "no-header": "its first row of numbers is data",
    "index": "its first column holds row labels",
    "no-index": "its first column is data",
    "decimal-comma": "1,234 has a decimal comma, and 1.234 is over a thousand",
    "decimal-point": "1.234 has a decimal point, and a comma is never decimal",
}


@dataclass(frozen=True)
class Request:
    """What is wanted of a file. `names` are tried in a file that holds several arrays."""

    path: str
    kind: Kind
    names: Labels = ()
    #: The array or sheet to read, and then the columns, as the user named them.
    selection: Labels = ()
    hints: frozenset[str] = frozenset()
    encoding: str | None = None

    def place(self, line: int | None = None) -> str:
        return self.path if line is None else f"{self.path}, line {line}"

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")


class Choice(NamedTuple):
    """One answer to a question that the file alone leaves open."""

    line: int | None
    claim: str
    #: How to insist on this answer.
    remedy: str
    #: 0 if it is as likely as any other. A doubted answer is taken only if no other fits.
    doubt: int = 0
    #: Whether it is what anyone would assume, and needs no mention unless another also fits.
    usual: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """One reading of a file. `values` is a matrix, in which a vector is a single column."""

    request: Request
    values: Plan
    labels: tuple[Labels | None, Labels | None] = (None, None)
    #: The line on which each row stands, in a file that has lines.
    lines: tuple[int, ...] | None = None
    choices: tuple[Choice, ...] = ()
    notes: tuple[str, ...] = ()

    def line(self, row: int) -> int | None:
        return None if self.lines is None else self.lines[row]

    def transposed(self) -> Table:
        lines = self.lines and self.lines[:1] * self.values.shape[1]
        return replace(self, values=self.values.T, labels=self.labels[::-1], lines=lines)

    def taken(self, axis: int, order: list[int]) -> Table:
        """The rows (axis 0) or the columns (axis 1) at the given places."""
        labels, lines = list(self.labels), self.lines
        if (names := labels[axis]) is not None:
            labels[axis] = tuple(names[k] for k in order)
        if lines and axis == 0:
            lines = tuple(lines[k] for k in order)
        values = self.values[:, order] if axis else self.values[order]
        return replace(self, values=values, labels=(labels[0], labels[1]), lines=lines)

    def same(self, other: Table) -> bool:
        if (self.values.shape, self.labels) != (other.values.shape, other.labels):
            return False
        return not (self.values != other.values).sum()

    def reject(self, bad: Plan, remedy: str) -> None:
        """Raise an error that places the first dense entry marked `bad`, if there is one."""
        if not sparse.issparse(self.values) and bad.any():
            i, j = np.argwhere(bad)[0]
            entry = f"row {i + 1}, column {j + 1}" if bad.shape[1] > 1 else f"entry {i + 1}"
            raise self.request.error(self.line(i), f"{entry} is {self.values[i, j]}. {remedy}")
