"""flint's precision belongs to the whole process, and `prove` shares it with other threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

from flint import ctx

import otmodel as om
from otmodel.verification.exact import proof

#: Seconds after which a thread gives up waiting, so that a failure cannot hang the tests.
PATIENCE = 60


def test_four_threads_keep_their_precision_and_restore_the_users(monkeypatch):
    """All four are under way at once, and the first to start is the first to finish."""
    solution = om.solve(om.Problem([1], [1], om.PointCloud([[0, 0]], [[1, 1]], "euclidean")))
    arrived, gates, dual_bound = threading.Semaphore(0), [], proof.dual_bound

    def held(*arguments):
        gates.append(gate := threading.Event())
        arrived.release()
        gate.wait(PATIENCE)
        return dual_bound(*arguments)

    monkeypatch.setattr(proof, "dual_bound", held)
    with ctx.workprec(30), ThreadPoolExecutor(4) as pool:
        futures = []
        for _ in range(4):
            futures.append(pool.submit(om.prove, solution))
            assert arrived.acquire(timeout=PATIENCE)
        proofs = []
        for gate, future in zip(gates, futures, strict=True):
            gate.set()
            proofs.append(future.result())
        assert ctx.prec == 30
    for bounds in proofs:
        assert bounds.lower**2 <= 2 <= bounds.upper**2
        assert bounds.gap < 1e-70


def test_the_exact_solver_ignores_the_users_precision():
    cloud = om.PointCloud([[0, 0], [1, 3]], [[1, 1], [2, 7]], "euclidean")
    with ctx.workprec(8):
        assert om.solve(om.Problem(None, None, cloud), "exact").converged
