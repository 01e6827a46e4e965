"""Solves in several threads disturb neither each other nor the process's settings."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import flint
import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import otmodel as om
from tests.support import GRID, grid_problem

THREADS, COUNT = 4, 24
#: At `auto`'s size, the last bits would depend on the number of BLAS threads.
SIZES = {"auto": 100, "clarabel": 8}


def corner(problem):
    return om.Problem(None, None, problem.cost[:8, :8], regularizer=om.Entropy(0.1))


def answer(problem, solver):
    solution = om.solve(problem, solver)
    bounds = solution.certificate.lower, solution.certificate.upper
    # A proof takes long at `auto`'s size, so there a corner of the problem is proved.
    small = solution if solver == "clarabel" else om.solve(corner(problem))
    bounds += (om.prove(small).upper,)
    return bounds, sparse.csr_array(solution.plan).toarray(), *solution.potentials


def settings():
    threads = [library["num_threads"] for library in threadpool_info()]
    return list(warnings.filters), threads, flint.ctx.prec


@pytest.mark.parametrize("solver", SIZES)
def test_threads_give_the_answers_of_one_and_leave_the_settings(solver):
    size, kinds = SIZES[solver], [GRID[k * len(GRID) // COUNT] for k in range(COUNT)]
    problems = [grid_problem(*kind, seed, size, size + 1) for seed, kind in enumerate(kinds)]
    alone, together = (
        list(map(partial(answer, solver=solver), problems)),
        threading.Barrier(THREADS),
    )

    def at_once(problem):
        together.wait(timeout=300)
        return answer(problem, solver)

    # The limit is set from a thread that ends: threadpoolctl would heed no other while it lived.
    with threadpool_limits(limits=None):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, 2, "blas").result()
        before = settings()
        with ThreadPoolExecutor(THREADS) as pool:
            np.testing.assert_equal(list(pool.map(at_once, problems)), alone)
        assert settings() == before
