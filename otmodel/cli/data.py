"""The options that name a problem's files, which `solve` and `verify` share."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.cli.console import say
from otmodel.cli.terms import add_term_options, terms_from
from otmodel.files.saved import archive
from otmodel.files.saved.layout import Answer
from otmodel.files.tables import formats
from otmodel.files.tables.alignment import COORDINATES, Axes, fitted
from otmodel.files.tables.table import HINTS, Kind, Labels, Request, Table
from otmodel.model.costs.point_cloud import METRICS, PointCloud
from otmodel.model.errors import InfeasibleError, InputError
from otmodel.model.problem import Problem
from otmodel.numerics.arrays import Array

SOURCES, TARGETS = ("sources",), ("targets",)


class Role(NamedTuple):
    """What a file is for. `names` are the usual ones for it in a file of several arrays."""

    kind: Kind
    axes: Axes
    names: str
    help: str = ""


#: Earlier roles set the order of the points.
ROLES = {
    "cost": Role("matrix", SOURCES + TARGETS, "cost costs c m", "one row for each source"),
    "source_points": Role(
        "points",
        (*SOURCES, COORDINATES),
        "x xs source source_points",
        "one point a row, in place of --cost",
    ),
    "target_points": Role("points", (*TARGETS, COORDINATES), "y xt target target_points"),
    "source": Role("vector", SOURCES, "a source sources supply", "weights (default: uniform)"),
    "target": Role("vector", TARGETS, "b target targets demand", "weights (default: uniform)"),
    "groups": Role("groups", SOURCES, "groups group", "each source's group, for a group lasso"),
    "capacities": Role("matrix", SOURCES + TARGETS, "capacity capacities", "a limit for each pair"),
}
WEIGHT_NAMES = {"weight", "weights", "mass"}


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
        "Files are CSV or text, .xlsx, .npy, .npz, .mat or JSON.\n"
        "FILE:NAME picks a sheet, an array or a column.",
    )
    for name, role in ROLES.items():
        group.add_argument(_flag(name), metavar="FILE", help=role.help)
    group.add_argument(
        "--metric", choices=list(METRICS), help="the cost between points (default: sqeuclidean)"
    )
    group.add_argument(
        "--normalize", action="store_true", default=None, help="divide each side by its sum"
    )
    add_term_options(parser)
    group = parser.add_argument_group("files that can be read in two ways")
    for hint, meaning in HINTS.items():
        group.add_argument(f"--{hint}", action="append", default=[], metavar="FILE", help=meaning)
    group.add_argument("--encoding", help="the code page of text that is not Unicode: cp1251, say")
    group.add_argument(
        "--ignore-labels", action="store_true", help="match entries by position, not by label"
    )


def read(options: argparse.Namespace, extra: Mapping[str, Role] | None = None) -> Data:
    """The problem that the options state, and the files of `extra` roles in the same order."""
    roles = {**ROLES, **(extra or {})}
    given = {name: getattr(options, name) for name in roles if getattr(options, name) is not None}
    _require_one_problem(options, given)
    _require_hints_apply(options, given.values())
    axes = {name: role.axes for name, role in roles.items()}
    readings, problem, saved = {}, None, None
    if options.file is not None:
        problem, saved = archive.read(options.file)
        outline = Table(Request(options.file, "matrix"), sparse.csr_array(problem.shape))
        readings["cost"] = [outline]
    for name, file in given.items():
        readings[name] = formats.readings(_request(file, roles[name], options))
    fit = fitted(readings, axes, by_label=not options.ignore_labels)
    for note in dict.fromkeys(fit.notes):
        say(f"note: {note}")
    arrays = {
        name: table.values[:, 0] if len(axes[name]) == 1 else table.values
        for name, table in fit.tables.items()
    }
    labels = fit.labels.get("sources"), fit.labels.get("targets")
    return Data(problem or _problem(fit.tables, arrays, options), saved, arrays, labels)


def require_writable(
    outputs: Iterable[str], options: argparse.Namespace, extra: Iterable[str] = ()
) -> None:
    """Refuse before any work an output that would fail, or that would replace an input."""
    files = (getattr(options, name) for name in ("file", *ROLES, *extra))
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
        for name in (*ROLES, "metric", "normalize", *vars(terms.parse_args([]))):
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


def _request(file: str, role: Role, options: argparse.Namespace) -> Request:
    path, selection = formats.split_selection(file)
    hints = frozenset(hint for hint in HINTS if _hinted(file, hint, options))
    for one, other in zip(list(HINTS)[::2], list(HINTS)[1::2], strict=True):
        if {one, other} <= hints:
            raise InputError(f"--{one} and --{other} are both given for {file}. Keep one.")
    return Request(path, role.kind, tuple(role.names.split()), selection, hints, options.encoding)


def _problem(
    tables: Mapping[str, Table], arrays: Mapping[str, Any], options: argparse.Namespace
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
        x, y = (_points(tables[name]) for name in ("source_points", "target_points"))
        cost = PointCloud(x, y, options.metric or "sqeuclidean")
    a, b = (_weights(tables.get(side), options.normalize) for side in ("source", "target"))
    try:
        return Problem(a, b, cost, **terms)
    except (InputError, InfeasibleError) as error:
        # Two of the model's remedies are keywords in Python, and options here.
        if not str(error).startswith("a sums to"):
            raise InputError(
                re.sub(r"(\w+)=AtMost\(\)", r"--\1-term at-most", str(error))
            ) from None
        sums = [
            f"{tables[side].request.path} sums to {weights.sum():.10g}"
            if weights is not None
            else f"the uniform {side} weights sum to 1"
            for side, weights in (("source", a), ("target", b))
        ]
        raise InputError(
            f"{' but '.join(sums)}, and all that mass must move. Pass --normalize for counts or "
            "rounded weights, or relax a side with --source-term or --target-term."
        ) from None


def _points(table: Table) -> Array:
    request, names = table.request, table.labels[1] or ()
    for name in () if request.selection else names:
        if name.lower() in WEIGHT_NAMES:
            others = ",".join(other for other in names if other != name)
            raise request.error(
                None,
                f"its column {name!r} would count as a coordinate. Give the points as "
                f"{request.path}:{others} and the weights as {request.path}:{name}.",
            )
    table.reject(np.isinf(table.values), "Coordinates must be finite.")
    return table.values


def _weights(table: Table | None, normalize: bool) -> Array | None:
    if table is None:
        return None
    table.reject((table.values < 0) | np.isinf(table.values), "Weights must be finite and ≥ 0.")
    weights = table.values[:, 0]
    if not normalize:
        return weights
    if not weights.any():
        raise table.request.error(None, "all its weights are zero, so they cannot be normalized.")
    # A power of two changes no digit, and keeps the sum from overflowing.
    weights = np.ldexp(weights, -np.frexp(weights.max())[1])
    return weights / weights.sum()
