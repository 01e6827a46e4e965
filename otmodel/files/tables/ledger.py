"""The role of every row and column of a table. What has been given no other role is data."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from otmodel.files.tables import numerals
from otmodel.files.tables import vocabulary as words
from otmodel.files.tables.frames import Frame
from otmodel.files.tables.numerals import BIG_M, is_number, is_text
from otmodel.files.tables.table import Labels, Request, Table
from otmodel.files.tables.text import Row, labels_in
from otmodel.files.tables.vocabulary import alike, means, mentions
from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Array

ROW, COLUMN = 0, 1
LINES = ("row", "column")
ENTRY = re.compile(r"(?<!\w)\d|^[A-Z]{3}\d|^(?i:x|closed|forbidden|blocked|impossible|no route)$")


class Ledger:
    def __init__(self, frame: Frame, mark: str, request: Request):
        self.frame, self.mark, self.request = frame, mark, request
        self.columns = list(zip(*(row.cells for row in frame.body), strict=True))
        self.names: list[Labels | None] = [None, frame.header and labels_in(frame.header.cells)]
        self.roles: tuple[dict[int, str], dict[int, str]] = ({}, {})
        self.doubts: list[tuple[int | None, InputError]] = []
        self.values = np.full((len(frame.body), len(self.columns)), np.nan)
        self._sort_columns()
        numeric = self.data(COLUMN)
        for i, row in enumerate(frame.body):
            cells = [row.cells[j] for j in numeric]
            if request.role == "cost" and BIG_M in cells:
                cells = ["inf" if cell == BIG_M else cell for cell in cells]
            self.values[i, numeric] = numerals.numbers(cells, mark)

    def name(self, axis: int, k: int) -> str:
        return names[k] if (names := self.names[axis]) else ""

    def title(self, axis: int, k: int) -> str:
        return repr(self.name(axis, k)[:40]) if self.name(axis, k) else str(k + 1)

    def data(self, axis: int) -> list[int]:
        return [k for k in range(self.values.shape[axis]) if k not in self.roles[axis]]

    def open(self, axis: int) -> list[int]:
        """The rows or columns that are data so far, and that the user has not called data."""
        if "matrix" in self.request.hints or (axis == COLUMN and self.request.selection):
            return []
        return [k for k in self.data(axis) if self.name(axis, k) not in self.request.keep]

    def assign(self, axis: int, places: Sequence[int], role: str) -> None:
        self.roles[axis].update(dict.fromkeys(places, role))

    def doubt(self, axis: int, k: int, cause: str, side: str = "", firm: bool = False) -> None:
        """Stop at a row or a column, unless it is not `firm` and another file has room for it."""
        name, path = self.name(axis, k), self.request.path
        remedy = f"If it is data, pass --matrix {path}; if not, name it or remove it."
        if name:
            weights = f", or --{side} {path}:{name} if it holds weights" if side else ""
            remedy = (
                f"Pass --keep {name!r} if it is data, --skip {name!r} to leave it out{weights}."
            )
        row = self.frame.header if axis else self.frame.body[k]
        message = f"{LINES[axis]} {self.title(axis, k)} {cause}. {remedy}"
        self.doubts.append((None if firm else axis, self.request.error(row and row.line, message)))

    def take(self, rows: list[int], columns: list[int]) -> Table:
        """These cells, each of which must be a number."""
        request, body = self.request, self.frame.body
        if not (rows and columns):
            raise request.error(body[0].line, "no numbers are left beside labels and margins.")
        values = self.values[np.ix_(rows, columns)]
        for i, j in np.argwhere(np.isnan(values))[:1]:
            raise request.error(body[rows[i]].line, self._fault(rows[i], columns[j]))
        marked = [j for j in columns if re.search(r"[^\d.,e+-]", "".join(self.columns[j]))]
        signs = {numerals.currency(self.columns[j][i]) for j in marked for i in rows} - {""}
        if len(signs) > 1:
            raise request.error(None, f"it mixes {' and '.join(sorted(signs))}. Use one currency.")
        down, across = (
            names and tuple(names[k] for k in places)
            for names, places in zip(self.names, (rows, columns), strict=True)
        )
        return Table(request, values, (down, across), tuple(body[i].line for i in rows))

    def line_of(self, axis: int, k: int) -> Table:
        """One row or column as a vector."""
        if axis == COLUMN:
            return self.take(self.data(ROW), [k])
        return self.take([k], self.data(COLUMN)).transposed()

    def account(self, data: str) -> tuple[str, ...]:
        """The role of each column, and of each row that is not data."""
        said = [
            f"line {row.line}: {'comment' if row.remark else 'text'}" for row in self.frame.titles
        ]
        said[2:] = [f"{len(said) - 2} more lines of text"] if len(said) > 3 else said[2:]
        for axis in (COLUMN, ROW):
            for role, run in groupby(range(self.values.shape[axis]), self.roles[axis].get):
                titles = [self.title(axis, k) for k in run]
                span = ", ".join(titles) if len(titles) < 4 else f"{titles[0]} to {titles[-1]}"
                if role or axis == COLUMN:
                    said.append(f"{LINES[axis]}{'s' * (len(titles) > 1)} {span}: {role or data}")
        if any(BIG_M in self.columns[j] for j in self.data(COLUMN)):
            said.append("M: a forbidden pair")
        return tuple(said)

    def set_summaries_aside(self, axis: int) -> None:
        """Leave out the totals and averages that both name and numbers show, and doubt the rest."""
        named = [
            [k for k in self.open(a) if mentions(self.name(a, k), words.SUMMARY)] for a in (0, 1)
        ]
        rest = [k for k in self.data(axis) if k not in named[axis]]
        across = [k for k in self.data(1 - axis) if k not in named[1 - axis]] or self.data(1 - axis)
        if not (rest and across):
            return
        side = self.request.side if self.request.kind != "matrix" else ("target", "source")[axis]
        for k in named[axis]:
            if found := self._statistic(axis, k, rest, across, "sum mean median min max", True):
                self.assign(axis, [k], f"the {found} of the others, left out")
            else:
                self.doubt(axis, k, "is named as a summary, but its numbers are not one", side)
        if len(rest) > 2 and (len(across) > 1 or self.request.kind == "vector"):
            self._doubt_disguised_summaries(axis, rest, across)

    def _doubt_disguised_summaries(self, axis: int, lines: list[int], across: list[int]) -> None:
        """A summary of any name stands at an end. In a short line, a match could be an accident."""
        long, unsettled = len(across) > 2, self.open(axis)
        for k, rest in ((lines[-1], lines[:-1]), (lines[-2], lines[:-2]), (lines[0], lines[1:])):
            name, last = self.name(axis, k), k == lines[-1]
            if means(name, "min max all best cheapest"):
                kinds = "sum mean min max"
            elif self.names[axis] is None:
                kinds = "sum" * (long and last)
            elif alike([name, self.name(axis, rest[0])]) or not (long or last):
                kinds = ""
            else:
                kinds = "sum mean" if last and self.request.kind == "matrix" else "sum"
            if (
                k in unsettled
                and rest[1:]
                and (found := self._statistic(axis, k, rest, across, kinds, False))
            ):
                self.doubt(axis, k, f"is the {found} of the others")

    def _statistic(
        self, axis: int, k: int, rest: list[int], across: list[int], kinds: str, expected: bool
    ) -> str | None:
        """Which statistic of the `rest` line k is, to the digits that it shows."""
        cells = [self.columns[k][i] if axis else self.columns[i][k] for i in across]
        values: Array = (self.values.T if axis else self.values)[:, across]
        values = np.where(np.isfinite(values), values, np.nan)
        shown = ~np.isnan(values[k])
        fractions = [re.search(rf"[{self.mark}](\d+)", cell) for cell in cells]
        whole = expected or len(across) > 3
        slack = np.array([0.51 * (0.1 ** len(f[1]) if f else whole) for f in fractions])
        # Equal rows are each other's mean, and zeros each other's sum.
        if not (expected or (shown.any() and (values[rest] != values[k]).any())):
            return None
        with warnings.catch_warnings(action="ignore"):
            for kind in kinds.split():
                found = getattr(np, f"nan{kind}")(values[rest], axis=0)
                room = slack * (len(rest) if expected and kind == "sum" else 1)
                if (abs(found - values[k]) <= room + 1e-9 * abs(found))[shown].all():
                    return kind
        return None

    def _sort_columns(self) -> None:
        """Find the labels, the text, and what the user has left out or given to another option."""
        request, texts = self.request, [0] * self.frame.indexed
        for j in range(len(texts), len(self.columns)):
            name = self.name(COLUMN, j)
            if name in request.skip:
                self.assign(COLUMN, [j], "skipped")
            elif self.names[COLUMN] and not (name or any(self.columns[j])):
                self.assign(COLUMN, [j], "empty")
            elif name not in request.keep and self._is_text(j, texts):
                texts.append(j)
            elif others := request.claimants(name) - {"source", "target"}:
                self.assign(COLUMN, [j] * (not request.selection), min(others))
        chosen = ":".join(request.selection)
        texts = [j for j in texts if not chosen or self.name(COLUMN, j) not in chosen.split(",")]
        if texts and len(texts) < len(self.columns):
            # Row numbers, as R and pandas add them, give way to a column of names.
            filled = [j for j in texts if all(self.columns[j])] or texts
            j = next((j for j in filled if not self.columns[j][0].isdecimal()), filled[0])
            self.names[ROW] = labels_in(self.columns[j]) if any(self.columns[j]) else None
            self.assign(COLUMN, texts, "text")
            self.assign(COLUMN, [j], "labels")
            skipped = [i for i, name in enumerate(self.columns[j]) if name in request.skip]
            self.assign(ROW, skipped, "skipped")

    def _is_text(self, j: int, texts: list[int]) -> bool:
        """Whether a column holds words, rather than numbers of which some are mistyped."""
        name, cells, matrix = self.name(COLUMN, j), self.columns[j], self.request.kind == "matrix"
        # One row of weights may have an entry named NO, for Norway.
        several = len(self.columns) > len(texts) + 1 and (
            cells[1:] or self.request.kind == "points"
        )
        if means(name, words.IDENTIFIER) and self.request.kind != "matrix" and several:
            return all(cell.isdecimal() or not is_number(cell) for cell in cells)
        if any(map(is_number, cells)):
            return False
        if means(name, f"{words.REMARK} {words.IDENTIFIER}" + f" {words.PLACE}" * (not texts)):
            return True
        if not any(map(is_text, cells)) or any(re.match(r"\W*\d", cell) for cell in cells):
            return False
        # Beside the names, "ca. 12" and "closed" are entries rather than remarks.
        if self.request.kind != "vector" and any(is_text(self.columns[k][0]) for k in texts):
            peers = [self.name(COLUMN, k) for k in range(1, len(self.columns)) if k != j]
            if any(map(ENTRY.search, cells)) or (
                matrix and name and peers[1:] and alike([name, *peers])
            ):
                return False
        return not means(name, f"{words.SUPPLY} {words.DEMAND}")

    def _fault(self, i: int, j: int) -> str:
        cell, path = self.columns[j][i], self.request.path
        if is_number(cell):
            return (
                f"cell {j + 1} is {cell!r}, but the file is read with a decimal "
                f"{numerals.MARKS[self.mark]}. Write all its numbers in one way."
            )
        fault = f"{cell[:40]!r}, not a number" if cell else "empty"
        if re.fullmatch(r"[+-]?(\d+|[\d.,]+[eE]\+?\d+)", cell):
            fault = f"{cell[:40]!r}, too large for a float, and would overflow"
        remedy = "Write a plain number" + ", or Inf to forbid a pair" * (
            self.request.role == "cost"
        )
        if i == 0 and self.frame.header is None:
            remedy += f". If this row is a header, pass --header {path}"
        if j == 0:
            remedy += f". If this column holds labels, pass --index {path}"
        if names := [
            repr(name) for name in dict.fromkeys((self.name(ROW, i), self.name(COLUMN, j))) if name
        ]:
            remedy += f". To leave out {' or '.join(names)}, name it to --skip"
        if self.request.kind == "matrix" and not cell and (i + 1, j + 1) == self.values.shape:
            remedy += f". If they are weights, pass --source {path}:COLUMN --target {path}:ROW"
        return f"cell {j + 1} is {fault}. {remedy}."


def selected(header: Row | None, request: Request) -> list[int]:
    """The places of the columns that were asked for by name."""
    names, wanted = [] if header is None else header.cells, ":".join(request.selection)
    parts = [wanted] if wanted in names else wanted.split(",")
    for name in parts:
        if names.count(name) != 1:
            known = f"Its columns are {', '.join(names[:20])}." if names else "It has no header."
            raise request.error(
                header and header.line, f"there is no single column {name!r}. {known}"
            )
    return [names.index(name) for name in parts]
