"""Telling a table's data from what frames it: titles, a header and row labels.

Text is easy to tell. Numbers are not: 0, 1, 2 is what pandas writes above a matrix, and also a
row of distances. There each possibility is returned, for the other files' sizes to choose from.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from otmodel.files.tables import vocabulary as words
from otmodel.files.tables.numerals import (
    BIG_M,
    are_identifiers,
    counts_from,
    is_number,
    is_text,
    mostly_text,
)
from otmodel.files.tables.table import Choice, Request
from otmodel.files.tables.text import BLANKS, Row
from otmodel.files.tables.vocabulary import CORNER, alike, is_corner, means, mentions

#: So many numbers in counting order are as likely to be labels as data.
TELLING_COUNT = 3
MARGINS = f"{words.WEIGHTS} {words.SUMMARY}"
#: Whether a row or a column holds labels, for each way to read it.
Answers = list[tuple[bool, tuple[Choice, ...]]]
YES: Answers = [(True, ())]
NO: Answers = [(False, ())]


class Frame(NamedTuple):
    """`body` is a rectangle that holds the data, and first the labels if it is `indexed`."""

    header: Row | None
    body: list[Row]
    indexed: bool
    titles: tuple[Row, ...] = ()
    choices: tuple[Choice, ...] = ()


class Framing:
    def __init__(self, rows: list[Row], separator: str, request: Request):
        self.request, self.separator = request, separator
        numeric = [r for r in rows if not r.remark and any(map(is_number, r.cells))]
        if not numeric:
            line = rows[-1].line if rows else None
            found = f": {rows[-1].cells[-1][:40]!r} is not one" if rows else ""
            raise request.error(line, f"the file holds no numbers{found}. Export it again.")
        self.width = Counter(len(row.cells) for row in reversed(numeric)).most_common(1)[0][0]
        self.model = next(row for row in reversed(numeric) if len(row.cells) == self.width)
        self.labelled = self.width > 1 and mostly_text([r.cells[0] for r in numeric if r.cells[0]])
        start = next((k for k, row in enumerate(rows) if not self._is_preamble(row)), None)
        above = rows[: rows.index(numeric[0]) if start is None else start]
        self.named = self._named_header(above)
        # What stands below the header is data, unless it gives units.
        end = self.named.line if self.named else rows[len(above)].line
        self.titles = [r for r in above if r.line <= end or r.remark or self._gives_units(r)]
        self.body = [r for r in above if r not in self.titles] + rows[len(above) :]
        self.titles += [row for row in self.body if row.remark]
        self.body = [row for row in self.body if not row.remark]
        while len(self.body) > 1 and self._is_footnote(*self.body[-2:]):
            self.titles.append(self.body.pop())
        if self.named is not None:
            while self.labelled and self.body[1:] and self._gives_units(self.body[0]):
                self.titles.append(self.body.pop(0))
            # A short header lacks the corner, unless it is the last column that has no name.
            ended = self.named.text.endswith(separator) and not self.model.text.endswith(separator)
            if len(self.named.cells) < self.width and (
                ended or not (self.labelled or is_number(self.model.cells[-1]))
            ):
                self.named.cells.append("")
            self.width = max(self.width, len(self.named.cells))

    def frames(self) -> Iterator[Frame]:
        """Each way to frame the rows, the plainest first."""
        full = self.named is not None and len(self.named.cells) == self.width
        for numbered, header_choice in NO if full else self._numbered_header():
            header, body = (self.body[0], self.body[1:]) if numbered else (self.named, self.body)
            body = list(map(self._filled, body))
            for indexed, index_choice in self._index(header, body):
                # Programs that number both rows and columns leave the corner empty.
                if numbered and indexed and header_choice and index_choice:
                    continue
                used = header
                if header is not None and len(header.cells) < self.width:
                    used = header._replace(cells=["", *header.cells]) if indexed else None
                if (
                    used is None
                    and header is not None
                    and index_choice
                    and not self._is_prose(header)
                    and header.cells[1:]
                ):
                    continue
                titles = tuple(row for row in self.titles if not (used and row is header))
                for row in titles:
                    self._require_title(row, used is None and row.line + 1 == body[0].line)
                yield Frame(used, body, indexed, titles, header_choice + index_choice)

    def _is_wordy(self, row: Row) -> bool:
        first, *rest = row.cells
        if is_number(first):
            return len(rest) > 1 and all(map(is_text, rest))
        if not any(map(is_number, rest)):
            if (
                self.labelled
                and rest
                and not is_corner(first)
                and all(c[:1].isdigit() for c in rest)
            ):
                return (
                    not alike([first, self.model.cells[0]])
                    and len({c.split()[-1] for c in rest}) > 1
                )
            filled = list(filter(None, rest))
            return mostly_text(filled) or (is_text(first) and not (rest and self.labelled))
        # Some names are numbers, or else this is data with words in it.
        pairs = zip(rest, self.model.cells[1:], strict=False)
        names = [cell for cell, below in pairs if is_text(cell) and not is_text(below)]
        if names and (is_corner(first) or any(means(name, MARGINS) for name in names)):
            return True
        if not self.labelled:
            return bool(names) and (mostly_text(rest) or (is_text(first) and is_text(rest[0])))
        return 2 * len(set(names)) > len(rest) and not alike([first, self.model.cells[0]])

    def _is_preamble(self, row: Row) -> bool:
        misfit = len(row.cells) != self.width and is_text(row.cells[0])
        return bool(row.remark) or misfit or self._is_wordy(row)

    def _is_prose(self, row: Row) -> bool:
        return bool(row.remark) or self.separator == BLANKS or ", " in row.text

    def _is_footnote(self, above: Row, row: Row) -> bool:
        apart = row.line > above.line + 1 or re.match(r"\*|\w+: ", row.cells[0])
        return bool(apart) and len(row.cells) == 1 < self.width and " " in row.cells[0]

    def _gives_units(self, row: Row) -> bool:
        first = row.cells[0]
        unnamed = is_corner(first) or re.match(r"[-(\[]|(?i:units?|text|str\w*)$", first)
        data = any(is_number(cell) or cell == BIG_M for cell in row.cells)
        return not data and bool(unnamed or (not self.labelled and len(row.cells) == self.width))

    def _named_header(self, above: list[Row]) -> Row | None:
        """The row of names that is as wide as the data. R leaves out the corner."""

        def fits(row: Row) -> bool:
            if len(row.cells) < self.width:
                return len(row.cells) == self.width - 1 and row is above[-1] and row.cells[0] != ""
            # The last columns may be mostly empty.
            return len(row.cells) == self.width or not self._is_prose(row)

        def merit(row: Row) -> tuple[int, ...]:
            # A row of units or of group names repeats itself, and has no name that we know.
            first, distinct = row.cells[0], len(set(row.cells))
            data = self.labelled and alike([first, self.model.cells[0]])
            known = sum(bool(words.coordinate(c)) or mentions(c, MARGINS) for c in row.cells[1:])
            whole = distinct == len(row.cells) >= self.width
            return not row.remark, not data, whole, is_corner(first) + known, distinct

        rows = [row for row in reversed(above) if not (row.remark and self.separator == BLANKS)]
        return max(filter(fits, filter(self._is_wordy, rows)), key=merit, default=None)

    def _filled(self, row: Row) -> Row:
        """The row with the empty cells at its end, if they were written or belong to a margin."""
        missing = self.width - len(row.cells)
        written = not row.text or row.text.rstrip('" ').endswith(self.separator)
        if missing < 0 or (missing and not (written or mentions(row.cells[0], MARGINS))):
            raise self._misfit(row)
        return row._replace(cells=row.cells + [""] * missing) if missing else row

    def _misfit(self, row: Row) -> Exception:
        model = self.named if self.named and len(self.named.cells) == self.width else self.model
        remedy = f"pass --skip {row.cells[0]!r}" if is_text(row.cells[0]) else "remove it"
        return self.request.error(
            row.line,
            f"it has {len(row.cells)} cells, but {self.request.unit} {model.line} has "
            f"{self.width}. Fill in what is missing, or {remedy} if it is not part of the table.",
        )

    def _require_title(self, row: Row, adjacent: bool) -> None:
        """A row of data, or a header of another width, must not pass for a title."""
        first, *rest = row.cells
        figures = [c for c in rest if is_number(c) and not re.fullmatch(r"(19|20)\d\d", c)]
        series = bool(figures) and all(map(is_number, rest))
        if self._is_prose(row):
            data = series and (
                len(rest) > 1 or means(first, MARGINS) or (adjacent and self.labelled)
            )
        else:
            data = bool(figures or (adjacent and rest))
        if data and not row.remark:
            raise self._misfit(row)

    def _numbered_header(self) -> Answers:
        """Whether the first row of numbers is a header."""
        hints, (first, *rest) = self.request.hints, self.body
        if "no-header" in hints or not rest:
            return NO
        corner, *names = first.cells
        column, data = [row.cells[0] for row in rest], [row.cells[1:] for row in rest]
        if len(first.cells) == self.width - 1:
            spaced = self.separator == BLANKS and counts_from(first.cells, 0, 1)
            spaced &= self.labelled or counts_from(column, 0, 1)
            return [(spaced or first.text.startswith('"') or "header" in hints, ())]
        quoted = first.text.endswith('"') and not any(row.text.endswith('"') for row in rest)
        if "header" in hints or (quoted and "," not in first.cells[-1]):
            return YES
        unlikely = None
        if names and CORNER.fullmatch(corner) and (corner or are_identifiers(names)):
            counted = counts_from(names, 0) or (len(names) > 1 and counts_from(names, 1))
            if corner or counted or self.labelled or _stand_apart(names, data, 2):
                return YES
            unlikely = 1  # A matrix whose first number is missing looks the same.
        elif is_text(corner) and len(set(names)) == len(names) > 1:
            if self.request.kind == "points" or _is_symmetric([names, *data]):
                return NO
            if (signs := _signs(corner, column, names, data)) > 1:
                return YES
            if self.labelled:
                unlikely = 0 if signs else self._unlikely(names, data)
        elif counts_from(first.cells, 0) or (
            self.request.kind == "vector" and len(rest) == 1 and counts_from(first.cells, 1)
        ):
            unlikely = self._unlikely(first.cells, [row.cells for row in rest])
        elif _stand_apart(names, data, 2):
            unlikely = 0
        return _either("header", first.line, "this row is", unlikely)

    def _index(self, header: Row | None, body: list[Row]) -> Answers:
        """Whether the first column holds labels."""
        request, column = self.request, [row.cells[0] for row in body]
        if "no-index" in request.hints or self.width == 1:
            return NO
        names = header.cells if header is not None and len(header.cells) == self.width else None
        quoted = all(row.text.startswith('"') and not row.text.endswith('"') for row in body)
        quoted &= not any("," in cell for cell in column)
        named = names is not None and CORNER.fullmatch(names[0])
        if names and request.kind == "points" and means(names[1], "col column"):
            named = False  # A pixel's row is a coordinate.
        if "index" in request.hints or mostly_text(column) or quoted or named:
            return YES
        column = [cell for cell in column if not mentions(cell, MARGINS)]
        if len(column) < 2 or not are_identifiers(column):
            return NO
        if request.kind == "matrix" and _is_symmetric([row.cells for row in body]):
            return NO
        if self.width == 2 and mostly_text([row.cells[1] for row in body]):
            return NO
        counted, rest = counts_from(column, 0, 1), [row.cells[1:] for row in body]
        unlikely = None
        if names is not None:
            if mentions(names[0], words.WEIGHTS) or names[0] in ",".join(request.selection).split(
                ","
            ):
                return NO
            if names[0] in request.skip or request.claimants(names[0]):
                return NO
            paired = request.kind == "vector" and self.width == 2
            signs = 2 * _titles(names[0], names[1:], f"{words.PLACE} {words.IDENTIFIER}")
            if request.kind == "matrix":
                signs = _signs(names[0], names[1:], column, rest) * (
                    not means(names[0], words.COST) or counted
                )
            if signs > 1 or len(column) < len(body) or (paired and (counted or not alike(names))):
                return YES
            if request.selection:
                unlikely = None if counted else 1
            elif paired:
                unlikely = 1
            elif not alike(names[:2]) and (names[0] == "X" or not words.coordinate(names[0])):
                signs += counted and request.kind == "matrix" and names[0] != "X"
                unlikely = 0 if signs or self._unlikely(column, rest) == 0 else 1
        elif request.kind == "vector" and self.width == 2:
            unlikely = 0 if counted else 1
        elif header is not None and counted and counts_from(header.cells, 0, 1):
            return YES
        elif counts_from(column, 0) or (counted and (header or len(column) >= TELLING_COUNT)):
            unlikely = self._unlikely(column, rest)
        elif request.kind == "matrix" and _stand_apart(column, rest, 2):
            unlikely = 0
        return _either("index", body[0].line, "the first column is", unlikely)

    def _unlikely(self, cells: list[str], rest: list[list[str]]) -> int | None:
        """How unlikely these numbers are to be labels; `None` if they are surely data."""
        counted, size = counts_from(cells, 0, 1), min(len(self.body), self.width)
        corner = [row.cells[:size] for row in self.body[:size]]
        if not are_identifiers(cells):
            return None
        if size > 1 and _is_symmetric(corner):
            return None if len(self.body) == self.width else 1
        if not any(cell.lstrip("-").isdecimal() for row in rest for cell in row):
            return 0 if counted or len(cells) >= TELLING_COUNT else 1
        if counted and self.request.kind != "vector":
            return int(len(cells) < TELLING_COUNT or self.request.kind == "points")
        return 0 if counted else None


def _titles(corner: str, peers: list[str], kinds: str) -> bool:
    """Whether `corner` is the name of a kind, such as "warehouse", and its peers are not."""
    return means(corner, kinds) and not any(means(p, kinds) or alike([corner, p]) for p in peers)


def _signs(corner: str, peers: list[str], cells: list[str], data: list[list[str]]) -> int:
    """How many signs there are that `cells`, which follow `corner`, are labels: 2 are enough."""
    if alike([corner, peers[0]]):
        return 0
    peers = [peer for peer in peers if not means(peer, MARGINS)] or peers
    odd = len(peers) > 1 and alike(peers) and corner.replace(" ", "").isalpha()
    titled = _titles(corner, peers, f"{words.PLACE} {words.IDENTIFIER} {words.COST}")
    named = (titled or odd) and (are_identifiers(cells) or (titled and cells == sorted(cells)))
    return named + (_stand_apart(cells, data, 1) or (named and counts_from(cells, 0, 1)))


def _is_symmetric(rows: list[list[str]]) -> bool:
    """As the distances between the same places are. No header mirrors the first column."""
    return len(rows) == len(rows[0]) and all(
        map(list.__eq__, rows, map(list, zip(*rows, strict=False)))
    )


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
