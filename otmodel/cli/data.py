"""The options that name a problem's files, which `solve` and `verify` share."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.cli.console import say
from otmodel.cli.terms import add_term_options, terms_from
from otmodel.files.saved import archive
from otmodel.files.saved.layout import Answer
from otmodel.files.tables import formats
from otmodel.files.tables.alignment import fitted, made_up
from otmodel.files.tables.table import (
    ROLES,
    SIDES,
    SOURCES,
    TARGETS,
    Labels,
    Request,
    Table,
)
from otmodel.model.costs.point_cloud import METRICS, PointCloud
from otmodel.model.errors import InfeasibleError, InputError
from otmodel.model.inputs.given import Given
from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.arrays import Array

FILES = {
    "cost": "a matrix with one row for each source, a tableau, or a list of pairs",
    "source_points": "one point a row, in place of --cost",
    "target_points": "",
    "source": "weights (default: those beside the cost or the points, or else uniform)",
    "target": "weights",
    "groups": "each source's group, for a group lasso",
    "capacities": "a limit for each pair",
}
#: What a user can say of a file to settle how it is read. Each is followed by its opposite.
HINTS = {
    "header": "its first row of numbers is a header",
    "no-header": "its first row of numbers is data",
    "index": "its first column holds row labels",
    "no-index": "its first column is data",
    "decimal-comma": "1,234 has a decimal comma, and 1.234 is over a thousand",
    "decimal-point": "1.234 has a decimal point, and a comma is never decimal",
    "pairs": "each row is an origin, a destination and a number",
    "matrix": "it is no list of pairs, and every row and column of numbers is data",
}
NAMES = {"skip": "leave out the row, column or key of this name", "keep": "read it as data"}
GEOGRAPHIC = ("lat", "lon")
#: So many labels of each axis are shown.
SHOWN = 4


@dataclass(frozen=True)
class Data:
    problem: Problem
    #: The answer in a saved file, the arrays of the command's own files, and the points' names.
    saved: Answer | None
    arrays: dict[str, Any]
    labels: tuple[Labels | None, Labels | None]


def add_problem_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", metavar="SAVED", help="a file saved by otmodel, in place of a problem"
    )
    group = parser.add_argument_group(
        "problem",
        "Files are CSV or text, .xlsx, .npy, .npz, .mat, .mtx or JSON.\n"
        "FILE:NAME picks a sheet, an array, a column or a row.",
    )
    for name, meaning in FILES.items():
        group.add_argument(_flag(name), metavar="FILE", help=meaning)
    group.add_argument(
        "--metric", choices=list(METRICS), help="the cost between points (default: sqeuclidean)"
    )
    group.add_argument(
        "--normalize", action="store_true", default=None, help="divide each side by its sum"
    )
    add_term_options(parser)
    group = parser.add_argument_group("files that can be read in two ways")
    for name, meaning in (HINTS | NAMES).items():
        value = "FILE" if name in HINTS else "NAME"
        group.add_argument(f"--{name}", action="append", default=[], metavar=value, help=meaning)
    group.add_argument("--encoding", help="the code page of text that is not Unicode: cp1251, say")
    group.add_argument(
        "--ignore-labels", action="store_true", help="match entries by position, not by label"
    )


def read(options: argparse.Namespace, extra: Iterable[str] = ()) -> Data:
    """The problem that the options state, and the files of `extra` roles in the same order."""
    given = {r: file for r in (*FILES, *extra) if (file := getattr(options, r)) is not None}
    _require_one_problem(options, given)
    _require_hints_apply(options, given.values())
    readings, problem, saved = {}, None, None
    if options.file is not None:
        problem, saved = archive.read(options.file)
        down, across = (tuple(map(str, x)) if x else None for x in instance_of(problem).labels)
        outline = sparse.csr_array(problem.shape)
        readings["cost"] = [Table(Request(options.file, "cost"), outline, (down, across))]
    readings |= {role: formats.readings(_request(role, given, options)) for role in given}
    fit = fitted(readings, by_label=not options.ignore_labels)
    for role, table in fit.tables.items():
        if problem is None or role in given:
            say(_summary(role, table))
    if problem is None and (uniform := [side for side in SIDES if side not in fit.tables]):
        say(f"{' and '.join(uniform)} weights: uniform")
    for note in dict.fromkeys(fit.notes):
        say(f"note: {note}")
    arrays = {
        role: table.values[:, 0] if len(ROLES[role].axes) == 1 else table.values
        for role, table in fit.tables.items()
    }
    labels = fit.labels.get(SOURCES), fit.labels.get(TARGETS)
    return Data(problem or _problem(fit.tables, arrays, labels, options), saved, arrays, labels)


def _summary(role: str, table: Table) -> str:
    """What was read: the sizes, the labels and the role of each part of the file."""
    sizes = []
    for axis, size, labels in zip(ROLES[role].axes, table.values.shape, table.labels, strict=False):
        shown = [f"{label:.40}" for label in (labels or ())[:SHOWN]] + ["…"] * (size > SHOWN)
        shown = [label if label.isprintable() else repr(label) for label in shown]
        sizes.append(
            f"{size} {axis[: -1 if size == 1 else None]}" + f" ({', '.join(shown)})" * bool(labels)
        )
    heading = f"{_flag(role)[2:]} in {table.request.path}: {' × '.join(sizes)}"
    return "\n    ".join([heading, *table.account])


def require_writable(
    outputs: Iterable[str], options: argparse.Namespace, extra: Iterable[str] = ()
) -> None:
    """Refuse before any work an output that would fail, or that would replace an input."""
    files = (getattr(options, name) for name in ("file", *FILES, *extra))
    inputs = [formats.split_selection(file)[0] for file in files if file]
    for output in outputs:
        folder = os.path.dirname(os.path.realpath(output))
        if os.path.isdir(output) or not output:
            raise InputError(f"{output!r} is a folder. Name a file to write.")
        if not os.path.exists(output) and not os.access(folder, os.W_OK):
            raise InputError(f"{output}: the folder {folder} is missing or cannot be written to.")
        if any(_same_file(output, path) for path in inputs):
            raise InputError(f"{output} is also an input, and would be lost. Choose another name.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _same_file(one: str, other: str) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)


def _require_one_problem(options: argparse.Namespace, given: Mapping[str, str]) -> None:
    if options.file is not None:
        add_term_options(terms := argparse.ArgumentParser())
        for name in (*FILES, "metric", "normalize", *vars(terms.parse_args([]))):
            if getattr(options, name) is not None:
                raise InputError(
                    f"{options.file} stands for a whole saved problem, which {_flag(name)} cannot "
                    "change. Give either that file or --cost and the other options."
                )
        return
    costs = given.keys() & {"cost", "source_points", "target_points"}
    if costs not in ({"cost"}, {"source_points", "target_points"}):
        raise InputError("Give either --cost, or both --source-points and --target-points.")
    if "cost" in costs and options.metric:
        raise InputError("--metric is for points, and has no effect with --cost. Leave it out.")
    if "capacities" in given and options.capacity is not None:
        raise InputError("Give either --capacity or --capacities.")


def _hinted(file: str, hint: str, options: argparse.Namespace) -> list[str]:
    """The names given to a hint that mean this file, or this very sheet or array of it."""
    path = formats.split_selection(file)[0]
    names = getattr(options, hint.replace("-", "_"))
    return [name for name in names if name == file or _same_file(name, path)]


def _require_hints_apply(options: argparse.Namespace, files: Iterable[str]) -> None:
    for hint in HINTS:
        used = {name for file in files for name in _hinted(file, hint, options)}
        for name in set(getattr(options, hint.replace("-", "_"))) - used:
            raise InputError(f"--{hint} takes the name of one of the input files, not {name!r}.")


def _request(role: str, given: Mapping[str, str], options: argparse.Namespace) -> Request:
    path, selection = formats.split_selection(file := given[role])
    hints = frozenset(hint for hint in HINTS if _hinted(file, hint, options))
    for one, other in zip(list(HINTS)[::2], list(HINTS)[1::2], strict=True):
        if {one, other} <= hints:
            raise InputError(f"--{one} and --{other} are both given for {file}. Keep one.")
    places = {other: formats.split_selection(name) for other, name in given.items()}
    shared = {other: chosen for other, (at, chosen) in places.items() if _same_file(at, path)}
    # Columns of coordinates may serve both sides.
    claims = tuple(
        (other, chosen)
        for other, chosen in shared.items()
        if other != role and not (chosen and other.endswith("points") and role.endswith("points"))
    )
    axes = {axis for other in shared if other in FILES for axis in ROLES[other].axes}
    missing = [other for other in (*SIDES, "capacities") if other not in given and role in FILES]
    missing = missing[:-1] if options.capacity is not None and "capacities" in missing else missing
    wanted = tuple(other for other in missing if axes.issuperset(ROLES[other].axes))
    names = tuple(options.skip), tuple(options.keep)
    return Request(path, role, selection, hints, options.encoding, *names, claims, wanted)


def _problem(
    tables: Mapping[str, Table],
    arrays: Mapping[str, Any],
    labels: tuple[Labels | None, Labels | None],
    options: argparse.Namespace,
) -> Problem:
    groups = arrays.get("groups")
    terms = terms_from(options, groups)
    if groups is not None and not hasattr(terms["regularizer"], "groups"):
        raise InputError("--groups has no effect without a group lasso. Add --regularizer.")
    if "capacities" in tables:
        limits = arrays["capacities"]
        terms["capacity"] = limits.toarray() if sparse.issparse(limits) else limits
        tables["capacities"].reject(terms["capacity"] < 0, "A capacity must be ≥ 0.")
    if "cost" in tables:
        cost = arrays["cost"]
        tables["cost"].reject(cost == -np.inf, "A cost is a number, or Inf to forbid the pair.")
    else:
        cost = _cloud(tables["source_points"], tables["target_points"], options.metric)
    a, b = (
        Given(name, _weights(tables.get(side), size, options.normalize), labels=(names,))
        for name, side, size, names in zip("ab", SIDES, cost.shape, labels, strict=True)
    )
    try:
        return Problem(a, b, cost, **terms)
    except (InputError, InfeasibleError) as error:
        # Two of the model's remedies are keywords in Python, and options here.
        if not str(error).startswith("a sums to"):
            raise InputError(
                re.sub(r"(\w+)=AtMost\(\)", r"--\1-term at-most", str(error))
            ) from None
        sums = [
            f"the {side} weight in {tables[side].request.path} sums to {weights.floats.sum():.10g}"
            if side in tables
            else f"the uniform {side} weights sum to 1"
            for side, weights in (("source", a), ("target", b))
        ]
        raise InputError(
            f"{' but '.join(sums)}, and all that mass must move. Pass --normalize for counts or "
            "rounded weights, or let the larger side keep some, with --source-term at-most or "
            "--target-term at-most."
        ) from None


def _cloud(x: Table, y: Table, metric: str | None) -> PointCloud:
    """The points, with the latitude first if the metric is haversine."""
    points, orders = [], {table.labels[1] for table in (x, y)}
    if metric is None and any(set(names or ()) == set(GEOGRAPHIC) for names in orders):
        say("note: the cost is in squared degrees. For kilometres, pass --metric haversine.")
    for table in (x, y):
        table.reject(np.isinf(table.values), "Coordinates must be finite.")
        names, values = table.labels[1] or (), table.values
        unclear = not made_up(names) or GEOGRAPHIC[::-1] in orders
        if metric == "haversine" and sorted(names) == sorted(GEOGRAPHIC):
            values = values[:, list(map(names.index, GEOGRAPHIC))]
        elif metric == "haversine" and unclear and not table.request.selection:
            raise table.request.error(
                None,
                "it is unclear which column is the latitude. Head them lat and lon, or name that "
                f"one first, as in {table.request.path}:y,x.",
            )
        points.append(values)
    return PointCloud(points[0], points[1], metric or "sqeuclidean")


def _weights(table: Table | None, size: int, normalize: bool) -> Array:
    if table is None:
        return np.full(size, 1 / size)
    table.reject((table.values < 0) | np.isinf(table.values), "Weights must be finite and ≥ 0.")
    weights = table.values[:, 0].copy()
    if not normalize:
        return weights
    if not weights.any():
        raise table.request.error(None, "all its weights are zero, so they cannot be normalized.")
    # A power of two changes no digit, and keeps the sum from overflowing.
    weights = np.ldexp(weights, -np.frexp(weights.max())[1])
    return weights / weights.sum()
