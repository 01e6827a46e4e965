"""From rows of cells, in a text file or a sheet, to every table that they could mean."""

from __future__ import annotations

import re
from functools import partial
from itertools import zip_longest

import numpy as np

from otmodel.files.tables import layouts
from otmodel.files.tables.frames import Frame, Framing
from otmodel.files.tables.ledger import selected
from otmodel.files.tables.numerals import decimal_marks, is_number, is_text
from otmodel.files.tables.table import Choice, Request, Table, survivors
from otmodel.files.tables.text import BLANKS, Row, labels_in, splittings
from otmodel.files.tables.vocabulary import is_corner
from otmodel.model.errors import InputError


def from_text(text: str, request: Request) -> list[Table]:
    if len(re.findall("^# name: ", text, re.MULTILINE)) > 1:
        raise request.error(None, "it holds several variables as Octave's text. Use save -v7.")
    ways = splittings(text, request)
    rows = list(ways[separator := next(iter(ways))])
    if len(ways) == 1:
        return from_rows(rows, separator, request)
    # 0,5 is two numbers or one.
    line = next((row.line for row in rows if re.search(r"\d,\d", row.text)), None)
    parting = Choice(line, "commas part cells", "decimal-point", usual=True)
    decimal = Choice(line, "commas are decimal", "decimal-comma")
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
        parting = parting._replace(unlikely=1)
    elif parted and (request.kind != "vector" or len(set(names)) < len(names)):
        decimal = decimal._replace(unlikely=1)
    return [t.assuming(parting) for t in parted] + [t.assuming(decimal) for t in joined]


def from_rows(rows: list[Row], separator: str, request: Request) -> list[Table]:
    # A table may stand some columns to the right of its title.
    wide = [row for row in rows if sum(map(bool, row.cells)) > 1] or rows[-1:]
    if margin := min((next(k for k, c in enumerate(row.cells) if c) for row in wide), default=0):
        rows = [row._replace(cells=row.cells[margin:] or row.cells[-1:]) for row in rows]
    skipped = [row.line for row in rows if row.remark + row.cells[0] in request.skip]
    # A header begins with the name of a column, and so does not go with it.
    skipped = [row.line for row in rows if row.line in skipped and not _heads(row, rows)]
    rows = [row for row in rows if row.line not in skipped]
    notes = [f"{request.unit} {line}: skipped" for line in skipped]
    notes += [f"{margin} empty column(s) at the left"] * bool(margin)
    if request.kind == "groups":
        return _groupings([row for row in rows if not row.remark], separator, request)
    ways = [partial(_framed, way, separator, request, *c) for way, c in _uncommented(rows, request)]
    return [table.noting(*notes) for table in survivors(ways)]


def from_frame(frame: Frame, separator: str, request: Request) -> list[Table]:
    def attempt(mark: str, choices: tuple[Choice, ...]) -> list[Table]:
        return [t.assuming(*frame.choices, *choices) for t in layouts.tables(frame, mark, request)]

    marks = decimal_marks(frame.body, int(frame.indexed), separator, request)
    return survivors(partial(attempt, *mark) for mark in marks)


def _heads(row: Row, rows: list[Row]) -> bool:
    if len(row.cells) < max(2, len(rows[-1].cells)) or any(map(is_number, row.cells)):
        return False
    return all(len(above.cells) < len(row.cells) for above in rows if above.line < row.line)


def _framed(rows: list[Row], separator: str, request: Request, *choices: Choice) -> list[Table]:
    frames = Framing(rows, separator, request).frames()
    found = survivors(partial(from_frame, frame, separator, request) for frame in frames)
    return [table.assuming(*choices) for table in found]


def _uncommented(rows: list[Row], request: Request) -> list[tuple[list[Row], tuple[Choice, ...]]]:
    """The rows as they are, and with those comments as data that could be rows labelled "# 1"."""
    if not any(row.remark for row in rows):
        return [(rows, ())]
    numeric = [row for row in rows if len(row.cells) > 1 and any(map(is_number, row.cells[1:]))]
    plain = [row for row in numeric if not row.remark]
    counts = {sum(map(is_number, row.cells[1:])) for row in (plain[-3:] or numeric)}
    widths = {len(row.cells) for row in plain}
    # A commented header has words where the data has numbers.
    wordy = any(is_text(row.cells[1]) for row in plain[-3:])
    marked = {
        row.line: row._replace(cells=[row.remark + row.cells[0], *row.cells[1:]], remark="")
        for row in numeric
        if row.remark and (len(row.cells) in widths or sum(map(is_number, row.cells[1:])) in counts)
        if wordy or is_number(row.cells[0]) or not is_text(row.cells[1])
    }
    named = all(is_text(row.cells[0]) for row in plain if row.cells[0])
    headed = any(row.cells[1:] and is_corner(row.cells[0]) for row in rows[:3] if not row.remark)
    if not (marked and (named or headed)):
        return [(rows, ())]
    labelled, first = [marked.get(row.line, row) for row in rows], next(iter(marked.values()))
    # A row that was commented out would begin with a label like the others, not with a number.
    numbered = all(is_number(row.cells[0]) for row in rows if row.line in marked)
    if numbered or not plain or "index" in request.hints or first.cells[0] in request.keep:
        return [(labelled, ())]
    name = first.cells[0]
    comment = Choice(first.line, "this line is a comment", f"skip {name!r}", usual=True)
    label = Choice(first.line, f"{name!r} is a label", "index", usual=True)
    return [(rows, (comment,)), (labelled, (label,))]


def _groupings(rows: list[Row], separator: str, request: Request) -> list[Table]:
    """Group names are text, so only their count can tell whether the first is a header."""
    if not rows:
        raise request.error(None, "the file is empty. Give one group for each source.")
    if separator == BLANKS and len(rows) > 1 and not rows[-1].text.startswith('"'):
        if len({row.cells[0] for row in rows}) == len(rows) and len(rows[-1].cells) > 1:
            raise request.error(
                rows[-1].line,
                "this is one name, or a label and a name. Put quotes around the names, or commas "
                "after the labels.",
            )
        rows = [row._replace(cells=[" ".join(row.cells)]) for row in rows]
    first, width = rows[0], len(rows[-1].cells)
    if request.selection:
        return [_grouping(rows[1:] or rows, selected(first, request)[0], request)]
    if len(rows) < width and len(rows) <= 2:
        columns = zip_longest(*(row.cells for row in rows), fillvalue="")
        return [_grouping([Row(first.line, list(c)) for c in columns], len(rows) - 1, request)]
    # A header names no group that comes again.
    headed = len(rows) > 1 and all(row.cells[-1] != first.cells[-1] for row in rows[1:])
    starts = [1] if len(first.cells) != width else [0, 1] if headed else [0]
    return [_grouping(rows[start:], width - 1, request) for start in starts]


def _grouping(rows: list[Row], column: int, request: Request) -> Table:
    for row in rows:
        if len(row.cells) != len(rows[-1].cells) or not any(row.cells[column : column + 1]):
            raise request.error(row.line, "a cell is missing. Give each source one group.")
    labels = labels_in(row.cells[0] for row in rows) if column else None
    # Among several columns, a first one of numbers is more likely a coordinate.
    if request.selection and not any(map(is_text, labels or ())):
        labels = None
    groups = np.array([row.cells[column] for row in rows])[:, None]
    lines = tuple(row.line for row in rows)
    return Table(request, groups, (labels, None), lines, account=(f"column {column + 1}: groups",))
