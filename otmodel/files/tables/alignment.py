"""Fitting several files together: one reading of each, with rows and columns matched by label."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from otmodel.files.tables.cells import survivors
from otmodel.files.tables.numerals import are_identifiers, counts_from
from otmodel.files.tables.table import Choice, Labels, Table
from otmodel.model.errors import InputError

#: What the rows and the columns of a table run over. A vector has rows alone.
Axes = tuple[str, ...]
#: The axis on which two files may use different names for the same things, as x and lon.
COORDINATES = "coordinates"
#: Labels that R, MATLAB, Excel and pandas make up for a table that has none.
MADE_UP = re.compile(r"(?:V|X|Var|[Cc]ol|Column ?|Row|Unnamed: |\[,?)?(\d+)(?:,?\])?")


@dataclass
class Fit:
    """Tables whose shared axes have the same length and the same order."""

    tables: dict[str, Table]
    labels: dict[str, Labels] = field(default_factory=dict)
    #: How many axes were matched by name, which confirms a reading as nothing else does.
    matches: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def choices(self) -> list[tuple[str, Choice]]:
        return [(role, choice) for role, t in self.tables.items() for choice in t.choices]

    @property
    def rank(self) -> tuple[int, int]:
        return -self.matches, sum(choice.doubt for _, choice in self.choices)

    @property
    def surprises(self) -> int:
        return sum(not choice.usual for _, choice in self.choices)


def fitted(
    readings: Mapping[str, list[Table]], axes: Mapping[str, Axes], by_label: bool = True
) -> Fit:
    """The one way in which the files fit together. The first to have labels sets the order.

    Every guess that affects the numbers is put in the notes. Two that are equally good are an
    error.
    """
    fits = survivors(
        partial(_aligned, dict(zip(readings, tables, strict=True)), axes, by_label)
        for tables in itertools.product(*readings.values())
    )
    fits.sort(key=lambda fit: (fit.rank, -fit.surprises))
    best, tied = fits[0], [fit for fit in fits[1:] if fit.rank == fits[0].rank]
    # If some file must have a numbered header, they all come from a program that writes one.
    if tied and (tied[-1].surprises == 0 or tied[0].surprises == best.surprises):
        raise _ambiguity(best, tied[-1] if tied[-1].surprises == 0 else tied[0])
    for role, choice in best.choices:
        request = best.tables[role].request
        if choice.doubt and len(readings) == 1:
            raise request.error(
                choice.line, f"it is a table only if {choice.claim}. If so, {choice.remedy}."
            )
        others = [
            other
            for fit in fits
            if fit.matches == best.matches and (role, choice) not in fit.choices
            for other in fit.tables[role].choices
            if other not in best.tables[role].choices
        ]
        if others or not choice.usual:
            otherwise = f" If {others[0].claim}, {others[0].remedy}." if others else ""
            best.notes.append(f"{request.place(choice.line)}: assumed {choice.claim}.{otherwise}")
    best.notes[:0] = [note for table in best.tables.values() for note in table.notes]
    return best


def _ambiguity(one: Fit, other: Fit) -> InputError:
    role = next(r for r in one.tables if one.tables[r].choices != other.tables[r].choices)
    mine, theirs = one.tables[role].choices, other.tables[role].choices
    differing = [choice for choice in theirs + mine if (choice in mine) != (choice in theirs)]
    first = differing[0]
    second = next((choice for choice in differing if choice in mine), first)
    return one.tables[role].request.error(
        second.line,
        f"it can be read in two ways. If {first.claim}, {first.remedy}; if {second.claim}, "
        f"{second.remedy}.",
    )


def _aligned(tables: dict[str, Table], axes: Mapping[str, Axes], by_label: bool) -> list[Fit]:
    fit = Fit(tables)
    for name in dict.fromkeys(name for role in tables for name in axes[role]):
        users = [(role, axes[role].index(name)) for role in tables if name in axes[role]]
        labelled = [(role, axis) for role, axis in users if tables[role].labels[axis]]
        if labelled:
            lead, lead_axis = labelled[0]
            for role, axis in labelled[1:] if by_label else []:
                order = _order(tables[lead], lead_axis, tables[role], axis, name != COORDINATES)
                if order is not None:
                    fit.matches += not _made_up(tables[role].labels[axis] or ())
                    tables[role] = tables[role].taken(axis, order)
            options = [tables[role].labels[axis] or () for role, axis in labelled]
            fit.labels[name] = min(options, key=_made_up)
            named = [use for use, o in zip(labelled, options, strict=True) if not _made_up(o)]
            # A labelled cost with plain weights is as expected. The reverse may be an oversight.
            if by_label and named and users[0] not in named and name != COORDINATES:
                fit.notes.append(
                    f"{tables[users[0][0]].request.path} does not name its {name}, so those of "
                    f"{tables[named[0][0]].request.path} are matched to them by position."
                )
        for role, axis in users[1:]:
            _require_size(tables[users[0][0]], users[0][1], tables[role], axis, name)
    return [fit]


def _require_size(lead: Table, lead_axis: int, table: Table, axis: int, name: str) -> None:
    wanted, size = lead.values.shape[lead_axis], table.values.shape[axis]
    if size == wanted:
        return
    remedy = "If a row or a column of numbers is really labels, pass --header or --index FILE."
    if name != COORDINATES and size == lead.values.shape[1 - lead_axis]:
        remedy = f"Is an entry missing, or a matrix transposed? {remedy}"
    lines = f" (lines {table.lines[0]} to {table.lines[-1]})" if table.lines else ""
    raise table.request.error(
        None,
        f"it has {size} {name}{lines}, but {lead.request.path} is "
        f"{' × '.join(map(str, lead.values.shape))} and so has {wanted}. {remedy}",
    )


def _order(lead: Table, lead_axis: int, table: Table, axis: int, strict: bool) -> list[int] | None:
    """Where each of the lead's labels stands in `table`; `None` if positions must decide."""
    wanted, given = lead.labels[lead_axis] or (), table.labels[axis] or ()
    if wanted == given:
        return list(range(len(given)))
    for key in (str, _loosely):
        places, keys = {key(label): k for k, label in enumerate(given)}, list(map(key, wanted))
        if len(places) == len(given) == len(keys) and places.keys() == set(keys):
            return [places[label] for label in keys]
    for ours, theirs in ((wanted, given), (given, wanted)):
        if not strict or (_made_up(ours) and not _is_shuffled(theirs)):
            return None
    path, remedy = lead.request.path, "Make the labels agree, or pass --ignore-labels."
    if set(given) == set(lead.labels[1 - lead_axis] or ()):
        remedy = f"They match its other axis: is one of the two transposed? {remedy}"
    for owner, owner_axis, labels, others, partner in (
        (table, axis, given, set(map(_loosely, wanted)), path),
        (lead, lead_axis, wanted, set(map(_loosely, given)), table.request.path),
    ):
        counts = Counter(labels)
        for k, label in enumerate(labels):
            line = None if owner_axis else owner.line(k)
            if _loosely(label) not in others:
                raise owner.request.error(line, f"{partner} has no label {label!r}. {remedy}")
            if counts[label] > 1:
                raise owner.request.error(line, f"the label {label!r} is repeated. {remedy}")
    raise table.request.error(None, f"its labels differ from those of {path}. {remedy}")


def _loosely(label: str) -> str:
    """A label without what programs change: case, R's X2020 and New.York, and leading zeros."""
    return re.sub(r"^x?0*(?=\d)", "", re.sub(r"(?<=\w)[\s._-]+", " ", label.casefold()))


def _numbers(labels: Sequence[str]) -> list[str]:
    return [found[1] if (found := MADE_UP.fullmatch(label)) else label for label in labels]


def _made_up(labels: Labels) -> bool:
    return counts_from(_numbers(labels), 0, 1)


def _is_shuffled(labels: Labels) -> bool:
    """Whether the labels are a numbering in another order, as sorting a data frame leaves it."""
    numbers = _numbers(labels)
    ordered = are_identifiers(numbers) and counts_from(sorted(numbers, key=int), 0, 1)
    return ordered and not _made_up(labels)
