"""What is asked of a file, and one reading of it with the choices and doubts that it rests on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Plan

Item = TypeVar("Item")
Labels: TypeAlias = tuple[str, ...]


class Role(NamedTuple):
    """What a file is for. "groups" is a vector whose entries may be text."""

    kind: Literal["matrix", "points", "vector", "groups"]
    #: What its rows and its columns run over. A vector has rows alone.
    axes: Labels
    #: Its usual names in a file of several arrays.
    names: str


SOURCES, TARGETS, COORDINATES = "sources", "targets", "coordinates"
SIDES = ("source", "target")
#: Earlier roles set the order of the points.
ROLES = {
    "cost": Role("matrix", (SOURCES, TARGETS), "cost costs c m"),
    "source_points": Role("points", (SOURCES, COORDINATES), "x xs source source_points"),
    "target_points": Role("points", (TARGETS, COORDINATES), "y xt target target_points"),
    "source": Role("vector", (SOURCES,), "a source sources supply"),
    "target": Role("vector", (TARGETS,), "b target targets demand"),
    "groups": Role("groups", (SOURCES,), "groups group"),
    "capacities": Role("matrix", (SOURCES, TARGETS), "capacity capacities"),
    "plan": Role("matrix", (SOURCES, TARGETS), "plan t p g"),
    "alpha": Role("vector", (SOURCES,), "alpha f u"),
    "beta": Role("vector", (TARGETS,), "beta g v"),
}


@dataclass(frozen=True)
class Request:
    path: str
    role: str
    #: The array or sheet to read, and then the columns, as the user named them.
    selection: Labels = ()
    #: The options that were given for this file, such as "no-header".
    hints: frozenset[str] = frozenset()
    encoding: str | None = None
    #: The names of rows, columns and keys to leave out, and of those that are data.
    skip: Labels = ()
    keep: Labels = ()
    #: What other roles select from the same file.
    claims: tuple[tuple[str, Labels], ...] = ()
    #: The roles that no option fills, and that this file may fill as well.
    wanted: Labels = ()
    #: What messages count in this file.
    unit: str = "line"

    @property
    def kind(self) -> str:
        return ROLES[self.role].kind

    @property
    def side(self) -> str:
        return ROLES[self.role].axes[0].removesuffix("s")

    def claimants(self, name: str) -> set[str]:
        return {role for role, selection in self.claims if selection[:1] == (name,)}

    def place(self, line: int | None = None) -> str:
        return self.path if line is None else f"{self.path}, {self.unit} {line}"

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")


class Choice(NamedTuple):
    """One answer to a question that the file alone leaves open."""

    line: int | None
    claim: str
    #: The option that insists on this answer.
    hint: str
    #: 0 if it is as likely as any other. An unlikely answer is taken only if no other fits.
    unlikely: int = 0
    #: Whether it is what anyone would assume, and needs no mention unless another also fits.
    usual: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """One reading of a file. `values` is a matrix, in which a vector is a single column."""

    request: Request
    values: Plan
    labels: tuple[Labels | None, Labels | None] = (None, None)
    #: The line on which each row stands, in a file that has lines.
    lines: tuple[int, ...] | None = None
    choices: tuple[Choice, ...] = ()
    #: What each part of the file was taken for.
    account: tuple[str, ...] = ()
    #: Errors that stop the command, unless another file has as many points along the given axis.
    doubts: tuple[tuple[int | None, InputError], ...] = ()
    #: The readings of what the file holds for other roles, such as a tableau's supply.
    parts: Mapping[str, list[Table]] = field(default_factory=dict)
    #: For a list of pairs, which may leave points out: whether each axis has an evident order.
    listed: tuple[bool, ...] = ()

    def line(self, row: int) -> int | None:
        return None if self.lines is None else self.lines[row]

    def assuming(self, *choices: Choice) -> Table:
        return replace(self, choices=(*choices, *self.choices))

    def noting(self, *account: str) -> Table:
        return replace(self, account=(*self.account, *account))

    def transposed(self) -> Table:
        doubts = tuple((None if axis is None else 1 - axis, error) for axis, error in self.doubts)
        labels, (m, n) = self.labels[::-1], self.values.shape
        lines = self.lines * n if self.lines and m == 1 else None
        return replace(self, values=self.values.T, labels=labels, lines=lines, doubts=doubts)

    def moved(self, axis: int, places: Sequence[int], names: Labels) -> Table:
        """With row (axis 0) or column (axis 1) k at `places[k]` among `names`."""
        labels = (self.labels[0], names) if axis else (names, self.labels[1])
        if not sparse.issparse(self.values):
            order = np.argsort(places)
            lines = self.lines if axis else self.lines and tuple(self.lines[k] for k in order)
            return replace(self, values=self.values.take(order, axis), labels=labels, lines=lines)
        entries = sparse.coo_array(self.values)
        coords, shape = list(entries.coords), list(entries.shape)
        coords[axis], shape[axis] = np.take(places, coords[axis]), len(names)
        return replace(self, values=sparse.csr_array((entries.data, coords), shape), labels=labels)

    def same(self, other: Table) -> bool:
        mine, theirs = ((t.values.shape, t.labels, t.listed) for t in (self, other))
        if mine != theirs or self.parts.keys() != other.parts.keys():
            return False
        parts = (found[0].same(other.parts[role][0]) for role, found in self.parts.items())
        return not (self.values != other.values).sum() and all(parts)

    def reject(self, bad: Plan, remedy: str) -> None:
        """Raise an error that places the first dense entry marked `bad`, if there is one."""
        if not sparse.issparse(self.values) and bad.any():
            i, j = np.argwhere(bad)[0]
            entry = f"row {i + 1}, column {j + 1}" if bad.shape[1] > 1 else f"entry {i + 1}"
            raise self.request.error(self.line(i), f"{entry} is {self.values[i, j]}. {remedy}")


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
