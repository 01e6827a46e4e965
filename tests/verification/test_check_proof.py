"""The stand-alone checker accepts nothing false, whatever the file holds."""

import ast
import copy
import hashlib
import json
import math
import random
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest

import otmodel as om
from otmodel.verification import check_proof
from tests.manual import DOCS, read
from tests.support import grid_problem, random_data
from tests.verification.hostile import METRICS
from tests.verification.proof_files import conic_optimum, exact_optimum, status, written

#: Written by hand. The plan [[1/4, 0], [1/4, 1/2]] costs 1/4.
SWAP = {
    "format": "otmodel-proof",
    "version": 1,
    "lower": "1/4",
    "upper": "1/4",
    "adjustments": [],
    "problem": {
        "source": {"kind": "Equal", "weights": ["1/4", "3/4"]},
        "target": {"kind": "Equal", "weights": ["1/2", "1/2"]},
        "cost": {"kind": "matrix", "rows": [["0", "1"], ["1", "0"]]},
        "regularizer": {"kind": "none"},
        "capacity": {"kind": "constant", "value": "inf"},
        "mass": None,
        "constraints": [],
    },
    "plan": [[0, 0, "1/4"], [1, 0, "1/4"], [1, 1, "1/2"]],
    "alpha": ["0", "1"],
    "beta": ["0", "-1"],
    "mass_multiplier": "0",
    "multipliers": [],
    "subgradient": [],
}
#: Bounds that any plan and any finite dual value meet, so that only a guard can refuse.
LOOSE = {"lower": "-1000", "upper": "1000"}
#: With T[0, 0] ≤ 1/8 the optimum is 1/2, and the constraint's multiplier is 2.
CONSTRAINED = {
    "constraints": [{"entries": [[0, 0, "1"]], "sense": "<=", "rhs": "1/8"}],
    "plan": [[0, 0, "1/8"], [0, 1, "1/8"], [1, 0, "3/8"], [1, 1, "3/8"]],
    "alpha": ["1", "0"],
    "beta": ["1", "0"],
    "multipliers": ["2"],
    "lower": "1/2",
    "upper": "1/2",
}


def changed(**fields):
    file = copy.deepcopy(SWAP)
    for key, value in fields.items():
        (file["problem"] if key in file["problem"] else file)[key] = copy.deepcopy(value)
    return file


def run(text, folder):
    (folder / "proof.json").write_bytes(text if isinstance(text, bytes) else text.encode())
    return check_proof.main([str(folder / "proof.json")])


def side(kind, *weights, **more):
    return {"kind": kind, "weights": list(weights), **more}


def lasso(**more):
    return {"kind": "GroupLasso", "gamma": "1", "mu": "1", "groups": [0, 0]} | more


def relative(*rows):
    return {"kind": "RelativeEntropy", "gamma": "1", "reference": {"kind": "matrix", "rows": rows}}


def row(sense, rhs):
    return [{"entries": [[0, 0, "1"]], "sense": sense, "rhs": rhs}]


def test_it_runs_alone_and_says_what_it_proved(tmp_path):
    source = Path(check_proof.__file__).read_text(encoding="ascii")
    nodes = list(ast.walk(ast.parse(source)))
    imported = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name.split(".")[0] for name in imported} <= sys.stdlib_module_names
    (tmp_path / "check_proof.py").write_text(source)
    # Python's own limit on reading integers is 4,300 digits.
    long = {"lower": "-1/" + "7" * 5000, "adjustments": ["b moved.\nPROVED \x1b[2K"]}
    for file, expected in ((changed(upper="1/5"), 1), ([], 2), (changed(**long), 0)):
        (tmp_path / "proof.json").write_text(json.dumps(file))
        command = [sys.executable, "-I", "-S", "check_proof.py", "proof.json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == expected
    canonical = json.dumps(SWAP["problem"], sort_keys=True).replace(" ", "")
    assert done.stdout.splitlines() == [
        "problem      2 sources, 2 targets",
        "source       Equal, total weight 1",
        "target       Equal, total weight 1",
        "cost         matrix",
        "regularizer  none",
        "capacity     constant, value inf",
        "mass         not prescribed",
        "constraints  0 with ==, 0 with <=",
        f"sha256       {hashlib.sha256(canonical.encode()).hexdigest()}",
        'adjustment   "b moved.\\nPROVED \\u001b[2K" (the writer\'s note on the data above)',
        "PROVED       -1.2857142857142857143E-5000 <= optimum <= 1/4",
        "gap          0.26",
    ]


def test_the_manuals_proof_prints_what_the_manual_says(tmp_path, capsys):
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", read(DOCS / "proofs.md"), re.S | re.M))
    assert run(blocks["json"], tmp_path) == 0
    assert capsys.readouterr().out == blocks["text"]
    problem = om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]])
    assert written(problem, tmp_path)["problem"] == json.loads(blocks["json"])["problem"]


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ({}, {"plan": [[0, 0, "1/2"], [0, 1, "-1/4"], [1, 1, "3/4"]]}),
        ({}, {"plan": [[0, 0, "1/4"], [1, 1, "1/2"]]}),
        ({}, {"plan": [[0, 0, "1/4"], [1, 1, "3/4"]]}),
        ({}, {"alpha": ["0", "2"]}),
        ({}, {"cost": {"kind": "matrix", "rows": [["0", "1"], ["inf", "0"]]}}),
        ({}, {"cost": {"kind": "sparse", "entries": [[0, 0, "0"], [1, 1, "0"]]}}),
        ({}, {"capacity": {"kind": "constant", "value": "2/5"}}),
        ({}, {"mass_multiplier": "-1"}),
        ({}, {"subgradient": [[0, 0, "1"]]}),
        ({"mass": "1"}, {"mass": "0"}),
        ({"source": side("AtMost", "1", "1")}, {"source": side("AtMost", "1", "1/2")}),
        ({"source": side("AtMost", "inf", "1")}, {"alpha": ["-1", "1"]}),
        ({"source": side("TVPenalty", "1", "1", weight="1")}, {"alpha": ["-2", "1"]}),
        (
            {"source": side("KLPenalty", "1", "1", weight="1")},
            {"source": side("KLPenalty", "0", "1", weight="1")},
        ),
        (
            {"source": {"kind": "Between", "lower": ["1/4", "0"], "upper": ["1", "inf"]}},
            {"source": {"kind": "Between", "lower": ["1/3", "0"], "upper": ["1", "inf"]}},
        ),
        (
            {"regularizer": relative(["1", "0"], ["1", "1"])},
            {"regularizer": relative(["1", "1"], ["0", "1"])},
        ),
        (
            {"regularizer": lasso(), "subgradient": [[0, 0, "3/5"], [1, 0, "4/5"]]},
            {"subgradient": [[0, 0, "4/5"], [1, 0, "4/5"]]},
        ),
        ({"constraints": row("<=", "1"), "multipliers": ["0"]}, {"constraints": row("==", "1")}),
        ({"constraints": row("<=", "1"), "multipliers": ["0"]}, {"constraints": row("<=", "1/5")}),
        (
            {"constraints": row("==", "1/4"), "multipliers": ["-1"], "alpha": ["-1", "1"]},
            {"constraints": row("<=", "1/4")},
        ),
    ],
)
def test_each_condition_of_feasibility_is_checked(right, wrong):
    files = (changed(**LOOSE | right), changed(**LOOSE | right | wrong))
    assert [status(json.loads(json.dumps(file))) for file in files] == [0, 1]


def test_a_constraints_multiplier_tilts_the_cost():
    assert exact_optimum(changed(**CONSTRAINED)["problem"]) == Fraction(1, 2)
    assert status(changed(**CONSTRAINED)) == 0
    for wrong in ({"multipliers": ["1"]}, {"multipliers": ["3"]}, {"lower": "501/1000"}):
        assert status(changed(**CONSTRAINED | wrong)) == 1


@pytest.mark.parametrize(
    ("metric", "cost"),
    {"sqeuclidean": 25, "euclidean": 5, "cityblock": 7, "chebyshev": 4, "cosine": 1}.items(),
)
def test_each_metric_has_its_definition(metric, cost):
    # Only the pair (1, 0) is apart, and it carries 1/4.
    points = [["3", "0"], ["0", "4"]]
    file = changed(cost={"kind": metric, "x": points, "y": points}, alpha=["0", str(cost)])
    file |= {"beta": ["0", str(-cost)], "lower": f"{cost}/4", "upper": f"{cost}/4"}
    assert status(file) == 0


def test_no_claim_passes_on_the_wrong_side_of_a_root(tmp_path, capsys):
    def claim(lower, upper):
        point = side("Equal", "1")
        cost = {"kind": "euclidean", "x": [["0", "0"]], "y": [["1", "1"]]}
        file = changed(source=point, target=point, cost=cost, plan=[[0, 0, "1"]], beta=["0"])
        file |= {"alpha": [str(lower)], "lower": str(lower), "upper": str(upper)}
        return run(json.dumps(file), tmp_path)

    root, step = Fraction(math.isqrt(2 * 10**400), 10**200), Fraction(1, 10**80)
    assert claim(root + Fraction(1, 10**200), 2) == claim(1, root) == 1
    assert claim(root - step, root + step) == 0
    assert "1.4142135623730950488 <= optimum <= 1.4142135623730950489" in capsys.readouterr().out


BAD_NUMBERS = [0, 0.25, True, None, [], "", "0.25", "1e999999999", "nan", "inf", "-inf", "1/0"]
BAD_NUMBERS += ["1/-4", "+1", " 1", "1\n", "1_0", "١", "1/2/3", "9" * 20_001]
MALFORMED = [
    *({"lower": number} for number in BAD_NUMBERS),
    *({"plan": [[i, 0, "1/4"], *SWAP["plan"][1:]]} for i in (-2, 2, False, 0.0, "0", None)),
    {"plan": SWAP["plan"] + SWAP["plan"][:1]},
    {"plan": [[0, 0, "1/4", "1"]]},
    {"plan": {}},
    {"alpha": ["0"]},
    {"alpha": "01"},
    {"multipliers": ["0"]},
    {"adjustments": [1]},
    {"version": 2},
    {"version": True},
    {"format": "otmodel"},
    {"maximize": True},
    {"problem": SWAP["problem"] | {"penalties": []}},
    {"source": side("Equal", "1/4", "3/4", weight="1")},
    {"source": side("AtLeast", "1/4", "3/4")},
    {"source": side(["Equal"], "1/4", "3/4")},
    {"source": side("AtMost", "-1", "1")},
    {"source": side("Equal", "inf", "1")},
    {"source": side("Equal")},
    *({"source": side("SquaredPenalty", "1", "1", weight=w)} for w in ("0", "-1", "inf")),
    *({"regularizer": lasso(gamma=gamma)} for gamma in ("0", "-1")),
    {"regularizer": lasso(mu="-1")},
    {"regularizer": lasso(groups=[0])},
    {"regularizer": lasso(groups=[0, True])},
    {"regularizer": relative(["1", "-1"], ["1", "1"])},
    {"regularizer": {"kind": "none", "gamma": "1"}},
    {"capacity": {"kind": "constant", "value": "-1"}},
    {"capacity": {"kind": "sparse", "entries": []}},
    {"cost": {"kind": "matrix", "rows": [["0", "1"], ["1"]]}},
    {"cost": {"kind": "sparse", "entries": [[0, 0, "0"], [0, 0, "1"]]}},
    {"cost": {"kind": "cosine", "x": [["0"], ["1"]], "y": [["1"], ["1"]]}},
    {"cost": {"kind": "euclidean", "x": [["0"], ["1"]], "y": [["1"], ["1", "1"]]}},
    {"constraints": row(">=", "0"), "multipliers": ["0"]},
    {"regularizer": {"kind": "Entropy", "gamma": "1"}, "alpha": ["9" * 4000, "0"]},
    {"source": side("KLPenalty", "1", "1", weight="1"), "alpha": ["-" + "9" * 4000, "0"]},
]


@pytest.mark.parametrize("fields", MALFORMED, ids=lambda fields: str(fields)[:60])
def test_what_is_not_understood_is_refused(fields, tmp_path, capsys):
    assert run(json.dumps(changed(**LOOSE | fields)), tmp_path) == 2
    printed = capsys.readouterr()
    assert "PROVED" not in printed.out
    assert 20 < len(printed.err) < 200


def test_text_that_is_no_proof_is_refused(tmp_path):
    text = json.dumps(SWAP)
    assert run(text, tmp_path) == 0
    for wrong in (
        text.replace('"mass": null', '"mass": "7", "mass": null'),
        text.replace('"mass": null', '"mass": NaN'),
        text.replace('"version": 1', '"version": 1e999999999'),
        text.replace('"version": 1', '"version": ' + "1" * 10**6),
        text[:-1],
        text + "{}",
        text.encode("utf-16"),
        "[" * 10**6,
        '{"a":' * 10**5,
        "",
    ):
        assert run(wrong, tmp_path) == 2
    assert check_proof.main([str(tmp_path)]) == check_proof.main([]) == 2


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("MAX_BYTES", 100),
        ("MAX_PAIRS", 3),
        ("MAX_COORDINATES", 3),
        ("MAX_BITS", 2),
        ("MAX_DIGITS", 0),
    ],
)
def test_the_limits(limit, value, tmp_path, monkeypatch, capsys):
    text = json.dumps(changed(cost={"kind": "cityblock", "x": [["0"], ["1"]], "y": [["0"], ["1"]]}))
    assert run(text, tmp_path) == 0
    monkeypatch.setattr(check_proof, limit, value)
    assert run(text, tmp_path) == 2
    assert f"over {value} " in capsys.readouterr().err


def test_exp_log_and_roots_are_enclosed():
    draw = random.Random(0)
    with mpmath.workdps(1200):
        for _ in range(100):
            x = Fraction(draw.random()) / 3 * Fraction(10) ** draw.choice([-400, -30, 0, 1, 4])
            for y in (x, 1 + x):
                for ours, theirs in (
                    (check_proof.log, mpmath.log),
                    (check_proof.sqrt, mpmath.sqrt),
                ):
                    low, high = (mpmath.mpf(ours(y, side)) for side in (-1, 1))
                    assert low < theirs(y) < high < low + abs(low) * 1e-85
            for y in (x, -x, -(10**9) - x):
                assert mpmath.exp(y) < mpmath.mpf(check_proof.exp_above(y))


def kinds():
    """Small problems in which every formula of the checker counts."""
    a, b, cost = random_data(1, 3, 3)
    base = om.Problem(a, b, cost)
    x, y = np.random.default_rng(1).normal(size=(2, 3, 2))
    return [
        *(
            grid_problem(regularizer, constraints, m=4, n=3)
            for regularizer, constraints in [
                ("none", "equal"),
                ("none", "tv"),
                ("none", "partial-capacity"),
                ("none", "kl"),
                ("squared", "tv-mass"),
                ("squared", "capacity"),
                ("entropy", "at-most"),
                ("entropy", "partial-capacity"),
                ("lasso", "squared"),
                ("entropic-lasso", "capacity"),
            ]
        ),
        om.Problem(a, b, cost, source=om.Between(0.8, 1.3)),
        om.Problem(a, b, cost, regularizer=om.RelativeEntropy(0.2), capacity=0.2),
        om.Problem(a, b, cost, regularizer=om.RelativeEntropy(0.2, cost), target=om.AtMost()),
        base.subject_to(base.variable[0] @ x[:, 0] == 0.15, base.variable[1, 1] >= 0.2),
        *(om.Problem(a, b, om.PointCloud(x, y, metric)) for metric in METRICS),
    ]


@pytest.fixture(scope="module")
def proofs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proofs")
    return [changed(**CONSTRAINED), *(written(problem, folder) for problem in kinds())]


def test_every_rounding_is_to_the_safe_side(proofs, monkeypatch):
    """With few digits, one rounding the wrong way would prove a bound beyond the true value."""
    for file in proofs:
        problem, (m, n) = (
            check_proof.Problem(file["problem"]),
            map(len, (file["alpha"], file["beta"])),
        )
        plan, u = (check_proof.entries(file[key], key, m, n) for key in ("plan", "subgradient"))
        alpha, beta, y = (
            list(map(Fraction, file[key])) for key in ("alpha", "beta", "multipliers")
        )
        # Lower potentials leave room for costs that are rounded down.
        dual = [[p - Fraction(1, 50) for p in alpha], beta], Fraction(file["mass_multiplier"]), y, u
        if file["problem"]["source"]["kind"] == "TVPenalty":
            dual[0][0] = alpha
        terms = []
        for digits in (90, 4):
            monkeypatch.setattr(check_proof, "DIGITS", digits)
            terms.append([*problem.primal(plan), *(-term for term in problem.dual(*dual))])
        assert all(fine <= coarse for fine, coarse in zip(*terms, strict=True))


def places(value):
    """Each number in a proof, as its container and its key."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list):
            yield from places(item)
        elif isinstance(item, str) and check_proof.FRACTION.fullmatch(item):
            yield value, key


def test_a_changed_proof_is_accepted_only_if_it_is_still_true(proofs):
    draw, accepted, false = random.Random(0), 0, 0
    for proof in proofs:
        problem = proof["problem"]
        linear = problem["regularizer"]["kind"] == "none" and not (
            {problem[key]["kind"] for key in ("source", "target", "cost")}
            & {"SquaredPenalty", "KLPenalty", "euclidean", "cosine"}
        )
        solve, error = (exact_optimum, 0) if linear else (conic_optimum, 1e-6)
        unchanged = solve(problem)
        for _ in range(60):
            file = copy.deepcopy(proof)
            # A claim with some room survives changes that move the optimum.
            room = Fraction(draw.choice([0, 1]), 1000)
            file["lower"] = str(Fraction(file["lower"]) - room)
            file["upper"] = str(Fraction(file["upper"]) + room)
            parts = [file[key] for key in ("plan", "alpha", "beta", "multipliers", "subgradient")]
            parts = [list(places(part)) for part in (*parts, file["problem"], file["problem"])]
            holder, key = draw.choice(
                draw.choice([[(file, "lower"), (file, "upper")], *filter(None, parts)])
            )
            step = Fraction(draw.choice([-1, 1]), 10 ** draw.choice([0, 1, 2, 2, 3, 4, 30]))
            holder[key] = str(Fraction(holder[key]) + step)
            if (verdict := status(file)) == 0 or file["problem"] == problem:
                optimum = unchanged if file["problem"] == problem else solve(file["problem"])
                true = Fraction(file["lower"]) - error <= optimum <= Fraction(file["upper"]) + error
                assert true or verdict, file
                accepted, false = accepted + (not verdict), false + (not true)
    assert accepted > 150
    assert false > 20
