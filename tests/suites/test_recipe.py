from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import otmodel as om
from otmodel.suites.families import FAMILIES, Data, uniform_costs
from otmodel.suites.formulations import CONSTRAINTS, REGULARIZERS, formulate
from otmodel.suites.recipe import Recipe


def recipe(**changes):
    options = dict.fromkeys(("families", "regularizers", "constraints", "tol"))
    options |= {"seed": 0, "gammas": [1, 0.1], "size": (3, 9), "solver": "auto"}
    return Recipe.of(**{**options, "prove": False, "format": "npz", **changes})


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 2), (7, 3), (40, 33)])
def test_both_sides_have_a_mass_of_exactly_one(family, shape):
    for seed in range(5):
        data = FAMILIES[family](np.random.default_rng(seed), *shape)
        assert sum(map(Fraction, data.a)) == sum(map(Fraction, data.b)) == 1
        assert data.cost.shape == (len(data.a), len(data.b))
        assert min(data.a.min(), data.b.min()) >= 0


def test_each_family_has_its_trait():
    data = {name: draw(np.random.default_rng(1), 12, 16) for name, draw in FAMILIES.items()}
    assert len(np.unique(data["ties"].cost)) == 3
    assert not data["zero-weights"].a.all()
    assert not data["zero-weights"].b.all()
    assert abs(np.log10(data["extreme-units"].cost_unit)) >= 6
    assert np.array_equal(data["forbidden"].plan == 0, np.isinf(data["forbidden"].cost))
    assert np.isinf(data["forbidden"].cost).any()
    # Squared distances in d dimensions form a matrix of rank d + 2.
    assert np.linalg.matrix_rank(data["grids"].cost) == 4
    assert np.linalg.matrix_rank(data["clouds"].cost) <= 5


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_units_scale_the_plan_and_nothing_else(constraints):
    plain = uniform_costs(np.random.default_rng(2), 4, 5)
    scaled = Data(plain.a, plain.b, plain.cost, cost_unit=1e-9, mass_unit=2.0**30)
    one, other = (om.solve(formulate(d, "group-lasso", constraints, 1)) for d in (plain, scaled))
    assert other.value == pytest.approx(one.value * 1e-9 * 2.0**30, rel=1e-6)


def test_a_period_holds_each_combination_once():
    made = recipe()
    kinds = Counter(made.kind(k) for k in range(5, 5 + made.period))
    assert len(kinds) == len(FAMILIES) * len(CONSTRAINTS) * (1 + 2 * (len(REGULARIZERS) - 1))
    assert set(kinds.values()) == {1}


def test_an_instance_depends_on_the_seed_and_its_index_alone():
    forward = [recipe().problem(k).cost for k in range(8)]
    made = recipe(families=list(FAMILIES)[::-1], gammas=[0.1, 1, 1])
    for k in reversed(range(8)):
        assert np.array_equal(made.problem(k).cost, forward[k])
    assert not np.array_equal(recipe(seed=1).problem(0).cost, forward[0])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"families": ["squares"]}, "families must be among random, clouds"),
        ({"constraints": []}, "constraints is empty"),
        ({"gammas": [0]}, "gamma must be"),
        ({"size": (9, 3)}, "least, most"),
        ({"size": 0}, "size must be"),
        ({"seed": -1}, "seed must be"),
        ({"format": "csv"}, "npz, json"),
        ({"solver": "simplex"}, "solver must be among auto"),
        ({"preset": "easy"}, "preset must be among hard"),
        ({"preset": "hard", "families": ["random"]}, "among clusters, lines"),
        ({"preset": "hard", "size": 11}, "only select"),
        ({"count": 0}, "count must be"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 1, "scheduler": "unused"}, "Give one"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(option, message, tmp_path):
    with pytest.raises(om.InputError, match=message):
        om.generate(tmp_path / "suite", **option)
    assert not (tmp_path / "suite").exists()
