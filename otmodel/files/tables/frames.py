"""Telling a table's data from what frames it: titles, a header, units and row labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from otmodel.files.tables.numbering import NO, is_header, is_index
from otmodel.files.tables.numerals import BIG_M, is_number, is_text, mostly_text
from otmodel.files.tables.table import Choice, Request
from otmodel.files.tables.text import BLANKS, Row
from otmodel.files.tables.vocabulary import (
    CORNER,
    MARGINS,
    alike,
    coordinate,
    is_corner,
    means,
    mentions,
)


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
            ended |= not (self.labelled or is_number(self.model.cells[-1]))
            if ended and len(self.named.cells) < self.width:
                self.named = self.named._replace(cells=[*self.named.cells, ""])
            self.width = max(self.width, len(self.named.cells))

    def frames(self) -> Iterator[Frame]:
        """Each way to frame the rows, the plainest first."""
        spaced, answers = self.separator == BLANKS, NO
        if self.named is None or len(self.named.cells) < self.width:
            answers = is_header(self.body, self.width, self.labelled, spaced, self.request)
        for numbered, header_choice in answers:
            header, body = (self.body[0], self.body[1:]) if numbered else (self.named, self.body)
            body = list(map(self._filled, body))
            for indexed, index_choice in is_index(header, body, self.request):
                # Programs that number both rows and columns leave the corner empty.
                if numbered and indexed and header_choice and index_choice:
                    continue
                used = header
                if header is not None and len(header.cells) < self.width:
                    # Without row labels it could only be a title.
                    if index_choice and not (indexed or self._is_prose(header)) and self.width > 2:
                        continue
                    used = header._replace(cells=["", *header.cells]) if indexed else None
                titles = tuple(row for row in self.titles if not used or row.line != used.line)
                for row in titles:
                    self._require_title(row, used is None and row.line + 1 == body[0].line)
                yield Frame(used, body, indexed, titles, header_choice + index_choice)

    def _is_wordy(self, row: Row) -> bool:
        first, *rest = row.cells
        if is_number(first):
            return len(rest) > 1 and all(map(is_text, rest))
        peer = alike([first, self.model.cells[0]])
        if not any(map(is_number, rest)):
            # 12 km and 9 km are data, and 10115 Berlin and 20095 Hamburg are names.
            figures = rest and all(cell[:1].isdigit() for cell in rest)
            if figures and self.labelled and not is_corner(first):
                return not peer and len({cell.split()[-1] for cell in rest}) > 1
            filled = list(filter(None, rest))
            return mostly_text(filled) or (is_text(first) and not (rest and self.labelled))
        # Some names are numbers, or else this is data with words in it.
        pairs = zip(rest, self.model.cells[1:], strict=False)
        names = [cell for cell, below in pairs if is_text(cell) and not is_text(below)]
        if names and (is_corner(first) or any(means(name, MARGINS) for name in names)):
            return True
        if not self.labelled:
            return bool(names) and (mostly_text(rest) or (is_text(first) and is_text(rest[0])))
        return 2 * len(set(names)) > len(rest) and not peer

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
        unnamed = CORNER.fullmatch(first) or re.match(r"[-(\[]|(?i:units?|text|string)$", first)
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
            known = sum(bool(coordinate(c)) or mentions(c, MARGINS) for c in row.cells[1:])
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
            data = series and (rest[1:] or means(first, MARGINS) or (adjacent and self.labelled))
        else:
            data = figures or (adjacent and rest)
        if data and not row.remark:
            raise self._misfit(row)
