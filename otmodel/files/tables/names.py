"""The text in a table: labels, the columns that a user names, and lists of groups."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import zip_longest

import numpy as np

from otmodel.files.tables.numerals import is_text
from otmodel.files.tables.table import Labels, Request, Table
from otmodel.files.tables.text import BLANKS, Row

#: A spreadsheet runs a cell that begins so, even in quotes, unless an apostrophe comes first.
FORMULA = r"(?='*[-=+@])"


def guarded(label: str) -> str:
    return re.sub(f"^{FORMULA}", "'", label)


def unguarded(cells: Iterable[str]) -> Labels:
    return tuple(re.sub(f"^'{FORMULA}", "", cell) for cell in cells)


def selected(header: Row | None, request: Request) -> list[int]:
    """The places of the columns that were asked for by name."""
    names, wanted = [] if header is None else header.cells, ":".join(request.selection)
    parts = [wanted] if wanted in names else wanted.split(",")
    for name in parts:
        if names.count(name) != 1:
            known = f"Its columns are {', '.join(names[:20])}." if names else "It has no header."
            line = None if header is None else header.line
            raise request.error(line, f"there is no single column {name!r}. {known}")
    return [names.index(name) for name in parts]


def groupings(rows: list[Row], separator: str, request: Request) -> list[Table]:
    """Group names are text, so only their count can tell whether the first is a header."""
    if not rows:
        raise request.error(None, "the file is empty. Give one group for each source.")
    if separator == BLANKS and len(rows) > 1 and not rows[-1].text.startswith('"'):
        rows = _unsplit(rows, request)
    first, width = rows[0], len(rows[-1].cells)
    if not request.selection and width > len(rows) and len(rows) <= 2:
        rows = [
            Row(rows[-1].line, list(cells))
            for cells in zip_longest(*(row.cells for row in rows), fillvalue="")
        ]
        return [_grouping(rows, len(rows[0].cells) - 1, request)]
    if request.selection:
        return [_grouping(rows[1:] or rows, selected(first, request)[0], request)]
    # A header names no group that comes again.
    headed = len(rows) > 1 and all(row.cells[-1] != first.cells[-1] for row in rows[1:])
    starts = [1] if len(first.cells) != width else [0, 1] if headed else [0]
    return [_grouping(rows[start:], width - 1, request) for start in starts]


def _unsplit(rows: list[Row], request: Request) -> list[Row]:
    """Rows as single names such as "red fox", unless their first words could be labels."""
    if len({row.cells[0] for row in rows}) == len(rows) and len(rows[-1].cells) > 1:
        raise request.error(
            rows[-1].line,
            "this is one name, or a label and a name. Put quotes around the names, or commas "
            "after the labels.",
        )
    return [row._replace(cells=[" ".join(row.cells)]) for row in rows]


def _grouping(rows: list[Row], column: int, request: Request) -> Table:
    for row in rows:
        if len(row.cells) != len(rows[-1].cells) or not any(row.cells[column : column + 1]):
            raise request.error(row.line, "a cell is missing. Give each source one group.")
    labels = unguarded(row.cells[0] for row in rows) if column else None
    # Among several columns, a first one of numbers is more likely a coordinate.
    if request.selection and not any(map(is_text, labels or ())):
        labels = None
    groups = np.array([row.cells[column] for row in rows])[:, None]
    return Table(request, groups, (labels, None), tuple(row.line for row in rows))
