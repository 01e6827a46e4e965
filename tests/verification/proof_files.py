"""Proof files, and the optimum of the problem in one by routes that share nothing with the checker.

The readers follow docs/proofs.md.
"""

import json
from fractions import Fraction

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.verification import check_proof
from tests.verification.hostile import _simplex


def written(problem, folder, **options):
    """The parsed proof of the default solver's answer."""
    om.prove(om.solve(problem, **options), folder / "proof.json")
    return json.loads((folder / "proof.json").read_text())


def checked(solution, folder):
    """The file, once the checker has accepted the very bounds that `prove` returned."""
    proof = om.prove(solution, output=folder / "proof.json")
    file = check_proof.parse((folder / "proof.json").read_bytes())
    assert (Fraction(file["lower"]), Fraction(file["upper"])) == (proof.lower, proof.upper)
    assert file["adjustments"][: len(proof.adjustments)] == list(proof.adjustments)
    assert status(file) == 0
    return file


def status(file):
    """The checker's exit status for a parsed file."""
    try:
        check_proof.check(file, lambda line: None)
    except check_proof.NotProved:
        return 1
    except check_proof.Unreadable:
        return 2
    return 0


def numbers(value):
    convert = np.frompyfunc(lambda text: np.inf if text == "inf" else Fraction(text), 1, 1)
    return np.asarray(convert(np.array(value, dtype=object)), dtype=object)


def matrix(table, shape, absent=np.inf):
    if "entries" in table:
        values = np.full(shape, absent, dtype=object)
        for i, j, text in table["entries"]:
            values[i, j] = Fraction(text)
        return values
    if "x" not in table:
        return np.broadcast_to(numbers(table.get("rows", table.get("value"))), shape)
    x, y = numbers(table["x"]), numbers(table["y"])
    if table["kind"] == "outer":
        return np.outer(x, y)
    if table["kind"] == "chebyshev":
        return abs(x[:, None] - y).max(axis=2)
    if power := {"sqeuclidean": 2, "cityblock": 1}.get(table["kind"]):
        return (abs(x[:, None] - y) ** power).sum(axis=2)
    return cdist(x.astype(float), y.astype(float), table["kind"])


def _parts(problem):
    sides = problem["source"], problem["target"]
    shape = tuple(len(side.get("weights") or side["lower"]) for side in sides)
    return sides, shape, matrix(problem["cost"], shape), matrix(problem["capacity"], shape)


def exact_optimum(problem):
    """A linear program's optimum by the textbook simplex method, or `None` if it has no plan."""
    sides, shape, cost, capacity = _parts(problem)
    pairs = [pair for pair in np.ndindex(shape) if cost[pair] < np.inf]
    prices, rows = {pair: cost[pair] for pair in pairs}, []

    def add(row, total, *slacks):
        for sign, price in slacks:
            row = row | {(name := len(prices)): sign}
            prices[name] = Fraction(price)
        sign = -1 if total < 0 else 1
        rows.append(({name: sign * c for name, c in row.items()}, sign * total))

    for axis, side in enumerate(sides):
        for k in range(shape[axis]):
            row, w = {pair: 1 for pair in pairs if pair[axis] == k}, side.get("weight")
            if side["kind"] == "Between":
                add(row, Fraction(side["lower"][k]), (-1, 0))
            slacks = {"Equal": [], "TVPenalty": [(1, w), (-1, w)]}.get(side["kind"], [(1, 0)])
            if (most := side.get("weights", side.get("upper"))[k]) != "inf":
                add(row, Fraction(most), *slacks)
    for pair in pairs:
        if capacity[pair] < np.inf:
            add({pair: 1}, capacity[pair], (1, 0))
    if problem["mass"] is not None:
        add(dict.fromkeys(pairs, 1), Fraction(problem["mass"]))
    for side in problem["constraints"]:
        row = {(i, j): Fraction(c) for i, j, c in side["entries"]}
        add(row, Fraction(side["rhs"]), *[(1, 0)] * (side["sense"] == "<="))
    return _simplex(prices, rows)


def conic_optimum(problem):
    """Any problem's optimum by Clarabel, to about 1e-7."""
    sides, shape, *tables = _parts(problem)
    (cost, capacity), T = (table.astype(float) for table in tables), cp.Variable(shape, nonneg=True)
    capacity = np.where(cost < np.inf, capacity, 0)
    objective = cp.sum(cp.multiply(np.where(cost < np.inf, cost, 0), T))
    constraints = [T[capacity < np.inf] <= capacity[capacity < np.inf]]
    omega = problem["regularizer"]
    gamma, mu = (float(Fraction(omega.get(key, 0))) for key in ("gamma", "mu"))
    if omega["kind"] in ("SquaredL2", "GroupLasso"):
        objective += gamma / 2 * cp.sum_squares(T)
    if omega["kind"] in ("Entropy", "EntropicGroupLasso"):
        objective -= gamma * cp.sum(cp.entr(T))
    if omega["kind"] == "RelativeEntropy":
        R = matrix(omega["reference"], shape).astype(float)
        objective += gamma * cp.sum(cp.kl_div(T[R > 0], R[R > 0]))
        constraints.append(T[R == 0] == 0)
    for group in set(omega.get("groups", ())):
        objective += gamma * mu * cp.sum(cp.norm(T[np.equal(omega["groups"], group)], axis=0))
    for side, x in zip(sides, (cp.sum(T, axis=1), cp.sum(T, axis=0)), strict=True):
        a = numbers(side.get("weights", side.get("upper"))).astype(float)
        if "weight" in side:
            penalty = {
                "SquaredPenalty": cp.sum_squares(x - a) / 2,
                "KLPenalty": cp.sum(cp.kl_div(x, a)),
                "TVPenalty": cp.norm1(x - a),
            }
            objective += float(Fraction(side["weight"])) * penalty[side["kind"]]
        else:
            constraints += [x == a if side["kind"] == "Equal" else x[a < np.inf] <= a[a < np.inf]]
        if "lower" in side:
            constraints.append(x >= numbers(side["lower"]).astype(float))
    if problem["mass"] is not None:
        constraints.append(cp.sum(T) == float(Fraction(problem["mass"])))
    for side in problem["constraints"]:
        left = cp.sum(cp.multiply(matrix(side, shape, absent=0).astype(float), T))
        right = float(Fraction(side["rhs"]))
        constraints.append(left == right if side["sense"] == "==" else left <= right)
    return cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")
