"""Telling a table's data from what frames it: titles, a header and row labels.

Text is easy to tell. Numbers are not: 0, 1, 2 is what pandas writes above a matrix, and also a
row of distances. There each possibility is returned, for the other files' sizes to choose from.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from otmodel.files.tables.numerals import are_identifiers, counts_from, is_number, is_text
from otmodel.files.tables.table import Choice, Request
from otmodel.files.tables.text import BLANKS, Row

#: Names of a column that holds labels, whatever they look like.
LABEL_NAMES = re.compile(
    r"|#|(.*[ _.])?(id|index|name|label)s?|idx|row(names?)?|unnamed: 0|\.\.\.1|source|target|from"
    r"|(source|from|origin)s? ?[/\\] ?\w+",
    re.IGNORECASE,
)
COORDINATE_NAMES = re.compile(r"[xyzt]|lat.*|lon.*|lng", re.IGNORECASE)
#: So many numbers in counting order are as likely to be labels as data.
TELLING_COUNT = 3


class Frame(NamedTuple):
    """`body` holds the data, and its first column the labels if it is `indexed`."""

    titles: list[Row]
    header: Row | None
    body: list[Row]
    indexed: bool
    choices: tuple[Choice, ...]


def mostly_text(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_text, cells)) > len(cells)


def frames(rows: list[Row], separator: str, request: Request) -> Iterator[Frame]:
    """Each way to frame the rows, the plainest first."""
    return _Framing(rows, separator, request).frames()


class _Framing:
    def __init__(self, rows: list[Row], separator: str, request: Request):
        self.request, self.separator = request, separator
        numeric = [r for r in rows if not r.remark and any(map(is_number, r.cells))]
        if not numeric:
            line = rows[-1].line if rows else None
            found = f": {rows[-1].cells[-1][:40]!r} is not one" if rows else ""
            raise request.error(line, f"the file holds no numbers{found}. Export it again.")
        self.width = Counter(len(row.cells) for row in reversed(numeric)).most_common(1)[0][0]
        self.labelled = self.width > 1 and mostly_text([row.cells[0] for row in numeric])
        start = next((k for k, row in enumerate(rows) if not self._is_preamble(row)), None)
        start = rows.index(numeric[0]) if start is None else start
        self.above, self.body = rows[:start], [row for row in rows[start:] if not row.remark]

    def frames(self) -> Iterator[Frame]:
        named = self._named_header()
        full = named is not None and len(named.cells) == self.width
        for numbered, header_choice in [(False, ())] if full else self._numbered_header():
            header, body = (self.body[0], self.body[1:]) if numbered else (named, self.body)
            self._require_rectangle(body, header)
            for indexed, index_choice in self._index(header, body):
                # Programs that number both rows and columns leave the corner empty.
                if numbered and indexed and header_choice and index_choice:
                    continue
                used = header
                if header is not None and len(header.cells) < self.width:
                    used = header._replace(cells=["", *header.cells]) if indexed else None
                titles = [row for row in self.above if not (used and row is header)]
                yield Frame(titles, used, body, indexed, header_choice + index_choice)

    def _is_wordy(self, row: Row) -> bool:
        first, *rest = row.cells
        if is_number(first):
            return len(rest) > 1 and all(map(is_text, rest))
        leads = is_text(first) and (not rest or (is_text(rest[0]) and not self.labelled))
        return leads or mostly_text(rest)

    def _is_preamble(self, row: Row) -> bool:
        misfit = len(row.cells) != self.width and is_text(row.cells[0])
        return row.remark or misfit or self._is_wordy(row)

    def _named_header(self) -> Row | None:
        """The last row of names that is as wide as the data. R leaves out the corner."""
        fitting = [
            row
            for row in self.above
            if self._is_wordy(row) and not (row.remark and self.separator == BLANKS)
            if len(row.cells) == self.width
            or (len(row.cells) == self.width - 1 and row is self.above[-1])
        ]
        # A row of units or of group names repeats itself.
        return max(
            reversed(fitting),
            key=lambda row: (not row.remark, len(set(row.cells))),
            default=None,
        )

    def _require_rectangle(self, body: list[Row], header: Row | None) -> None:
        # What stands between the header and the data is data, however few cells it has.
        below = [] if header is None else [row for row in self.above if row.line > header.line]
        suspects = [row for row in below if not row.remark] + body
        if self.above and header is None and self.above[-1].line + 1 == body[0].line:
            last = self.above[-1]
            prose = last.remark or self.separator == BLANKS or ", " in last.text
            # A short row of data, or a header of another width, must not pass for a title.
            data = self.labelled and all(map(is_number, last.cells[1:])) and not last.remark
            if len(last.cells) > 1 and (data or not prose):
                suspects.insert(0, last)
        for row in suspects:
            if len(row.cells) != self.width:
                model = next((r.line for r in body if len(r.cells) == self.width), body[0].line)
                raise self.request.error(
                    row.line,
                    f"it has {len(row.cells)} cells, but line {model} has {self.width}. Fill in "
                    "what is missing, or remove what is not part of the table.",
                )

    def _numbered_header(self) -> list[tuple[bool, tuple[Choice, ...]]]:
        """Whether the first row of numbers is a header."""
        hints, (first, *rest) = self.request.hints, self.body
        if "no-header" in hints or not rest:
            return [(False, ())]
        corner, *names = first.cells
        if len(first.cells) == self.width - 1:
            spaced = self.separator == BLANKS and counts_from(first.cells, 0, 1)
            spaced &= self.labelled or counts_from([row.cells[0] for row in rest], 0, 1)
            return [(spaced or first.text.startswith('"') or "header" in hints, ())]
        quoted = first.text.endswith('"') and not any(row.text.endswith('"') for row in rest)
        if "header" in hints or (quoted and "," not in first.cells[-1]):
            return [(True, ())]
        doubt = None
        if names and LABEL_NAMES.fullmatch(corner) and (corner or are_identifiers(names)):
            counted = counts_from(names, 0) or (len(names) > 1 and counts_from(names, 1))
            if corner or counted or self.labelled:
                return [(True, ())]
            # A matrix whose first number is missing looks the same.
            return self._either("header", first.line, "this row is", 1)
        if self.labelled and len(names) > 1 and are_identifiers(names):
            doubt = self._doubt(names, [row.cells[1:] for row in rest])
        elif counts_from(first.cells, 0) or (
            self.request.kind == "vector" and len(rest) == 1 and counts_from(first.cells, 1)
        ):
            doubt = self._doubt(first.cells, [row.cells for row in rest])
        return self._either("header", first.line, "this row is", doubt)

    def _index(self, header: Row | None, body: list[Row]) -> list[tuple[bool, tuple[Choice, ...]]]:
        """Whether the first column holds labels."""
        hints, column = self.request.hints, [row.cells[0] for row in body]
        if "no-index" in hints or self.width == 1:
            return [(False, ())]
        names = header.cells if header is not None and len(header.cells) == self.width else None
        quoted = all(row.text.startswith('"') and not row.text.endswith('"') for row in body)
        quoted &= not any("," in cell for cell in column)
        named = names is not None and LABEL_NAMES.fullmatch(names[0])
        if "index" in hints or mostly_text(column) or quoted or named:
            return [(True, ())]
        if len(body) == 1 or not are_identifiers(column) or self.request.selection:
            return [(False, ())]
        if self.width == 2 and mostly_text([row.cells[1] for row in body]):
            return [(False, ())]
        counted, rest = counts_from(column, 0, 1), [row.cells[1:] for row in body]
        doubt = None
        if self.request.kind == "vector" and self.width == 2:
            if names is not None:
                return [(True, ())]
            doubt = 0 if counted else 1
        elif names is not None:
            if not _are_siblings(names[0], names[1]):
                doubt = self._doubt(column, rest)
                doubt = 1 if doubt is None else doubt
        elif header is not None and counted:
            if counts_from(header.cells, 0, 1):
                return [(True, ())]
            doubt = self._doubt(column, rest)
        elif counts_from(column, 0) or (counted and len(column) >= TELLING_COUNT):
            doubt = self._doubt(column, rest)
        return self._either("index", body[0].line, "the first column is", doubt)

    def _doubt(self, cells: list[str], rest: list[list[str]]) -> int | None:
        """How unlikely these whole numbers are to be labels; `None` if they are surely data."""
        counted, size = counts_from(cells, 0, 1), min(len(self.body), self.width)
        corner = [row.cells[:size] for row in self.body[:size]]
        if size > 1 and all(map(list.__eq__, corner, map(list, zip(*corner, strict=False)))):
            # Distances between the same points: no header mirrors the first column.
            return None if len(self.body) == self.width else 1
        if not any(cell.lstrip("-").isdecimal() for row in rest for cell in row):
            return 0 if counted or len(cells) >= TELLING_COUNT else 1
        if counted and self.request.kind == "vector":
            return 0
        if counted:
            return int(len(cells) < TELLING_COUNT or self.request.kind == "points")
        return None

    def _either(
        self, hint: str, line: int, subject: str, doubt: int | None
    ) -> list[tuple[bool, tuple[Choice, ...]]]:
        if doubt is None:
            return [(False, ())]
        path, role = self.request.path, "a header" if hint == "header" else "an index"
        return [
            (False, (Choice(line, f"{subject} data", f"pass --no-{hint} {path}", usual=True),)),
            (True, (Choice(line, f"{subject} {role}", f"pass --{hint} {path}", doubt),)),
        ]


def _are_siblings(first: str, second: str) -> bool:
    """Whether two columns are named alike, as x and y, or V1 and V2, are."""
    if len(first) == len(second) == 1 or (first != "X" and COORDINATE_NAMES.fullmatch(first)):
        return True
    return re.sub(r"\d+", "0", first) == re.sub(r"\d+", "0", second)
