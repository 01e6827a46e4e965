"""From rows of cells, in a text file or a sheet, to every table that they could mean."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from otmodel.files.tables import numerals
from otmodel.files.tables.frames import Frame, frames
from otmodel.files.tables.names import groupings, selected, unguarded
from otmodel.files.tables.table import Choice, Request, Table
from otmodel.files.tables.text import BLANKS, Row, splittings
from otmodel.model.errors import InputError

Item = TypeVar("Item")

TOTAL = re.compile(r"(grand |row |column )?(totals?|sum)|summe|gesamt|somme|totale|totaal", re.I)
#: The first two names above a list of pairs, which must not be taken for a matrix.
PAIR_NAMES = {("source", "target"), ("from", "to"), ("i", "j"), ("row", "col"), ("row", "column")}


def survivors(attempts: Iterable[Callable[[], list[Item]]]) -> list[Item]:
    """What the attempts that succeed return. If none does, the first one's error is raised."""
    found, errors = [], []
    for attempt in attempts:
        try:
            found += attempt()
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def from_text(text: str, request: Request) -> list[Table]:
    if len(re.findall("^# name: ", text, re.MULTILINE)) > 1:
        raise request.error(None, "it holds several variables as Octave's text. Use save -v7.")
    ways = splittings(text, request)
    rows = list(ways[separator := next(iter(ways))])
    if len(ways) == 1:
        return from_rows(rows, separator, request)
    # 0,5 is two numbers or one.
    line = next((row.line for row in rows if re.search(r"\d,\d", row.text)), None)
    parting = Choice(line, "commas part cells", f"pass --decimal-point {request.path}", usual=True)
    decimal = Choice(line, "commas are decimal", f"pass --decimal-comma {request.path}")
    try:
        joined = from_rows(list(ways[BLANKS]), BLANKS, request)
    except InputError:
        return from_rows(rows, separator, request)
    try:
        parted = from_rows(rows, separator, request)
    except InputError:
        # A matrix of two columns with a fault in it is likelier than a matrix of one.
        if request.kind == "matrix" and joined[0].values.shape[1] == 1:
            raise
        parted = []
    names = joined[0].labels[0] or ()
    # A fraction may begin with a zero, but a number seldom does.
    if any(re.fullmatch(r"0\d+", row.cells[-1]) for row in rows):
        parting = parting._replace(doubt=1)
    elif parted and (request.kind != "vector" or len(set(names)) < len(names)):
        decimal = decimal._replace(doubt=1)
    return [
        replace(table, choices=(choice, *table.choices))
        for choice, tables in ((parting, parted), (decimal, joined))
        for table in tables
    ]


def from_rows(rows: list[Row], separator: str, request: Request) -> list[Table]:
    # A table may stand some columns to the right of its title.
    wide = [row for row in rows if sum(map(bool, row.cells)) > 1] or rows[-1:]
    margin = min((next(k for k, c in enumerate(row.cells) if c) for row in wide), default=0)
    if margin:
        rows = [row._replace(cells=row.cells[margin:] or row.cells[-1:]) for row in rows]
    if request.kind == "groups":
        return groupings([row for row in rows if not row.remark], separator, request)
    marks = numerals.decimal_marks(rows, separator, request)
    tables = survivors(
        partial(_tables, frame, mark, choices, request)
        for frame in frames(rows, separator, request)
        for mark, choices in marks
    )
    notes = (f"{request.path}: skipped {margin} empty column(s).",) if margin else ()
    return [replace(table, notes=notes + table.notes) for table in tables]


def shaped(table: Table) -> list[Table]:
    """The table as the kind that was asked for: a row of weights becomes a column."""
    request, (m, n) = table.request, table.values.shape
    if request.kind == "points" and m == 1 < n and table.labels[1] is None:
        remedy, line = "write them one a row", table.line(0)
        one = Choice(line, "it is one point", "give its coordinates a header", usual=True)
        many = Choice(line, f"it is {n} points on a line", remedy, 1)
        return [
            replace(table, choices=(*table.choices, one)),
            replace(table.transposed(), choices=(*table.choices, many)),
        ]
    if request.kind in ("matrix", "points") or n == 1:
        return [table]
    if m == 1:
        return [table.transposed()]
    names = table.labels[1]
    remedy = f" Name the column to read, as in {request.path}:{names[-1]}." if names else ""
    raise request.error(
        table.line(0), f"it holds {m} × {n} numbers where one row or one column is needed.{remedy}"
    )


def _tables(frame: Frame, mark: str, choices: tuple[Choice, ...], request: Request) -> list[Table]:
    body, notes = frame.body, []
    names = None if frame.header is None else frame.header.cells
    columns, wordy = range(int(frame.indexed), len(body[0].cells)), [0] * frame.indexed
    if names is not None:
        wordy += [j for j in columns if _is_wordy(body, j)]
    data = (
        selected(frame.header, request) if request.selection else sorted(set(columns) - set(wordy))
    )
    data = data or list(columns)
    if titles := [row for row in frame.titles if not row.remark]:
        notes.append(f"{request.place(titles[-1].line)}: skipped {len(titles)} line(s) of text.")
    row_labels = None
    if wordy:
        # Row numbers, as R and pandas add them, give way to a column of names.
        chosen = next((j for j in wordy if not body[0].cells[j].isdecimal()), wordy[0])
        row_labels = unguarded(row.cells[chosen] for row in body)
        if names and not request.selection:
            ignored = [names[j] for j in wordy if j not in (0, chosen)]
            notes += [f"{request.path}: ignored the text column {name!r}." for name in ignored]
            _refuse_pairs(frame, request, len(data) == 1 and bool(ignored))
    elif names and not request.selection:
        _refuse_pairs(frame, request, False)
    values = np.array([numerals.numbers([row.cells[j] for j in data], mark) for row in body])
    for i, k in np.argwhere(np.isnan(values))[:1]:
        raise request.error(body[i].line, _fault(frame, i, data[k], mark, request))
    labels = row_labels, None if names is None else unguarded(names[j] for j in data)
    lines = tuple(row.line for row in body)
    table = Table(request, values, labels, lines, frame.choices + choices, tuple(notes))
    return shaped(_checked_for_totals(table, frame))


def _is_wordy(body: list[Row], j: int) -> bool:
    """Whether a column holds words, rather than numbers of which some are mistyped."""
    words = any(numerals.is_text(row.cells[j]) for row in body[:: len(body) // 20 + 1])
    return words and not any(
        numerals.is_number(row.cells[j]) or re.match(r"\W*\d", row.cells[j]) for row in body
    )


def _refuse_pairs(frame: Frame, request: Request, two_labels: bool) -> None:
    assert frame.header is not None
    names = tuple(name.lower() for name in frame.header.cells if name)
    if request.kind == "matrix" and (two_labels or (len(names) == 3 and names[:2] in PAIR_NAMES)):
        raise request.error(
            frame.header.line,
            "it is a list of pairs. Pivot it to a matrix with one row for each source.",
        )


def _checked_for_totals(table: Table, frame: Frame) -> Table:
    """The table itself, once it is clear that its last row and column are not sums."""
    request, values = table.request, table.values
    for labels, row in zip(table.labels, (frame.body[-1], frame.header), strict=True):
        if row and labels and len(labels) > 1 and TOTAL.fullmatch(labels[-1].rstrip(":")):
            raise request.error(
                row.line, f"{labels[-1]!r} looks like a sum of the others. Remove or rename it."
            )
    with np.errstate(all="ignore"):
        sums = values[:-1].sum(axis=0)
        if min(values.shape) > 2 and sums.all() and np.allclose(sums, values[-1], atol=0):
            note = f"{request.place(table.line(-1))}: read as data, though it sums the rows above."
            return replace(table, notes=(*table.notes, note)) if np.isfinite(sums).all() else table
    return table


def _fault(frame: Frame, i: int, j: int, mark: str, request: Request) -> str:
    cell = frame.body[i].cells[j]
    if numerals.is_number(cell):
        return (
            f"cell {j + 1} is {cell!r}, but the file is read with a decimal "
            f"{numerals.MARKS[mark]}. Write all its numbers in one way."
        )
    remedy = "Write a plain number" + (", or Inf to forbid a pair." * ("cost" in request.names))
    remedy = remedy.rstrip(".") + "."
    if i == 0 and frame.header is None:
        remedy += f" If this row is a header, pass --header {request.path}."
    if j == 0:
        remedy += f" If this column holds labels, pass --index {request.path}."
    return f"cell {j + 1} is {f'{cell[:40]!r}, not a number' if cell else 'empty'}. {remedy}"
