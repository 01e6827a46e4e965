"""Fitting several files together: one reading of each, with rows and columns matched by label."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from otmodel.files.tables.numerals import are_identifiers, counts_from
from otmodel.files.tables.table import COORDINATES, ROLES, Choice, Labels, Table, survivors
from otmodel.model.errors import InputError

#: Labels that R, MATLAB, Excel and pandas make up for a table that has none.
MADE_UP = re.compile(r"(?:V|X|Var|[Cc]ol|Column ?|Row|Unnamed: |\[,?)?(\d+)(?:,?\])?")
#: A map has its longitudes along x.
PLANAR = {"lon": "x", "lat": "y"}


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
        return -self.matches, sum(choice.unlikely for _, choice in self.choices)

    @property
    def surprises(self) -> int:
        return sum(not choice.usual for _, choice in self.choices)


def fitted(readings: Mapping[str, list[Table]], by_label: bool = True) -> Fit:
    """The one way in which the files fit together. The first to have labels sets the order.

    Every guess that affects the numbers is put in the notes. Two that are equally good are an
    error, and so is a doubt that no other file settles.
    """
    try:
        fits = survivors(partial(_aligned, tables, by_label) for tables in _combined(readings))
    except InputError as error:
        doubts = [str(doubt) for tables in readings.values() for _, doubt in tables[0].doubts]
        raise InputError(" Also: ".join([str(error), *doubts[:1]])) from None
    fits.sort(key=lambda fit: (fit.rank, -fit.surprises))
    best, tied = fits[0], [fit for fit in fits[1:] if fit.rank == fits[0].rank]
    # If some file must have a numbered header, they all come from a program that writes one.
    if tied and (tied[-1].surprises == 0 or tied[0].surprises == best.surprises):
        raise _ambiguity(best, tied[-1] if tied[-1].surprises == 0 else tied[0])
    for role, table in best.tables.items():
        for axis, doubt in table.doubts:
            if axis is None or not _confirmed(best.tables, table, ROLES[role].axes[axis]):
                raise doubt
    for role, choice in best.choices:
        table = best.tables[role]
        if choice.unlikely and len(readings) == 1:
            raise table.request.error(choice.line, f"it is unclear. {_offer(choice, table)}")
        others = [
            other
            for fit in fits
            if fit.matches == best.matches and (role, choice) not in fit.choices
            for owner, other in fit.choices
            if owner == role and other not in table.choices
        ]
        if others or not choice.usual:
            otherwise = _offer(others[0], table) if others else ""
            place = table.request.place(choice.line)
            best.notes.append(f"{place}: assumed {choice.claim}. {otherwise}".strip())
    return best


def _combined(readings: Mapping[str, list[Table]]) -> Iterator[dict[str, Table]]:
    """Each choice of one reading for each file, and for what that holds for other roles."""
    for tables in itertools.product(*readings.values()):
        parts = {role: found for table in tables[::-1] for role, found in table.parts.items()}
        for others in itertools.product(*parts.values()):
            chosen = dict(zip([*readings, *parts], tables + others, strict=True))
            yield {role: chosen[role] for role in ROLES if role in chosen}


def _confirmed(tables: Mapping[str, Table], table: Table, name: str) -> bool:
    """Whether another table, which is in no doubt itself, runs over the same axis."""
    return any(
        other.request is not table.request
        and ROLES[role].axes.index(name) not in dict(other.doubts)
        for role, other in tables.items()
        if name in ROLES[role].axes
    )


def _offer(choice: Choice, table: Table) -> str:
    option = choice.hint if " " in choice.hint else f"{choice.hint} {table.request.path}"
    return f"If {choice.claim}, {f'pass --{option}' if choice.hint else 'write them one a row'}."


def _ambiguity(one: Fit, other: Fit) -> InputError:
    differing = [
        c for c in other.choices + one.choices if (c in one.choices) != (c in other.choices)
    ]
    if not differing:
        return InputError("The files fit together in two ways. Give them headers and labels.")
    role, first = differing[0]
    second = next((c for r, c in differing if r == role and (r, c) in one.choices), first)
    table = one.tables.get(role) or other.tables[role]
    offers = " ".join(dict.fromkeys(_offer(choice, table) for choice in (first, second)))
    return table.request.error(second.line, f"it can be read in two ways. {offers}")


def _aligned(tables: dict[str, Table], by_label: bool) -> list[Fit]:
    fit = Fit(tables)
    for name in dict.fromkeys(name for role in tables for name in ROLES[role].axes):
        axes = {role: ROLES[role].axes.index(name) for role in tables if name in ROLES[role].axes}
        # A list of pairs may leave points out, so any other file is a better guide.
        users = sorted(axes, key=lambda role: bool(tables[role].listed) and by_label)
        labels = {role: found for role in users if (found := tables[role].labels[axes[role]])}
        lead, *rest = list(labels) or users[:1]
        matched = {lead}
        for role in rest if by_label else ():
            table, axis = tables[role], axes[role]
            if places := _places(tables[lead], axes[lead], table, axis, name):
                telling = not made_up(labels[lead if table.listed else role])
                fit.matches += telling and table.request is not tables[lead].request
                if labels[role] != labels[lead]:
                    tables[role] = table.moved(axis, places, labels[lead])
                matched.add(role)
        for role in users[1:]:
            _require_size(tables[users[0]], axes[users[0]], tables[role], axes[role], name)
        if labels:
            fit.labels[name] = min((tables[r].labels[axes[r]] or () for r in labels), key=made_up)
        if not by_label or name == COORDINATES or len(matched) == len(users):
            continue
        for role in users:
            placed = role == lead or role not in matched
            if placed and tables[role].listed and not tables[role].listed[axes[role]]:
                raise tables[role].request.error(
                    None,
                    f"its {name} are in no evident order. Name them in the other files too, or "
                    "pass --ignore-labels to take them in the order of their first mention.",
                )
        # A labelled cost with plain weights is as expected. The reverse may be an oversight.
        first, named = next(iter(axes)), [role for role in labels if not made_up(labels[role])]
        if named and first not in named and first not in matched - {lead}:
            fit.notes.append(
                f"{tables[first].request.path} does not name its {name}, so those of "
                f"{tables[named[0]].request.path} are matched to them by position."
            )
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


def _places(lead: Table, lead_axis: int, table: Table, axis: int, name: str) -> list[int] | None:
    """Where each of `table`'s labels stands among the lead's; `None` if positions must decide."""
    wanted, given = lead.labels[lead_axis] or (), table.labels[axis] or ()
    if wanted == given:
        return list(range(len(given)))
    for key in (str, _loosely):
        places, keys = {key(label): k for k, label in enumerate(wanted)}, list(map(key, given))
        distinct = len(places) == len(wanted) and len(set(keys)) == len(keys)
        if distinct and set(keys) <= places.keys() and (table.listed or len(keys) == len(places)):
            return [places[label] for label in keys]
    if name == COORDINATES:
        ours, theirs = ([PLANAR.get(x, x.lower()) for x in names] for names in (wanted, given))
        chosen = (
            lead.request.selection or table.request.selection or made_up(wanted) or made_up(given)
        )
        unrelated = set(ours).isdisjoint(theirs) and "lat" not in wanted + given
        if chosen or ours == theirs or unrelated:
            return None
        raise table.request.error(
            None,
            f"its coordinates {', '.join(given)} are not {', '.join(wanted)}, as in "
            f"{lead.request.path}. Name those to use in their order, as in FILE:x,y.",
        )
    if any(made_up(a) and not _is_shuffled(b) for a, b in ((wanted, given), (given, wanted))):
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
    label = re.sub(r"(?<=\w)[\s._-]+", " ", label.casefold().removesuffix(".0"))
    return re.sub(r"^x?0*(?=\d)", "", label)


def _numbers(labels: Sequence[str]) -> list[str]:
    return [found[1] if (found := MADE_UP.fullmatch(label)) else label for label in labels]


def made_up(labels: Labels) -> bool:
    return counts_from(_numbers(labels), 0, 1)


def _is_shuffled(labels: Labels) -> bool:
    """Whether the labels are a numbering in another order, as sorting a data frame leaves it."""
    numbers = _numbers(labels)
    ordered = are_identifiers(numbers) and counts_from(sorted(numbers, key=int), 0, 1)
    return ordered and not made_up(labels)
