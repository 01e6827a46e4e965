"""Whether a first row or a first column of numbers holds labels.

0, 1, 2 is what pandas writes above a matrix, and also a row of distances. Where the file leaves
that open, each possibility is returned, for the other files' sizes to choose from.
"""

from __future__ import annotations

import re

from otmodel.files.tables import vocabulary as words
from otmodel.files.tables.numerals import are_identifiers, counts_from, is_text, mostly_text
from otmodel.files.tables.table import Choice, Request
from otmodel.files.tables.text import Row
from otmodel.files.tables.vocabulary import CORNER, MARGINS, alike, means, mentions

#: So many numbers in counting order are as likely to be labels as data.
TELLING_COUNT = 3
#: Whether they are labels, for each way to read them.
Answers = list[tuple[bool, tuple[Choice, ...]]]
YES: Answers = [(True, ())]
NO: Answers = [(False, ())]
KINDS = f"{words.PLACE} {words.IDENTIFIER}"


def is_header(
    body: list[Row], width: int, labelled: bool, spaced: bool, request: Request
) -> Answers:
    """Whether the first row is a header. In a `labelled` body, most rows begin with text."""
    hints, (first, *rest) = request.hints, body
    if "no-header" in hints or not rest:
        return NO
    corner, *names = first.cells
    column, data = [row.cells[0] for row in rest], [row.cells[1:] for row in rest]
    if len(first.cells) == width - 1:
        spaced &= counts_from(first.cells, 0, 1) and (labelled or counts_from(column, 0, 1))
        return [(spaced or first.text.startswith('"') or "header" in hints, ())]
    quoted = first.text.endswith('"') and not any(row.text.endswith('"') for row in rest)
    if "header" in hints or (quoted and "," not in first.cells[-1]):
        return YES
    unlikely, weights = None, request.kind == "vector" and len(rest) == 1
    if names and CORNER.fullmatch(corner) and (corner or are_identifiers(names)):
        counted = counts_from(names, 0) or (len(names) > 1 and counts_from(names, 1))
        if corner or counted or labelled or _stand_apart(names, data, 2):
            return YES
        unlikely = 1  # A matrix whose first number is missing looks the same.
    elif is_text(corner):
        if request.kind == "points" or len(set(names)) < 2 or _is_symmetric([names, *data]):
            return NO
        if (signs := _signs(corner, column, names, data, f"{KINDS} {words.COST}")) > 1:
            return YES
        if labelled:
            unlikely = 0 if signs else _unlikely(names, data, body, request)
    elif counts_from(first.cells, 0) or (weights and counts_from(first.cells, 1)):
        unlikely = _unlikely(first.cells, [row.cells for row in rest], body, request)
    elif _stand_apart(names, data, 2):
        unlikely = 0
    return _either("header", first.line, "this row is", unlikely)


def is_index(header: Row | None, body: list[Row], request: Request) -> Answers:
    """Whether the first column holds labels."""
    column, rest = [row.cells[0] for row in body], [row.cells[1:] for row in body]
    if "no-index" in request.hints or not rest[0]:
        return NO
    names = header.cells if header and len(header.cells) == len(body[0].cells) else []
    quoted = all(row.text.startswith('"') and not row.text.endswith('"') for row in body)
    quoted &= not any("," in cell for cell in column)
    pixels = names and request.kind == "points" and means(names[1], "col column")
    named = names and CORNER.fullmatch(names[0]) and not pixels
    if "index" in request.hints or mostly_text(column) or quoted or named:
        return YES
    column = [cell for cell in column if cell.isdecimal() or not mentions(cell, MARGINS)]
    if len(column) < 2 or not are_identifiers(column):
        return NO
    if request.kind == "matrix" and _is_symmetric([row.cells for row in body]):
        return NO
    if len(rest[0]) == 1 and mostly_text([cells[0] for cells in rest]):
        return NO
    counted, paired = counts_from(column, 0, 1), request.kind == "vector" and len(rest[0]) == 1
    unlikely = None
    if names:
        name, peers = names[0], names[1:]
        spoken_for = (*",".join(request.selection).split(","), *request.skip)
        if mentions(name, words.WEIGHTS) or name in spoken_for or request.claimants(name):
            return NO
        matrix = request.kind == "matrix"
        signs = (
            _signs(name, peers, column, rest, KINDS) if matrix else 2 * _titles(name, peers, KINDS)
        )
        if signs > 1 or len(column) < len(body) or (paired and (counted or not alike(names))):
            return YES
        if request.selection or paired:
            unlikely = None if counted else 1
        # R calls its column of row numbers X.
        elif not alike(names[:2]) and (name == "X" or not words.coordinate(name)):
            even = signs or (counted and matrix) or _unlikely(column, rest, body, request) == 0
            unlikely = 0 if even else 1
    elif paired:
        unlikely = 0 if counted else 1
    elif header and counted and counts_from(header.cells, 0, 1):
        return YES
    elif counts_from(column, 0) or (counted and (header or len(column) >= TELLING_COUNT)):
        unlikely = _unlikely(column, rest, body, request)
    elif request.kind == "matrix" and _stand_apart(column, rest, 2):
        unlikely = 0
    return _either("index", body[0].line, "the first column is", unlikely)


def _unlikely(
    cells: list[str], data: list[list[str]], body: list[Row], request: Request
) -> int | None:
    """How unlikely these numbers are to be labels, by their form; `None` if they are data."""
    counted, width = counts_from(cells, 0, 1), len(body[0].cells)
    if not are_identifiers(cells):
        return None
    size = min(len(body), width)
    if size > 1 and _is_symmetric([row.cells[:size] for row in body[:size]]):
        return None if len(body) == width else 1
    if not any(cell.lstrip("-").isdecimal() for row in data for cell in row):
        return 0 if counted or len(cells) >= TELLING_COUNT else 1
    if counted and request.kind != "vector":
        return int(len(cells) < TELLING_COUNT or request.kind == "points")
    return 0 if counted else None


def _titles(corner: str, peers: list[str], kinds: str) -> bool:
    """Whether `corner` is the name of a kind, such as "warehouse", and its peers are not."""
    return means(corner, kinds) and not any(means(p, kinds) or alike([corner, p]) for p in peers)


def _signs(
    corner: str, peers: list[str], cells: list[str], data: list[list[str]], kinds: str
) -> int:
    """How many signs there are that `cells`, which follow `corner`, are labels: 2 are enough."""
    if alike([corner, peers[0]]):
        return 0
    peers = [peer for peer in peers if not means(peer, MARGINS)] or peers
    odd = len(peers) > 1 and alike(peers) and corner.replace(" ", "").isalpha()
    titled = _titles(corner, peers, kinds)
    named = (titled or odd) and (are_identifiers(cells) or (titled and cells == sorted(cells)))
    return named + (_stand_apart(cells, data, 1) or (named and counts_from(cells, 0, 1)))


def _is_symmetric(rows: list[list[str]]) -> bool:
    """As the distances between the same places are. No header mirrors the first column."""
    return len(rows) == len(rows[0]) and rows == list(map(list, zip(*rows, strict=False)))


def _stand_apart(cells: list[str], data: list[list[str]], margin: int) -> bool:
    """Whether these look like years or postcodes: in a run, or `margin` digits longer than data."""
    if len(cells) < 2 or not are_identifiers(cells) or len(set(map(len, cells))) > 1:
        return False
    if not 3 <= len(cells[0]) <= 12 or all(cell.endswith("00") for cell in cells):
        return False
    longer = re.compile(rf"\W*\d{{{len(cells[0]) - margin + 1}}}")
    run = counts_from(cells, int(cells[0])) or any(cell[0] == "0" for cell in cells)
    return run or not any(longer.match(cell) for row in data for cell in row)


def _either(hint: str, line: int, subject: str, unlikely: int | None) -> Answers:
    if unlikely is None:
        return NO
    role = "a header" if hint == "header" else "an index"
    return [
        (False, (Choice(line, f"{subject} data", f"no-{hint}", usual=True),)),
        (True, (Choice(line, f"{subject} {role}", hint, unlikely),)),
    ]
