"""Problems and solutions as the named fields that docs/files.md lists, and back.

A field's name and meaning never change. A release may add fields that older ones can ignore;
anything else needs a new `VERSION`, and this module must go on reading the old ones. A file is
written in the lowest version that holds it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import otmodel
from otmodel.files.saved import originals
from otmodel.files.saved.containers import jsonable
from otmodel.files.saved.side_terms import read_side_terms, side_fields
from otmodel.model.costs.grid import Grid, spacing_of
from otmodel.model.costs.point_cloud import PointCloud, points_of
from otmodel.model.errors import InputError, UnsupportedError
from otmodel.model.implicit import Gibbs
from otmodel.model.inputs.arrays import converted
from otmodel.model.inputs.data import Listed
from otmodel.model.inputs.given import Given
from otmodel.model.inputs.rounding import Rounded
from otmodel.model.instance import MASS_MISMATCH
from otmodel.model.problem import Problem, model_of, with_side_terms
from otmodel.model.terms.base import Term
from otmodel.model.terms.between import Between
from otmodel.model.terms.relative_entropy import RelativeEntropy
from otmodel.numerics.arrays import ROUNDOFF, Array, Plan, distinct
from otmodel.solvers.solution import MOST_BUILT, Solution, history_of
from otmodel.verification.bounds.entropic import has_gibbs_plan

FORMAT, VERSION = "otmodel", 2
TERMS = ("regularizer", "source", "target")
HISTORY = ("iteration", "time", "objective", "marginal_error")
#: The metrics of version 1.
FIRST_METRICS = ("sqeuclidean", "euclidean", "cityblock", "cosine")
#: The unit roundoff of the coarsest floats in use, which have eight bits.
COARSEST = 2.0**-3
Shape = tuple[int | None, ...]


class Answer(NamedTuple):
    """What a file says of its problem. None of it has been checked."""

    #: `None` if it is the entropic plan of the potentials.
    plan: Plan
    potentials: tuple[Array, Array]
    value: float
    lower: float
    upper: float
    converged: bool
    solver: str
    tol: float
    history: np.recarray
    #: One for each row of the side terms.
    multipliers: Array | None = None


def term_classes() -> dict[str, type[Any]]:
    """The terms that the package exports, by name: exporting one is all it takes to save it."""
    return {
        name: kind
        for name, kind in vars(otmodel).items()
        if isinstance(kind, type) and issubclass(kind, Term) and dataclasses.is_dataclass(kind)
    }


def problem_fields(problem: Problem) -> dict[str, Any]:
    cost, model = problem.cost, model_of(problem)
    added = _added_in_version_2(problem)
    old = not added and all(problem.shape) and np.isfinite(np.append(problem.a, problem.b)).all()
    old = old and problem.mass != "max" and not isinstance(problem.regularizer, RelativeEntropy)
    old = old and not any(isinstance(term, Between) for term in (problem.source, problem.target))
    return {
        "format": FORMAT,
        "version": 1 if old and not isinstance(cost, Grid) else 2,
        "kind": "problem",
        "shape": problem.shape,
        **{k: v for role in TERMS for k, v in _term_fields(role, getattr(problem, role)).items()},
        "mass": problem.mass,
        "capacity": problem.capacity,
        "a": problem.a,
        "b": problem.b,
        **_cost_fields(cost),
        **added,
        **{
            f"{name}_labels": [originals.plain_label(label) for label in labels]
            for name, labels in zip("ab", model.instance.labels, strict=True)
            if labels is not None
        },
        **{
            f"{name}_times": kinds
            for name, labels in zip("ab", model.instance.labels, strict=True)
            if (kinds := originals.time_kind(labels))
        },
    }


def _cost_fields(cost: Any) -> dict[str, Any]:
    if isinstance(cost, Grid):
        return {"metric": cost.metric, "grid": cost.shape, "spacing": spacing_of(cost).floats}
    if isinstance(cost, PointCloud):
        name = cost.metric if isinstance(cost.metric, str) else "minkowski"
        return {"metric": name, "x": cost.x, "y": cost.y}
    return _matrix_fields("cost", cost)


def _added_in_version_2(problem: Problem) -> dict[str, Any]:
    """The fields without which a reader would take this for another problem."""
    model, cost = model_of(problem), problem.cost
    data = model.data
    arrays = {"a": data.a, "b": data.b, "capacity": data.capacity}
    if isinstance(cost, PointCloud):
        arrays["x"], arrays["y"] = points_of(cost)
    elif isinstance(cost, Grid):
        arrays["spacing"] = spacing_of(cost)
    else:
        arrays["cost_values" if sparse.issparse(cost) else "cost"] = data.cost_parts[0]
    exact = {
        name: originals.as_text(given.exact, given.floats)
        for name, given in arrays.items()
        if given is not None and given.exact is not None
    }
    for name, number in {**model.rounded_parameters, "mass": problem.mass}.items():
        if isinstance(number, Rounded):
            exact[name] = originals.as_text(np.array(number.exact), np.array(number))
    fields: dict[str, Any] = {"exact": exact} if exact else {}
    if isinstance(cost, PointCloud) and (cost.metric not in FIRST_METRICS or cost.power != 1):
        fields["power"] = cost.power
        fields |= {} if isinstance(cost.metric, str) else {"order": cost.metric}
    fields |= side_fields(model.side_terms) if model.side_terms else {}
    if model.instance.mismatch > MASS_MISMATCH:
        fields["roundoff"] = [data.a.roundoff, data.b.roundoff]
    return fields


def solution_fields(solution: Solution) -> dict[str, Any]:
    problem, plan = solution.problem, solution._kept
    # Only a file that needs version 2 anyway, or would be vast, leaves an implicit plan out.
    vast = math.prod(problem.shape) > MOST_BUILT or isinstance(problem.cost, Grid)
    implicit = isinstance(plan, Gibbs) and vast and has_gibbs_plan(model_of(problem).instance)
    return {
        **problem_fields(problem),
        "kind": "solution",
        **summary(solution),
        **(
            {"version": 2, "plan_implicit": True}
            if implicit
            else _matrix_fields("plan", solution._plan)
        ),
        "alpha": solution.potentials[0],
        "beta": solution.potentials[1],
        **({} if solution._duals is None else {"multipliers": solution._duals}),
        **{f"history_{name}": np.array(solution.history[name]) for name in HISTORY},
    }


def summary(solution: Solution) -> dict[str, Any]:
    """The fields of an answer that are not arrays."""
    certificate, error = solution.certificate, solution.certificate.plan_error
    return {
        "value": solution.value,
        "value_linear": solution.value_linear,
        **{k: float(getattr(certificate, k)) for k in ("lower", "upper", "gap", "relative_gap")},
        "plan_error": None if error is None else float(error),
        "adjustments": certificate.adjustments,
        "converged": solution.converged,
        "solver": solution.solver,
        "tol": solution._tol,
    }


def _matrix_fields(name: str, matrix: Plan) -> dict[str, Array]:
    if not sparse.issparse(matrix):
        return {name: np.ascontiguousarray(matrix)}
    listed = matrix.tocoo()
    rows, cols = (index.astype(np.int64) for index in listed.coords)
    return {f"{name}_rows": rows, f"{name}_cols": cols, f"{name}_values": listed.data}


def _term_fields(role: str, term: Any) -> dict[str, Any]:
    """The term's field, and one more for each of its arrays."""
    if term is None:
        return {role: None}
    kind = type(term).__name__
    if term_classes().get(kind) is not type(term):
        raise UnsupportedError(
            f"The {role} {kind} is defined outside otmodel, and a file holds no code, so it could "
            "not be loaded again. Nothing was written. Keep the arrays with numpy.savez, and "
            "check them later with otmodel.verify(problem, plan=..., potentials=...)."
        )
    arguments = {field.name: getattr(term, field.name) for field in dataclasses.fields(term)}
    if any(isinstance(v, tuple) and jsonable(v) != list(v) for v in arguments.values()):
        raise UnsupportedError(f"The {role} has an infinite label. Name that group otherwise.")
    arrays = {k: v for k, v in arguments.items() if isinstance(v, np.ndarray)}
    rest = {name: value for name, value in arguments.items() if name not in arrays}
    listed = {"arrays": {name: array.shape for name, array in arrays.items()}} if arrays else {}
    return {role: {"kind": kind, **rest, **listed}, **{f"{role}_{k}": v for k, v in arrays.items()}}


class Reader:
    """The fields of a file, each checked for its type and shape before its data is read."""

    def __init__(self, fields: Mapping[str, Any]):
        self.fields = fields
        if fields.get("format") != FORMAT:
            raise InputError(
                'it is not a file that otmodel.save wrote: it lacks "format": "otmodel". Build a '
                "Problem from its arrays instead."
            )
        if (version := self.plain("version", int)) > VERSION:
            raise InputError(
                f"its format version is {version}, which is newer than the {VERSION} that this "
                "release reads. Upgrade otmodel."
            )
        if version < 1 or self.plain("kind", str) not in ("problem", "solution"):
            raise _malformed("version" if version < 1 else "kind", "has no known meaning")
        self.m, self.n = self.array("shape", (2,), int).tolist()

    def problem(self) -> Problem:
        m, n = self.m, self.n
        roundoffs = self.array("roundoff", (2,)) if "roundoff" in self.fields else [ROUNDOFF] * 2
        if not all(0 < roundoff <= COARSEST for roundoff in roundoffs):
            raise _malformed("roundoff", "is not that of any type of float")
        a, b = map(self.weights, "ab", (m, n), roundoffs)
        cost: Any
        if "grid" in self.fields:
            sizes = self.array("grid", (None,), int).tolist()
            if not math.prod(sizes) == m == n:
                raise _malformed("grid", f"does not have {m} pixels")
            steps = self.exact("spacing", self.array("spacing", (len(sizes),))).tolist()
            cost = Grid(
                sizes, steps if len(set(steps)) > 1 else steps[0], self.plain("metric", str)
            )
        elif "metric" in self.fields:
            x, y = (self.exact(k, self.array(k, (size, None))) for k, size in (("x", m), ("y", n)))
            if (metric := self.plain("metric", str)) == "minkowski":
                metric = self.array("order", ()).item()
            power = self.array("power", ()).item() if "power" in self.fields else 1
            cost = PointCloud(x, y, metric, power=power)
        elif "cost_values" in self.fields:
            values, rows, cols = self.entries("cost")
            order = np.lexsort((cols, rows))
            blank = Given("cost", np.zeros(0), coords=(rows[order], cols[order]))
            cost = Listed((m, n), converted(blank, self.exact("cost_values", values)[order]))
        else:
            cost = self.exact("cost", self.array("cost", (m, n)))
        capacity, mass = self.field("capacity"), self.field("mass")
        if capacity is not None:
            capacity = self.array("capacity", () if np.isscalar(capacity) else (m, n))
            capacity = self.exact("capacity", capacity)
        if mass is not None and not (isinstance(mass, str) and mass == "max"):
            mass = self.exact("mass", self.array("mass", ())).item()
        terms = {role: self.term(role) for role in TERMS}
        problem = Problem(a, b, cost, capacity=capacity, mass=mass, **terms)
        sided = any(name.startswith("side_") for name in self.fields)
        return with_side_terms(problem, read_side_terms(self)) if sided else problem

    def weights(self, name: str, size: int, roundoff: float) -> Given:
        values, labels = self.exact(name, self.array(name, (size,))), None
        if (field := f"{name}_labels") in self.fields:
            try:
                labels = originals.labels_from(self.fields[field], size)
                labels = originals.with_times(labels, self.fields.get(f"{name}_times"))
            except ValueError:
                raise _malformed(field, f"is not a list of {size} labels") from None
        return converted(Given(name, np.zeros(0), None, (labels,), float(roundoff)), values)

    def exact(self, name: str, floats: Array) -> Array:
        """The numbers that these floats stand for."""
        if "exact" not in self.fields or name not in self.plain("exact", dict):
            return floats
        try:
            return originals.from_text(self.fields["exact"][name], floats)
        except ValueError:
            raise _malformed("exact", f"does not hold fractions that round to {name!r}") from None

    def answer(self) -> Answer | None:
        if self.fields["kind"] == "problem":
            return None
        steps = self.array("history_iteration", (None,), int)
        columns = [self.array(f"history_{name}", steps.shape) for name in HISTORY[1:]]
        value, lower, upper, tol = (
            float(self.array(name, ())) for name in ("value", "lower", "upper", "tol")
        )
        if not 0 < tol < np.inf:
            raise _malformed("tol", "is not a positive number")
        return Answer(
            None if self.fields.get("plan_implicit") is True else self.matrix("plan"),
            (self.array("alpha", (self.m,)), self.array("beta", (self.n,))),
            value,
            lower,
            upper,
            self.plain("converged", bool),
            self.plain("solver", str),
            tol,
            history_of(list(zip(steps, *columns, strict=True))),
            self.array("multipliers", self.array("side_offsets", (None,)).shape)
            if "side_terms" in self.fields
            else None,
        )

    def field(self, name: str) -> Any:
        if name not in self.fields:
            raise _malformed(name, "is missing")
        return self.fields[name]

    def plain(self, name: str, kind: type) -> Any:
        if type(value := self.field(name)) is not kind:
            raise _malformed(name, f"is not of type {kind.__name__}")
        return value

    def array(self, name: str, shape: Shape, dtype: type = float) -> Array:
        value = self.field(name)
        if not hasattr(value, "shape"):
            value = _numbers(name, value)
            if value.shape == (0,) and shape[:1] == (0,):
                # JSON cannot say how long the rows of an empty matrix would be.
                value = value.reshape([size or 0 for size in shape])
        if len(value.shape) != len(shape) or any(
            wanted not in (None, size) for size, wanted in zip(value.shape, shape, strict=True)
        ):
            wanted = str(shape).replace("None", "any")
            raise _malformed(name, f"has shape {value.shape} where {wanted} is needed")
        array = np.asarray(value)
        if array.size and array.dtype.kind not in ("iu" if dtype is int else "iuf"):
            raise _malformed(name, f"holds {array.dtype.name}, not {dtype.__name__}")
        return array.astype(dtype, copy=False)

    def matrix(self, name: str) -> Plan:
        if f"{name}_values" not in self.fields:
            return self.array(name, (self.m, self.n))
        values, rows, cols = self.entries(name)
        return sparse.csr_array((values, (rows, cols)), shape=(self.m, self.n))

    def entries(self, name: str) -> tuple[Array, Array, Array]:
        values = self.array(f"{name}_values", (None,))
        rows, cols = (self.array(f"{name}_{k}", values.shape, int) for k in ("rows", "cols"))
        for axis, index, size in (("rows", rows, self.m), ("cols", cols, self.n)):
            if np.any((index < 0) | (index >= size)):
                raise _malformed(f"{name}_{axis}", f"has an index outside 0 to {size - 1}")
        if len(distinct(rows * self.n + cols)) < len(values):
            raise _malformed(f"{name}_values", "lists a pair twice")
        return values, rows, cols

    def term(self, role: str) -> Any:
        if self.field(role) is None:
            return None
        arguments = dict(self.plain(role, dict))
        if (kind := str(arguments.pop("kind", None))) not in term_classes():
            raise InputError(
                f"its {role} is of the kind {kind!r}, which this release does not know. If a "
                "newer one wrote it, upgrade otmodel."
            )
        if not isinstance(arrays := arguments.pop("arrays", {}), dict):
            raise _malformed(role, "does not list its arrays by name")
        for name, shape in arrays.items():
            if shape not in ([self.m], [self.n], [self.m, self.n]):
                raise _malformed(role, f"gives {name!r} a shape that does not fit the problem")
            arguments[name] = self.array(f"{role}_{name}", tuple(shape))
        for name, value in arguments.items():
            if isinstance(value, str) and value == "inf":
                arguments[name] = math.inf
            elif isinstance(value, float):
                arguments[name] = self.exact(f"{role}.{name}", np.array(value)).item()
        try:
            return term_classes()[kind](**arguments)
        except (TypeError, OverflowError):
            raise _malformed(role, f"does not hold the arguments of {kind}") from None


def _numbers(name: str, value: Any) -> Array:
    """The array in a JSON value, in which text such as "inf" may stand for a float."""
    try:
        array = np.array(value)
        if array.dtype.kind in "UO":
            cells = np.array(value, dtype=object)
            array = np.array([float(cell) for cell in cells.flat]).reshape(cells.shape)
    except (TypeError, ValueError, OverflowError):
        raise _malformed(name, "is not a number or a rectangular array of numbers") from None
    return array


def _malformed(name: str, fault: str) -> InputError:
    return InputError(f"its field {name!r} {fault}. Correct it, or save the file again.")
