import dataclasses
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.numerics import resources
from otmodel.solvers.solution import certified
from tests.support import GRID, grid_problem, random_data

SAMPLES = Path(__file__).parent / "samples"
A, B, C = random_data(0, 4, 3)
SPARSE = sparse.csr_array(([0.0, 1.0, 2.0, -0.0], ([0, 1, 1, 2], [0, 0, 1, 1])))
PROBLEMS = {
    **{"-".join(terms): grid_problem(*terms, m=4, n=3) for terms in GRID[::7]},
    "cloud": om.Problem(A, None, om.PointCloud(C, C[:2] + 1, "cosine")),
    "sparse": om.Problem(None, None, SPARSE),
    "forbidden": om.Problem(
        None, None, [[5e-324, np.inf], [-0.0, 0.1]], capacity=[[1, 1], [np.inf, 1]]
    ),
    "labels": om.Problem(A, B, C, regularizer=om.GroupLasso(1, 0.5, ["1", 1, "inf", "é\0"])),
    "one pair": om.Problem([3], [3], [[1e300]]),
}
both_forms = pytest.mark.parametrize("name", ["file.npz", "file.JSON"])


def bits(value):
    """Everything that distinguishes two values, down to the sign of a zero."""
    if sparse.issparse(value):
        return value.shape, value.indptr.tolist(), value.indices.tolist(), bits(value.data)
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    if dataclasses.is_dataclass(value):
        # A file records the solver, but not which of its methods ran.
        names = [field.name for field in dataclasses.fields(value) if field.name != "method"]
        return type(value), [bits(getattr(value, name)) for name in names]
    if isinstance(value, tuple):
        return [bits(item) for item in value]
    return repr(float(value)) if isinstance(value, float) else repr(value)


@pytest.mark.parametrize("case", PROBLEMS)
def test_a_round_trip_keeps_every_bit(case, tmp_path):
    solution = om.solve(PROBLEMS[case], strict=False)
    for saved in (solution, solution.problem):
        for name in ("file.npz", "file.json"):
            om.save(saved, tmp_path / name)
            assert bits(om.load(tmp_path / name)) == bits(saved)


@both_forms
def test_a_dense_plan_that_has_not_converged_stays_so(name, tmp_path):
    solution = certified(om.Problem(A, B, C), np.outer(A, B), np.zeros(4), np.zeros(3), "x", 1e-3)
    om.save(solution, tmp_path / name)
    assert not solution.converged
    assert bits(om.load(tmp_path / name)) == bits(solution)


def test_files_are_read_without_the_library(tmp_path):
    solution = om.solve(PROBLEMS["forbidden"])
    om.save(solution, tmp_path / "s.json")
    om.save(solution, tmp_path / "s.npz")
    text = json.loads((tmp_path / "s.json").read_text(), parse_constant=pytest.fail)
    with np.load(tmp_path / "s.npz", allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").tobytes())
    assert text["cost"] == [[5e-324, "inf"], [0, 0.1]]
    assert text.keys() == header.keys() | arrays.keys()
    assert header.items() <= text.items()
    assert {array.dtype.name for array in arrays.values()} <= {"float64", "int64"}


@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_version_1_opens(suffix):
    # On the three allowed pairs the marginals leave one plan. Its cost is 1/4 + 2/2, its squares
    # sum to 3/8, and each of its entries is a group of its own.
    solution = om.load(SAMPLES / f"version-1-solution{suffix}")
    assert solution.converged
    assert solution.value == pytest.approx(1.25 + 4 * (3 / 16 + 0.5 * 1), rel=1e-9)
    assert solution.plan == pytest.approx(np.array([[0.25, 0], [0.25, 0.5]]))
    assert solution.problem.regularizer == om.GroupLasso(4, 0.5, ["007", 7])
    assert (solution.solver, len(solution.history)) == ("clarabel", 1)
    expected = om.Problem(
        [1, 2],
        [3, 4],
        om.PointCloud([0, 1], [0.1, 2], "cityblock"),
        source=om.AtMost(),
        target=om.KLPenalty(2),
        capacity=[[1, np.inf], [2, 3]],
        mass=1.5,
    )
    assert bits(om.load(SAMPLES / f"version-1-problem{suffix}")) == bits(expected)


def altered(tmp_path, **changes):
    fields = json.loads((SAMPLES / "version-1-solution.json").read_text()) | changes
    path = tmp_path / "altered.json"
    path.write_text(json.dumps({k: v for k, v in fields.items() if v is not ...}))
    return path


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 3, "a": ...}, "newer"),
        ({"format": "other"}, "not a file that otmodel.save wrote"),
        ({"lower": 5.0, "upper": 5.0}, "claims the bounds"),
        ({"lower": 3.0, "upper": 3.5}, "claims the bounds"),
        ({"lower": "nan"}, "claims the bounds"),
        ({"value": 3.9999}, "claims the value"),
        ({"value": 1, "upper": "inf"}, "claims the value"),
        ({"cost_values": [0, 1, 1]}, "claims"),
        ({"plan_values": [0.25, -0.25, 0.5]}, "negative"),
        ({"plan_cols": [1, 0, 1]}, "forbidden"),
        ({"plan_cols": [0, 1, 1]}, "pair twice"),
        ({"plan_cols": [0, 0, 2]}, "outside"),
        ({"plan_cols": [0, 0.5, 1]}, "plan_cols"),
        ({"shape": [10**9, 10**9]}, "shape"),
        ({"a": [-1, 2]}, "Weights must"),
        ({"alpha": ...}, "'alpha' is missing"),
        ({"source": {"kind": "solve"}}, "does not know"),
        ({"source": {"kind": "KLPenalty"}}, "arguments of KLPenalty"),
    ],
)
def test_an_altered_file_is_refused(changes, cause, tmp_path):
    with pytest.raises(om.InputError, match=f"altered.json: .*{cause}"):
        om.load(altered(tmp_path, **changes))


def test_a_certificate_is_computed_again(tmp_path):
    with pytest.warns(UserWarning, match="not converged"):
        solution = om.load(altered(tmp_path, alpha=[0, 0], beta=[0, 0]))
    assert not solution.converged
    assert solution.certificate.lower < 3
    assert om.load(altered(tmp_path, lower=0, upper=9, later="ignored")).certificate.gap < 1e-6


def test_no_field_of_any_type_raises_a_foreign_error(tmp_path, recwarn):
    refused = 0
    for name in json.loads((SAMPLES / "version-1-solution.json").read_text()):
        for junk in (None, "x", -1, True, [], [[1], 2], {}, 10**400, ["nan", "inf"]):
            try:
                certificate = om.load(altered(tmp_path, **{name: junk})).certificate
            except om.OTModelError:
                refused += 1
            else:
                assert name == "capacity" or certificate.lower <= 4 <= certificate.upper
    assert refused > 150


@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_a_truncated_file_is_refused(suffix, tmp_path):
    whole = (SAMPLES / f"version-1-solution{suffix}").read_bytes()
    for size in range(0, len(whole) - 2, 37):
        (tmp_path / "cut").write_bytes(whole[:size])
        with pytest.raises(om.InputError, match=r"truncated|empty"):
            om.load(tmp_path / "cut")


def test_a_flipped_bit_is_refused_or_harmless(tmp_path):
    sample = SAMPLES / "version-1-solution.npz"
    whole, expected = sample.read_bytes(), bits(om.load(sample))
    for place in range(0, len(whole), 17):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        (tmp_path / "flipped").write_bytes(damaged)
        try:
            loaded = om.load(tmp_path / "flipped")
        except om.InputError:
            continue
        assert bits(loaded) == expected


def with_member(tmp_path, name, content):
    path = tmp_path / "edited.npz"
    with (
        zipfile.ZipFile(SAMPLES / "version-1-problem.npz") as old,
        zipfile.ZipFile(path, "w") as new,
    ):
        for entry in old.namelist():
            new.writestr(entry, content if entry == f"{name}.npy" else old.read(entry))
    return path


def test_a_small_file_that_declares_a_huge_array_is_refused(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (2, 10**13)}
    np.lib.format.write_array_header_1_0(header, description)
    with pytest.raises(om.InputError, match=r"declares shape .* oversized"):
        om.load(with_member(tmp_path, "x", header.getvalue()))


@both_forms
def test_a_file_too_large_for_memory_is_refused(name, tmp_path, monkeypatch):
    om.save(om.Problem(None, None, np.zeros((700, 700))), tmp_path / name)
    monkeypatch.setattr(resources, "available_memory", lambda: 10**6)
    with pytest.raises(om.UnsupportedError, match="too large"):
        om.load(tmp_path / name)


def test_pickles_and_foreign_files_are_refused(tmp_path):
    np.save(pickled := io.BytesIO(), np.array([1.0, 2.0], dtype=object))
    with pytest.raises(om.InputError, match="pickled"):
        om.load(with_member(tmp_path, "a", pickled.getvalue()))
    np.savez(tmp_path / "foreign.npz", a=A, header=A)
    (tmp_path / "foreign.json").write_text("[1, 2]")
    for name in ("foreign.npz", "foreign.json"):
        with pytest.raises(om.InputError, match=r"not a file that otmodel\.save wrote"):
            om.load(tmp_path / name)


def test_what_cannot_be_saved_leaves_the_old_file(tmp_path):
    class SquaredL2(om.SquaredL2):
        pass

    path = tmp_path / "old.json"
    path.write_text("old")
    for saved, name, cause in [
        (om.Problem(A, B, C, regularizer=SquaredL2(1)), path, "defined outside otmodel"),
        (om.Problem(A, B, C, regularizer=om.GroupLasso(1, 1, [np.inf] * 4)), path, "infinite"),
        (om.Problem(A, B, C), tmp_path / "new.pkl", "must end in"),
        (path, om.Problem(A, B, C), "and then a path"),
    ]:
        with pytest.raises(om.OTModelError, match=cause):
            om.save(saved, name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("kind", ["vertex", "sinkhorn", "line", "implicit"])
def test_an_answer_of_each_route_loads_with_the_same_certificate(tmp_path, kind):
    x, y = np.random.default_rng(0).random((2, 1030 if kind == "implicit" else 40, 2))
    cloud = om.PointCloud(x[:, 0], y[:-3, 0]) if kind == "line" else om.PointCloud(x, y)
    regularizer = om.Entropy(0.1) if kind in ("sinkhorn", "implicit") else None
    solution = om.solve(om.Problem(None, None, cloud, regularizer=regularizer))
    om.save(solution, tmp_path / "a.npz")
    loaded = om.load(tmp_path / "a.npz")
    assert (loaded.value, loaded.certificate) == (solution.value, solution.certificate)
    with np.load(tmp_path / "a.npz") as file:
        assert "plan" in file or "plan_values" in file


def test_a_looser_tol_does_not_overrule_converged(tmp_path):
    problem = om.Problem(None, [0.3, 0.7], [[0, 1], [1, 0]], regularizer=om.Entropy(0.1))
    om.save(om.solve(problem, "lbfgs", max_iter=1, strict=False), path := tmp_path / "rough.json")
    fields = json.loads(path.read_text())
    assert fields["converged"] is False
    path.write_text(json.dumps(fields | {"tol": 2 * fields["relative_gap"]}))
    assert not om.load(path).converged
