import json
from fractions import Fraction

import numpy as np
import pytest

import otmodel as om
from otmodel.cli import main
from otmodel.suites import Suite, hard
from otmodel.suites.making import Order
from otmodel.suites.recipe import HardRecipe, Recipe
from tests.verification.proof_files import status


def test_every_family_spans_the_sizes_and_a_selection_changes_no_instance():
    whole = Recipe.of(preset="hard")
    names = [whole.name(whole.kind(k), k) for k in range(whole.period)]
    assert {whole.kind(k).family for k in range(8)} == set(hard.FAMILIES)
    assert "size=10/" in names[0]
    assert "size=2000/" in names[-1]
    some = Recipe.of(preset="hard", families=["lines"], regularizers=["none"], size=100)
    [same] = (k for k, name in enumerate(names) if name.startswith("none/equal/lines/size=100/"))
    assert some.period == 1
    assert np.array_equal(some.problem(0).cost, whole.problem(same).cost)
    for other in (some.problem(1), Recipe.of(preset="hard", seed=1).problem(same)):
        assert not np.array_equal(other.cost, some.problem(0).cost)


@pytest.mark.parametrize("seed", range(3))
def test_each_family_has_its_trait_and_balances_exactly(seed):
    data = {n: f.draw(np.random.default_rng(seed), 40, 40) for n, f in hard.FAMILIES.items()}
    for drawn in data.values():
        assert sum(map(Fraction, drawn.a)) == sum(map(Fraction, drawn.b))
    assert data["clusters"].cost.min(axis=1).max() < 2 < 100 < np.median(data["clusters"].cost)
    assert 1e9 <= data["big-m"].cost.max() < np.inf
    assert not data["big-m"].plan[data["big-m"].cost > 1].any()
    assert 0 < data["tails"].a.min() < 1e-150


@pytest.mark.filterwarnings("ignore")
def test_weak_solvers_fail():
    ot = pytest.importorskip("ot")

    def capped(problem):
        return ot.emd(problem.a, problem.b, problem.cost, numItermax=100)

    def naive(problem):
        kernel, v = np.exp(-problem.cost / problem.regularizer.gamma), np.ones(len(problem.b))
        for _ in range(1000):
            u = problem.a / (kernel @ v)
            v = problem.b / (u @ kernel)
        return u[:, None] * kernel * v

    report = om.crosscheck(capped, preset="hard", only="none/equal/lines")
    assert [case.failed for case in report] == [False, True]
    only = [f"entropy/equal/{name}*/size=10/" for name in ("clusters", "small-gamma/gamma=1e-05")]
    report = om.crosscheck(naive, preset="hard", only=[*only, "entropy/equal/lines/*size=100/"])
    assert [case.failed for case in report] == [True, True, False]


def test_the_command_writes_proofs_of_the_problems_that_crosscheck_draws(tmp_path, capsys):
    words = "--preset hard --seed 5 --count 8 --proofs --workers 1 --quiet"
    assert main(["generate", str(tmp_path), *words.split()]) == 0
    assert "8 proved, 8 with a proof file, 0 failed" in capsys.readouterr().out
    suite = Suite.open(tmp_path)
    drawn = om.crosscheck(lambda _: NotImplemented, preset="hard", seed=5, only=list(suite.files))
    for entry, solution, case in zip(suite.entries, suite, drawn, strict=True):
        proof = json.loads((tmp_path / entry["proof_file"]).read_text())
        assert status(proof) == 0
        assert {name: proof[name] for name in ("lower", "upper")} == entry["proof"]
        assert np.array_equal(solution.problem.cost, case.problem.cost)
    with pytest.raises(om.InputError, match="proofs was True, not unset"):
        om.generate(tmp_path, 8, preset="hard", seed=5)
    (tmp_path / "000003.proof.json").write_text("{}")
    with pytest.raises(om.InputError, match="proof_sha256"):
        list(suite)


def made(**options):
    entry, contents = Order(Recipe.of(**options), None).make(0)
    return entry["status"], "no_proof" in entry, len(contents)


def test_a_large_instance_of_the_preset_is_proved_only_on_request(monkeypatch):
    assert made(preset="hard") == ("proved", False, 1)
    monkeypatch.setattr(HardRecipe, "PROVED", 99)
    assert made(preset="hard", proofs=True) == ("certified", True, 1)
    assert made(preset="hard", proofs=True, prove=True) == ("proved", False, 2)


def test_an_instance_that_no_proof_file_can_hold_is_kept(monkeypatch):
    assert made(size=3) == ("certified", False, 1)
    assert made(size=3, proofs=True) == ("proved", False, 2)
    monkeypatch.setattr("otmodel.verification.exact.portable.MAX_BYTES", 10)
    assert made(size=3, proofs=True) == ("certified", True, 1)
    assert made(size=3, proofs=True, prove=True) == ("proved", True, 1)
