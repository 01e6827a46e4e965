"""In every SciPy format a stored zero is a free pair, and an absent entry a forbidden one."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import otmodel as om


def entries(cost):
    listed = om.Problem(None, None, cost).cost.tocoo()
    return dict(zip(zip(*listed.coords, strict=True), listed.data, strict=True))


def test_a_stored_zero_on_a_diagonal_is_a_free_pair():
    cost = sparse.diags_array([[1.0] * 3, [0.0] * 4, [1.0] * 3], offsets=[-1, 0, 1])
    assert om.solve(om.Problem(None, None, cost)).value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("kind", [sparse.dia_array, sparse.dia_matrix])
@pytest.mark.parametrize("shape", [(3, 5), (5, 3), (4, 4)])
@pytest.mark.parametrize("width", [2, 4, 7])
def test_the_padding_of_diagonals_is_no_pair(kind, shape, width):
    data, offsets = np.arange(4 * width).reshape(4, width) % 3, [2, -1, 0, 9]
    # With no zeros among them, SciPy's own conversion shows which entries are stored.
    shifted = kind((data + 1, offsets), shape=shape).toarray()
    expected = {tuple(place): shifted[tuple(place)] - 1 for place in np.argwhere(shifted)}
    assert entries(kind((data, offsets), shape=shape)) == expected


@pytest.mark.parametrize("flavour", ["array", "matrix"])
@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil", "dok"])
def test_every_format_keeps_its_zeros(form, flavour):
    listed = sparse.coo_array(([7.0, 0.0, 1.0], ([1, 0, 0], [1, 0, 2])))
    assert entries(getattr(sparse, f"{form}_{flavour}")(listed)) == {
        (0, 0): 0,
        (0, 2): 1,
        (1, 1): 7,
    }


def test_the_padding_of_blocks_is_refused_as_ambiguous():
    listed = sparse.csr_array([[3.0, 4], [0, 3]])
    with pytest.raises(om.InputError, match=r"BSR.*tocsr.*eliminate_zeros"):
        om.Problem(None, None, listed.tobsr((2, 2)))
    assert entries(listed.tobsr((2, 2)).tocsr())[1, 0] == 0
    assert len(entries(sparse.bsr_array(np.ones((2, 2)), blocksize=(2, 2)))) == 4
    listed.data[0] = 0
    assert entries(listed.tobsr((1, 1))) == {(0, 0): 0, (0, 1): 4, (1, 1): 3}


@pytest.mark.parametrize("form", ["coo", "csr", "csc"])
@pytest.mark.parametrize(
    ("values", "total"),
    [
        (np.array([2.0, -2.0]), 0),
        (np.array([100, 100], "i1"), 200),
        (np.array([2**62, 2**62 + 1]), 2**63 + 1),
        (np.array([0.1, 0.2]), Fraction(0.1) + Fraction(0.2)),
        (np.array([True, True]), 1),
    ],
)
def test_duplicates_add_up_exactly_and_stay_in_the_callers_matrix(form, values, total):
    places = (([0, 0], [0, 0]),) if form == "coo" else ([0, 0], [0, 2])
    cost = getattr(sparse, f"{form}_array")((values.copy(), *places), shape=(1, 1))
    assert om.prove(om.solve(om.Problem([1], [1], cost))).upper == total
    assert cost.data.tolist() == values.tolist()


def test_an_infinite_duplicate_forbids_the_pair():
    cost = sparse.coo_array(([1, np.inf, 5], ([0, 0, 0], [0, 0, 1])))
    assert entries(cost) == {(0, 1): 5}
