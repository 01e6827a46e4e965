"""Check a proof that the optimum of a transport problem lies between two fractions.

    python -I -S check_proof.py proof.json

The problem is to minimize, over plans T >= 0 within their capacities, mass and constraints,

    <T, C> + Omega(T) + F(row sums of T) + G(column sums of T).

The objective at the file's plan is an upper bound. The dual at its potentials is a lower bound.
Both are computed in fractions, with exp, log and roots rounded to the safe side. This file needs
only the standard library. docs/proofs.md in otmodel gives the format and the mathematics.

Exit status: 0 the claim holds, 1 the file does not prove it, 2 unreadable or over a limit.
"""

from __future__ import annotations

import decimal
import hashlib
import itertools
import json
import math
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

MAX_BYTES, MAX_PAIRS, MAX_COORDINATES = 2**29, 20_000_000, 100_000_000
#: Digits of a numerator or a denominator, and bits of the common denominator of a sum.
MAX_DIGITS, MAX_BITS = 20_000, 2**19
MAX_EXPONENT = 10_000
#: Significant digits of exp, log and roots. Fewer would loosen the bounds, but not falsify them.
DIGITS = 90

#: INF is only ever compared, so no float enters a sum.
ZERO, INF, BELOW, ABOVE = Fraction(0), math.inf, -1, 1
FRACTION = re.compile(r"(-?[0-9]+)(?:/([0-9]+))?")
Pair = tuple[int, int]

#: The keys that go with each "kind".
PENALTIES = dict.fromkeys(["SquaredPenalty", "KLPenalty", "TVPenalty"], "weights weight")
MARGINALS = {"Equal": "weights", "AtMost": "weights", "Between": "lower upper", **PENALTIES}
LASSOS = dict.fromkeys(["GroupLasso", "EntropicGroupLasso"], "gamma mu groups")
REGULARIZERS = {"none": "", "SquaredL2": "gamma", "Entropy": "gamma", **LASSOS}
REGULARIZERS["RelativeEntropy"] = "gamma reference"
METRICS = dict.fromkeys(["sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine"], "x y")
TABLES = {"constant": "value", "matrix": "rows", "outer": "x y", "sparse": "entries"}


class Unreadable(Exception):
    """The file is not a proof in this format, or is over a limit."""


class NotProved(Exception):
    """The file is well formed, but does not prove its claim."""


def require(condition: Any, message: str, error: type[Exception] = Unreadable) -> None:
    if not condition:
        raise error(message)


# Arithmetic


def total(terms: Iterable[Fraction]) -> Fraction:
    numerators: dict[int, int] = defaultdict(int)
    for term in terms:
        numerators[term.denominator] += term.numerator
    common = common_denominator(numerators)
    return Fraction(sum(p * (common // q) for q, p in numerators.items()), common)


def sums(terms: Iterable[tuple[Any, Fraction]]) -> dict[Any, Fraction]:
    """The total for each key."""
    lists = defaultdict(list)
    for key, term in terms:
        lists[key].append(term)
    return {key: total(each) for key, each in lists.items()}


def common_denominator(denominators: Iterable[int]) -> int:
    common = 1
    for q in denominators:
        common = math.lcm(common, q)
        require(common.bit_length() <= MAX_BITS, f"a denominator has over {MAX_BITS} bits")
    return common


def rounded(x: Fraction, side: int, digits: int) -> decimal.Decimal:
    rounding = decimal.ROUND_CEILING if side == ABOVE else decimal.ROUND_FLOOR
    return decimal.Context(digits, rounding).divide(x.numerator, x.denominator)


def increasing(name: str, x: Fraction, side: int, small: Fraction = ZERO) -> Fraction:
    """exp, ln or sqrt of x, rounded to that side, with a digit more for each zero of `small`."""
    zeros = (small.denominator.bit_length() - small.numerator.bit_length()) // 3
    context = decimal.Context(DIGITS + min(max(zeros, 0), 700))
    # `decimal` rounds these three correctly, so the truth lies between the result's neighbours.
    y = getattr(context, name)(rounded(x, side, context.prec))
    if context.flags[decimal.Inexact]:
        y = context.next_plus(y) if side == ABOVE else context.next_minus(y)
    return Fraction(y)


def exp_above(x: Fraction) -> Fraction:
    require(x <= MAX_EXPONENT, f"an argument of exp is over {MAX_EXPONENT}")
    return increasing("exp", max(x, Fraction(-MAX_EXPONENT)), ABOVE, x)


def log(x: Fraction, side: int) -> Fraction:
    return increasing("ln", x, side, x - 1)


def sqrt(x: Fraction, side: int) -> Fraction:
    p, q = math.isqrt(x.numerator), math.isqrt(x.denominator)
    exact = (p * p, q * q) == (x.numerator, x.denominator)
    return Fraction(p, q) if exact else increasing("sqrt", x, side)


# Reading. Whatever is not understood is refused, since it might have changed the meaning.


def parse(data: bytes) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        require(len(dict(pairs)) == len(pairs), "an object repeats a key")
        return dict(pairs)

    def whole(text: str) -> int:
        require(text.isdigit() and len(text) < 10, f"{text[:20]} is no index: quote a fraction")
        return int(text)

    require(len(data) <= MAX_BYTES, f"the file has over {MAX_BYTES} bytes")
    hooks: dict[str, Any] = dict.fromkeys(["parse_int", "parse_float", "parse_constant"], whole)
    return json.loads(data.decode("utf-8"), object_pairs_hook=unique, **hooks)


def record(value: Any, name: str, keys: str) -> dict[str, Any]:
    require(type(value) is dict and set(value) == set(keys.split()), f"{name} takes only: {keys}")
    return value


def kind_of(value: Any, name: str, kinds: dict[str, str]) -> str:
    kind = value.get("kind") if type(value) is dict else None
    require(kind in list(kinds), f"the kind of {name} must be one of: {' '.join(kinds)}")
    return record(value, name, f"kind {kinds[str(kind)]}")["kind"]


def items(value: Any, name: str, length: int | None = None) -> list[Any]:
    require(type(value) is list, f"{name} must be a list")
    require(length in (None, len(value)), f"{name} must have {length} items, not {len(value)}")
    return value


def index(value: Any, name: str, size: int) -> int:
    require(type(value) is int and 0 <= value < size, f"{name} needs indices from 0 to {size - 1}")
    return value


def number(value: Any, name: str, signed: bool = False, inf: bool = False) -> Any:
    if inf and value == "inf":
        return INF
    if not (match := type(value) is str and FRACTION.fullmatch(value)):
        raise Unreadable(f'{name} needs fractions in quotes, such as "3/8"')
    p, q = match.groups("1")
    require(max(len(p), len(q)) <= MAX_DIGITS, f"{name} has a number of over {MAX_DIGITS} digits")
    require(int(q) > 0, f"{name} divides by zero")
    require(signed or int(p) >= 0, f"{name} must not be negative")
    return Fraction(int(p), int(q))


def positive(value: Any, name: str) -> Fraction:
    require((x := number(value, name)) > 0, f"{name} must be positive")
    return x


def vector(value: Any, name: str, length: int | None, **allowed: bool) -> list[Any]:
    return [number(item, name, **allowed) for item in items(value, name, length)]


def entries(value: Any, name: str, m: int, n: int, signed: bool = True) -> dict[Pair, Fraction]:
    found = {}
    for entry in items(value, name):
        i, j, x = items(entry, f"an entry of {name}", 3)
        found[index(i, name, m), index(j, name, n)] = number(x, name, signed)
    require(len(found) == len(value), f"{name} repeats a pair")
    return found


def table(value: Any, name: str, m: int, n: int, kinds: str, **allowed: bool) -> Callable[..., Any]:
    """A number for each pair, as a function of i, j and the side to round to."""
    kind = kind_of(value, name, {kind: (TABLES | METRICS)[kind] for kind in kinds.split()})
    if kind == "constant":
        constant = number(value["value"], name, **allowed)
        return lambda i, j, side=0: constant
    if kind == "matrix":
        rows = [vector(row, name, n, **allowed) for row in items(value["rows"], name, m)]
        return lambda i, j, side=0: rows[i][j]
    if kind == "outer":
        x, y = vector(value["x"], name, m), vector(value["y"], name, n)
        return lambda i, j, side=0: x[i] * y[j]
    if kind == "sparse":
        listed = entries(value["entries"], name, m, n)
        return lambda i, j, side=0: listed.get((i, j), INF)
    return distances(kind, items(value["x"], "x", m), items(value["y"], "y", n))


def distances(metric: str, x: list[Any], y: list[Any]) -> Callable[..., Fraction]:
    dimension = len(items(x[0], "a point"))
    require(len(x) * len(y) * dimension <= MAX_COORDINATES, f"over {MAX_COORDINATES} coordinates")
    points = [vector(point, "a point", dimension, signed=True) for point in x + y]
    require(metric != "cosine" or all(map(any, points)), "the origin has no cosine distance")
    unit = common_denominator({c.denominator for point in points for c in point})
    whole = [[int(c * unit) for c in point] for point in points]

    def cost(i: int, j: int, side: int) -> Fraction:
        p, q = whole[i], whole[len(x) + j]
        if metric == "cosine":
            pq, pp, qq = (sum(map(int.__mul__, *two)) for two in ((p, q), (p, p), (q, q)))
            sign = 1 if pq < 0 else -1
            return 1 + sign * sqrt(Fraction(pq * pq, pp * qq), sign * side)
        apart = [abs(u - v) for u, v in zip(p, q, strict=True)]
        if metric in ("cityblock", "chebyshev"):
            return Fraction(sum(apart) if metric == "cityblock" else max(apart, default=0), unit)
        square = Fraction(sum(d * d for d in apart), unit * unit)
        return sqrt(square, side) if metric == "euclidean" else square

    return cost


# The terms


class Marginal:
    """F(x), the sum over the points of f(x[k]), for low[k] <= x[k] <= high[k]."""

    def __init__(self, value: Any, name: str):
        self.name, self.kind = name, kind_of(value, name, MARGINALS)
        if self.kind == "Between":
            self.low = vector(value["lower"], f"{name}.lower", None)
            self.high = vector(value["upper"], f"{name}.upper", len(self.low), inf=True)
        else:
            self.a = vector(value["weights"], f"{name}.weights", None, inf=self.kind == "AtMost")
            self.low, self.high = self.a if self.kind == "Equal" else [ZERO] * len(self.a), self.a
        if self.kind in PENALTIES:
            self.w = positive(value["weight"], f"{name}.weight")
            self.high = [ZERO if self.kind == "KLPenalty" and not a else INF for a in self.a]

    def value(self, k: int, x: Fraction) -> Fraction:
        """At least f(x)."""
        inside = self.low[k] <= x <= self.high[k]
        require(inside, f"the plan breaks {self.kind} at {self.name} {k}", NotProved)
        if self.kind == "SquaredPenalty":
            return self.w / 2 * (x - self.a[k]) ** 2
        if self.kind == "KLPenalty":
            return self.w * ((x * log(x / self.a[k], ABOVE) if x else 0) - x + self.a[k])
        return self.w * abs(x - self.a[k]) if self.kind == "TVPenalty" else ZERO

    def dual(self, k: int, alpha: Fraction) -> Fraction:
        """At most f(x) + alpha x, for every x within the bounds."""
        if self.kind == "SquaredPenalty":
            return alpha * self.a[k] - alpha**2 / (2 * self.w)
        if self.kind == "KLPenalty":
            return self.w * self.a[k] * (1 - exp_above(-alpha / self.w)) if self.a[k] else ZERO
        floor = -self.w if self.kind == "TVPenalty" else ZERO if self.high[k] is INF else -INF
        require(alpha >= floor, f"the potential of {self.name} {k} is too low", NotProved)
        if self.kind == "TVPenalty":
            return min(alpha, self.w) * self.a[k]
        return alpha * (self.low[k] if alpha >= 0 else self.high[k])


class Regularizer:
    """Omega(T), the sum over all pairs of phi(t), plus `strength` times each group's norm."""

    def __init__(self, value: Any, m: int, n: int):
        self.kind = kind = kind_of(value, "regularizer", REGULARIZERS)
        self.gamma = ZERO if kind == "none" else positive(value["gamma"], "gamma")
        self.entropic = kind in ("Entropy", "EntropicGroupLasso", "RelativeEntropy")
        self.strength, self.groups = ZERO, list(range(m))
        if kind in LASSOS:
            self.strength = self.gamma * number(value["mu"], "mu")
            self.groups = [index(g, "groups", m) for g in items(value["groups"], "groups", m)]
        # t log t is KL(t | 1) + t - 1, so one set of formulas serves both entropies.
        self.reference: Callable[..., Fraction] = lambda i, j: Fraction(1)
        self.shift, self.constant = 1, ZERO
        if kind == "RelativeEntropy":
            self.reference = table(given := value["reference"], "reference", m, n, "matrix outer")
            factors = (
                [given["x"], given["y"]] if "x" in given else [itertools.chain(*given["rows"])]
            )
            mass = math.prod(total(map(Fraction, factor)) for factor in factors)
            self.shift, self.constant = 0, self.gamma * mass

    def value(self, t: Fraction, r: Fraction, side: int) -> Fraction:
        """phi(t) - phi(0) for t > 0, rounded to that side. `constant` is the sum of phi(0)."""
        return self.gamma * t * (log(t / r, side) + self.shift - 1 if self.entropic else t / 2)

    def conjugate(self, x: Fraction, r: Fraction, capacity: Any) -> Fraction:
        """At least x t - `value`(t), for every t from 0 to the capacity."""
        if capacity is not INF:
            # Beyond the slope of phi at the capacity, the best t is the capacity.
            slope = log(capacity / r, ABOVE) + self.shift if self.entropic else capacity
            if x >= self.gamma * slope:
                return x * capacity - self.value(capacity, r, BELOW)
        if self.entropic:
            return self.gamma * r * exp_above(x / self.gamma - self.shift)
        require(self.gamma or x <= 0, "the potentials of some pair exceed its cost", NotProved)
        return x * x / (2 * self.gamma) if x > 0 else ZERO

    def squares(self, matrix: dict[Pair, Fraction]) -> Iterable[Fraction]:
        """The squared norm of each group of sources in each column."""
        return sums(((self.groups[i], j), x * x) for (i, j), x in matrix.items()).values()


# The proof


class Problem:
    def __init__(self, value: Any):
        record(value, "problem", "source target cost regularizer capacity mass constraints")
        self.sides = [Marginal(value[name], name) for name in ("source", "target")]
        self.shape = m, n = len(self.sides[0].low), len(self.sides[1].low)
        require(m and n, "a problem needs a source and a target")
        kinds = " ".join(["matrix", "sparse", *METRICS])
        self.cost = table(value["cost"], "cost", m, n, kinds, signed=True, inf=True)
        self.listed = value["cost"].get("entries")
        count = m * n if self.listed is None else len(self.listed)
        require(count <= MAX_PAIRS, f"the problem has over {MAX_PAIRS} pairs")
        self.capacity = table(value["capacity"], "capacity", m, n, "constant matrix", inf=True)
        self.regularizer = Regularizer(value["regularizer"], m, n)
        self.mass = None if value["mass"] is None else number(value["mass"], "mass")
        self.constraints = []
        for row in items(value["constraints"], "constraints"):
            record(row, "a constraint", "entries sense rhs")
            require(row["sense"] in ("==", "<="), "a constraint's sense must be == or <=")
            coefficients = entries(row["entries"], "a constraint", m, n)
            self.constraints.append((coefficients, row["sense"], number(row["rhs"], "rhs", True)))

    def usable(self, i: int, j: int, cost: Any) -> bool:
        """Whether a plan of finite objective may have mass on this pair."""
        limits = self.sides[0].high[i], self.sides[1].high[j], self.capacity(i, j)
        return cost is not INF and all(limits) and self.regularizer.reference(i, j) != 0

    def primal(self, plan: dict[Pair, Fraction]) -> Iterator[Fraction]:
        """Terms whose sum is at least the objective at the plan, which must be feasible."""
        omega = self.regularizer
        for (i, j), t in plan.items():
            if t:
                cost = self.cost(i, j, ABOVE)
                allowed = self.usable(i, j, cost) and 0 < t <= self.capacity(i, j)
                require(allowed, f"the plan's entry ({i}, {j}) is out of its bounds", NotProved)
                yield cost * t + omega.value(t, omega.reference(i, j), ABOVE)
        yield omega.constant
        if omega.strength:
            yield from (omega.strength * sqrt(square, ABOVE) for square in omega.squares(plan))
        for axis, side in enumerate(self.sides):
            marginal = sums((pair[axis], t) for pair, t in plan.items())
            yield from (side.value(k, marginal.get(k, ZERO)) for k in range(self.shape[axis]))
        require(self.mass in (None, total(plan.values())), "the plan has another mass", NotProved)
        for k, (row, sense, rhs) in enumerate(self.constraints):
            left = total(c * plan[pair] for pair, c in row.items() if pair in plan)
            met = left == rhs if sense == "==" else left <= rhs
            require(met, f"the plan breaks constraint {k}", NotProved)

    def dual(
        self, potentials: list[Any], level: Fraction, y: list[Fraction], u: dict[Pair, Fraction]
    ) -> Iterator[Fraction]:
        """Terms whose sum is at most the objective at every feasible plan."""
        omega, (alpha, beta), tilts = self.regularizer, potentials, list(u.items())
        # By Cauchy and Schwarz, strength * |t| >= <u, t> on a group where |u| <= strength.
        short = all(square <= omega.strength**2 for square in omega.squares(u))
        require(short, "the subgradient is too long on some group", NotProved)
        require(self.mass is not None or not level, "no mass goes with its multiplier", NotProved)
        yield level * (self.mass or ZERO) + omega.constant
        for k, (row, sense, rhs) in enumerate(self.constraints):
            require(sense == "==" or y[k] >= 0, f"multiplier {k} is negative", NotProved)
            tilts += [(pair, y[k] * c) for pair, c in row.items()]
            yield -y[k] * rhs
        for side, potential in zip(self.sides, potentials, strict=True):
            yield from (side.dual(k, p) for k, p in enumerate(potential))
        tilt, every = sums(tilts), itertools.product(*map(range, self.shape))
        for i, j, *_ in every if self.listed is None else self.listed:
            if self.usable(i, j, cost := self.cost(i, j, BELOW)):
                x = alpha[i] + beta[j] + level - cost - tilt.get((i, j), 0)
                yield -omega.conjugate(x, omega.reference(i, j), self.capacity(i, j))


def shown(x: Any, side: int = BELOW) -> str:
    """A short fraction as it is, and any other number as a decimal on that side of it."""
    short = x is INF or max(abs(x.numerator), x.denominator) < 10**9
    return str(x if short else rounded(x, side, 20))


def description(value: Any, problem: Problem) -> Iterator[str]:
    """The checked problem in words. Its arrays are too long to show, so the digest names them."""

    def term(name: str, value: Any) -> str:
        keys = [key for key in ("gamma", "mu", "weight", "value") if key in value]
        numbers = (f", {key} {shown(number(value[key], key, inf=True))}" for key in keys)
        return f"{name:13}{value['kind']}{''.join(numbers)}"

    yield f"{'problem':13}{problem.shape[0]} sources, {problem.shape[1]} targets"
    for side in problem.sides:
        lists = [side.low, side.high] if side.kind == "Between" else [side.a]
        masses = " to ".join(shown(INF if INF in each else total(each)) for each in lists)
        yield f"{term(side.name, value[side.name])}, total weight {masses}"
    yield from (term(name, value[name]) for name in ("cost", "regularizer", "capacity"))
    yield f"{'mass':13}{'not prescribed' if problem.mass is None else shown(problem.mass)}"
    senses = [sense for _, sense, _ in problem.constraints]
    yield f"{'constraints':13}{senses.count('==')} with ==, {senses.count('<=')} with <="
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    yield f"{'sha256':13}{hashlib.sha256(text.encode()).hexdigest()}"


def check(file: Any, say: Callable[[str], Any] = print) -> None:
    """Return only if the parsed file proves its claim."""
    known = type(file) is dict and file.get("format") == "otmodel-proof"
    require(known, 'its "format" is not "otmodel-proof"')
    require(type(file.get("version")) is int and file["version"] == 1, "its version is not 1")
    keys = "problem adjustments lower upper plan alpha beta mass_multiplier multipliers subgradient"
    problem = Problem(record(file, "a proof", f"format version {keys}")["problem"])
    (m, n), notes = problem.shape, items(file["adjustments"], "adjustments")
    require(all(type(note) is str for note in notes), "adjustments must be strings")
    plan, u = (entries(file[key], key, m, n) for key in ("plan", "subgradient"))
    sizes = {"alpha": m, "beta": n, "multipliers": len(problem.constraints)}
    *potentials, y = (vector(file[key], key, size, signed=True) for key, size in sizes.items())
    lower, upper, level = (number(file[k], k, True) for k in ("lower", "upper", "mass_multiplier"))

    for line in description(file["problem"], problem):
        say(line)
    for note in notes:
        # Escaped, so that a note cannot pass for a line of ours.
        say(f"{'adjustment':13}{json.dumps(note)} (the writer's note on the data above)")
    primal = total(problem.primal(plan))
    require(primal <= upper, f"the plan gives only optimum <= {shown(primal, ABOVE)}", NotProved)
    dual = total(problem.dual(potentials, level, y, u))
    require(lower <= dual, f"the potentials give only optimum >= {shown(dual)}", NotProved)
    say(f"{'PROVED':13}{shown(lower, BELOW)} <= optimum <= {shown(upper, ABOVE)}")
    say(f"{'gap':13}{rounded(upper - lower, ABOVE, 2)}")


def main(arguments: list[str]) -> int:
    if len(arguments) != 1 or arguments[0] in ("-h", "--help"):
        print(__doc__, file=sys.stderr)
        return 2
    try:
        with open(arguments[0], "rb") as file:
            check(parse(file.read(MAX_BYTES + 1)))
    except NotProved as error:
        print(f"{'NOT PROVED':13}{error}")
        return 1
    except (Unreadable, OSError, ValueError, RecursionError, MemoryError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        print(f"cannot check the file: {reason or 'out of memory'}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    # `number` has its own limit on digits.
    sys.set_int_max_str_digits(0)
    sys.exit(main(sys.argv[1:]))
