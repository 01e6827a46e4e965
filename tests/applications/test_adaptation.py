import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier

import otmodel as om
from otmodel.applications.adaptation import adapt, compare, report, shifted_digits


def blobs(seed, shift=0):
    labels = np.repeat([0, 1, 2], 6)
    noise = np.random.default_rng(seed).normal(0, 0.2, (18, 2))
    return np.column_stack([3 * labels + shift, 0 * labels]) + noise, labels


def test_the_digits_are_disjoint_samples_and_only_the_target_is_turned():
    digits = load_digits()
    known = {
        picture.tobytes(): label
        for picture, label in zip(digits.images / 16, digits.target, strict=True)
    }
    source, labels, target, truth = shifted_digits(40, angle=90)
    upright = np.rot90(target.reshape(-1, 8, 8), -1, (1, 2))
    first, second = ([picture.tobytes() for picture in part] for part in (source, upright))
    assert [known[key] for key in first + second] == [*labels, *truth]
    assert not set(first) & set(second)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_adaptation_undoes_a_shift_in_any_unit(unit):
    (source, labels), (target, truth) = blobs(0), blobs(1, shift=3)
    found = adapt(unit * source, labels, unit * target, om.GroupLasso(0.1, 0.5, labels))
    np.testing.assert_array_equal(found.predicted, truth)
    assert found.solution.problem.cost.mean() == pytest.approx(1)


def test_group_sparsity_counts_the_classes_that_a_target_does_not_draw_on():
    (source, labels), (target, _) = blobs(0), blobs(1)
    sharp = adapt(source, labels, target, om.SquaredL2(0.1))
    assert sharp.group_sparsity == pytest.approx(2 / 3)
    assert adapt(source, labels, target, om.SquaredL2(1e4)).group_sparsity == 0


def test_comparison_rejects_a_parameter_that_destroys_the_classes():
    source, labels, target, truth = shifted_digits(40, angle=10)
    good, bad = om.GroupLasso(1, 0.01, labels), om.GroupLasso(1e6, 0.01, labels)
    found = compare(source, labels, target, {"lasso": [bad, good]})
    assert found["lasso"].solution.problem.regularizer is good
    table = report(found, source, labels, target, truth).splitlines()
    unadapted = KNeighborsClassifier(1).fit(source, labels).score(target, truth)
    assert f"{unadapted:.1%}" in table[2]
    assert f"γ = 1, μ = 0.01 | {np.mean(found['lasso'].predicted == truth):.1%}" in table[3]


def test_refusals():
    source, labels = blobs(0)
    with pytest.raises(om.InputError, match="each of the 18 sources"):
        adapt(source, labels[1:], source, None)
    with pytest.raises(om.InputError, match="at most 898"):
        shifted_digits(900)
