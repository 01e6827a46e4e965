from dataclasses import replace

import pytest

from otmodel.solvers import native
from otmodel.solvers.protocol import Solver
from otmodel.solvers.registry import SOLVERS


@pytest.fixture(params=["compiled", "numpy"])
def kernel(request, monkeypatch):
    """Runs a test with each of the two kernels."""
    if request.param == "numpy":
        monkeypatch.setattr(native, "kernel", native.fallback)
    elif native.kernel is native.fallback:
        pytest.skip("the kernel is not compiled")
    return native.kernel


@pytest.fixture
def general(monkeypatch):
    """Takes away `auto`'s methods for special structures."""
    monkeypatch.setitem(SOLVERS, "auto", replace(SOLVERS["auto"], direct=Solver.direct))


@pytest.fixture
def direct(monkeypatch):
    """Leaves only those methods and their own certificates, so that nothing answers for them."""
    monkeypatch.setattr("otmodel.solvers.driver.loop.Run._solve", None)
    monkeypatch.setattr("otmodel.solvers.driver.settling.mend", None)


@pytest.fixture
def compiled():
    if native.kernel is native.fallback:
        pytest.skip("the kernel is not compiled")
