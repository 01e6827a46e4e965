"""Every outward rounding and error term of a certificate, and a run of the tests without each.

`python -m tests.verification.protections [WORD]` works on a copy of the tree. It takes out each
protection whose name has WORD in it, and prints the test that then fails.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
TESTS = [
    "tests/verification/bounds/test_rounding.py",
    "tests/model/costs/test_metrics.py",
    "tests/model/costs/test_screening.py",
]

#: For each file: the name of a protection, its code, and that code without it.
PROTECTIONS = {
    "verification/bounds/intervals.py": [
        ("widen: relative", "side * 2 * ROUNDOFF * ulps", "0"),
        ("widen: underflow", "step += side * TINY", "pass"),
        ("floor of an overflow", "value if value < np.inf else -np.inf", "value"),
        ("ceiling of an overflow", "value if value > -np.inf else np.inf", "value"),
        ("sum: exact leading part", "(4 * size)[owners]", "0"),
        ("sum: error of the rest", "side * 8 * (len", "0 * (len"),
        ("sum: last addition", "** 2 * size), side)", "** 2 * size), 0)"),
        ("fraction", "widen(nearest, side)", "nearest"),
        ("addition", "+ y.end(side), side)", "+ y.end(side), 0)"),
        ("subtraction", "y.end(-side), side)", "y.end(-side), 0)"),
        ("product", "products), side)", "products), 0)"),
        ("quotient by a positive", "_corners(y)]), side)", "_corners(y)]), 0)"),
        ("quotient by any", "widen(quotient, side)", "quotient"),
        ("quotient by zero", "side), np.nan)", "side), quotient)"),
        ("sqrt", "np.sqrt, 1, 0", "np.sqrt, 0, 0"),
        ("exp", "np.exp, LIBRARY_ULPS", "np.exp, 1"),
        ("expm1", "np.expm1, LIBRARY_ULPS", "np.expm1, 1"),
        ("log", "np.log, LIBRARY_ULPS", "np.log, 1"),
        ("log1p", "np.log1p, LIBRARY_ULPS", "np.log1p, 1"),
        ("odd power", "v**p, LIBRARY_ULPS)", "v**p, 1)"),
        ("other power", "v**p, LIBRARY_ULPS, 0)", "v**p, 1, 0)"),
    ],
    "verification/bounds/data.py": [
        ("cost: relative error", "size * cost.relative_error", "0"),
        ("cost: root error", "np.sqrt(size) * cost.root_error", "0"),
        ("cost: absolute error", "+ cost.absolute_error", ""),
        ("cost: rounding of the error", "widen(error, 1, 4)", "error"),
        ("cost: rounding of the ends", "side * error, side)", "side * error, 0)"),
        ("stretch", "lift(masses) * lift(side.stretch)", "lift(masses * float(side.stretch))"),
    ],
    "verification/bounds/integers.py": [
        ("integer rounded up", "np.nextafter(nearest, np.inf)", "nearest"),
        ("integer rounded down", "np.nextafter(nearest, 0)", "nearest"),
        ("carries of a long sum", "table[k + 1] += table[k] >> WORD", "pass"),
    ],
    "verification/bounds/plans.py": [
        ("dense sums: size of the first part", "DIGITS - 1 - math", "DIGITS + 2 - math"),
        ("dense sums: size of the second part", "DIGITS - max(m, n).bit_length()", "DIGITS - 3"),
        ("dense sums: truncation", "np.floor(rest, out=rest)", "rest"),
        ("dense entries: truncation", "entries - np.fmod(entries, self.step)", "entries"),
    ],
    "verification/bounds/witness.py": [
        ("moved weights", "numbers.around(moved)[1]", "numbers.around(moved)[0]"),
    ],
    "verification/bounds/upper.py": [
        (
            "box: changed entries",
            "base.numbers.around(plan.entries)\n",
            "[base.numbers.floats(plan.entries)] * 2\n",
        ),
        ("box: truncated entries", "most - base.step", "most"),
        ("upper: true costs", "true_costs(instance.cost, costs)", "costs"),
        (
            "penalty: end of the chord",
            "np.where(offset < 0, *numbers.around(sums))",
            "numbers.floats(sums)",
        ),
        ("distance: changes", "np.sqrt((changes**2).sum()) + ", ""),
        ("distance: truncation", "* base.step", "* 0"),
    ],
    "verification/bounds/lower.py": [
        ("lower: moved weights", "np.abs(lift(prices)) + ", ""),
        ("lower: moved mass", " + np.abs(lift(level))", ""),
        (
            "c-transform: subtraction",
            "_difference(true_costs(instance.cost, costs).end(DOWN), ",
            "np.subtract(true_costs(instance.cost, costs).end(DOWN), ",
        ),
        (
            "c-transform: true costs",
            "_difference(true_costs(instance.cost, costs).end(DOWN), ",
            "_difference(costs, ",
        ),
        (
            "c-transform: after α yields",
            "- room), -np.inf)",
            "- room), -support.col_max(-gained[support.rows] - room))",
        ),
        (
            "α less the multiplier",
            "_difference(potential[side.open], level)",
            "potential[side.open] - level",
        ),
        (
            "exact linear dual",
            "int(paid)",
            "int(float(paid))",
        ),
        ("screening level", "np.nextafter(alpha - level, np.inf)", "alpha - level"),
        ("pairs left out", ".sum() + rest", ".sum()"),
        (
            "slack: true costs",
            "least = true_costs(instance.cost, costs).end(DOWN)",
            "least = costs",
        ),
        ("slack: α", "widen(rows, UP, 2)", "rows"),
        ("slack: β", "widen(cols, UP, 2)", "cols"),
        ("slack: subtraction", "2) - least, UP)", "2) - least, 0)"),
        ("linear slack: error of α + β", "sum_error(rows, cols, total)", "0"),
        ("linear slack: rounding", "cols, total), UP, 2)", "cols, total), 0)"),
    ],
    "verification/enclosure.py": [
        ("unmet mass", "lift(part).sum().ceiling", "lift(part).sum().floor"),
        ("gap", "(lift(upper) - lower).ceiling", "upper - lower"),
        ("plan error: moved mass", "lift(most) + unmet", "lift(most)"),
        ("plan error: what was cut off", "if kept is not given", "if False"),
        ("plan error: rounding of that", "(kept)).data), UP)", "(kept)).data), 0)"),
    ],
    "otmodel/model/costs/metrics.py": [
        ("cloud: growth with the dimension", "2 * (dimension + 4) * ROUNDOFF", "8 * ROUNDOFF"),
        ("cloud: underflow", "self.absolute = dimension * TINY", "self.absolute = 0.0"),
        ("cloud: root of the underflow", "np.sqrt(self.absolute)", "self.absolute"),
        ("cosine: root error", "= self.relative, self", "= 0.0, self"),
        ("cosine: absolute error", "self.relative**2", "0.0"),
        ("cosine: scaling", "points = np.ldexp(", "_ = np.ldexp("),
        ("metric: Minkowski", "2 * (dimension + 20) * ROUNDOFF", "0.0"),
        ("metric: chord", "Cosine(dimension), self.relative", "Cosine(dimension), 0.0"),
        ("metric: haversine", "128 * ROUNDOFF", "0.0"),
        ("metric: haversine's underflow", "* np.sqrt(TINY)", "* TINY"),
        ("metric: date line", "y[..., 1]), across)", "y[..., 1]), np.inf)"),
        ("metric: poles", "_sin(90 - np.abs(latitude))", "np.cos(np.deg2rad(latitude))"),
        ("metric: growth with the power", "1.01 * max(exponent, 1)", "1.01"),
        ("metric: concave power", "distance.absolute**exponent", "distance.absolute"),
        ("metric: convex power", "(2 * distance.absolute / ROUNDOFF) ** exponent", "0.0"),
        ("metric: power of a chord", "/ 2) * distance.absolute", "/ 2) * 0"),
    ],
    "otmodel/model/costs/point_cloud.py": [
        ("cosine: screening", "self.absolute_error + self.root_error", "self.absolute_error"),
    ],
    "otmodel/model/costs/screening.py": [
        ("screen: β", " + self.slack * np.abs(beta[cols])", ""),
        ("screen: absolute", " + 2 * self.absolute", ""),
        ("screen: tile", ".T) * (1 - self.slack)", ".T)"),
        ("cell: radius", "[0] * (1 + self.slack)", "[0]"),
        ("cell: absolute in the radius", "(1 + self.slack) + self.absolute", "(1 + self.slack)"),
        ("cell: distance", "[0] * (1 - self.slack)", "[0]"),
        ("cell: α", "alpha + self.slack * np.abs(alpha) + radii", "alpha + radii"),
        ("cell: absolute", "radii).max() + self.absolute", "radii).max()"),
        ("power cell", "4 * distance.relative", "0.0"),
        ("squared: |x|²", "self.squares * (1 - self.slack)", "self.squares"),
        ("squared: |y|²", "axis=1) * (1 - self.slack)", "axis=1)"),
        ("squared cell: α", "alpha - self.slack * np.abs(alpha)", "alpha"),
        ("squared cell: radius", "2 * (1 + self.slack) *", "2 *"),
        ("squared cell: size", "(size + abs(reach))", "abs(reach)"),
        ("squared cell: reach", "(size + abs(reach))", "size"),
        ("squared cell: absolute", " + self.absolute - reach", " - reach"),
    ],
}
#: Margins that no test can notice singly, since another one covers the same error.
COVERED = {
    "cell: radius": "the distance's margin covers it, wherever the triangle inequality binds",
    "cell: α": "each side of the comparison is rounded once at α's size, and rounding is monotone",
    "squared cell: α": "|α| ≤ size + |reach|, which have their own margin",
    "squared cell: reach": "|reach| ≤ size + |α|, which have their own margins",
    "squared cell: radius": "|δ|·|y − g| is within size + |y|², which have their own margins",
}


def first_failure(tree, tests):
    command = [sys.executable, "-B", "-m", "pytest", "-xq", "--tb=no", *tests]
    run = subprocess.run(command, cwd=tree, capture_output=True, text=True, check=False)
    assert run.returncode in (0, 1), run.stdout
    return next(iter(re.findall(r"FAILED \S+::(\w+)", run.stdout)), None)


def main(word=""):
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder) / "tree"
        shutil.copytree(
            ROOT, tree, symlinks=True, ignore=shutil.ignore_patterns(".*", "__pycache__")
        )
        assert first_failure(tree, TESTS) is None
        for file, protections in PROTECTIONS.items():
            source = (ROOT / file).read_text()
            for name, code, without in protections:
                assert source.count(code) == 1, f"{name}: the code has changed"
                if word in name:
                    (tree / file).write_text(source.replace(code, without))
                    tests = TESTS[::-1] if "screen" in file + name else TESTS
                    verdict = first_failure(tree, tests) or f"UNNOTICED: {COVERED.get(name, '?')}"
                    print(f"{name:40}{verdict}", flush=True)
            (tree / file).write_text(source)


if __name__ == "__main__":
    main(*sys.argv[1:])
