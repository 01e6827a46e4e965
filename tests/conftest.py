import pytest

from otmodel.solvers import native


@pytest.fixture(params=["compiled", "numpy"])
def kernel(request, monkeypatch):
    """Runs a test with each of the two kernels."""
    if request.param == "numpy":
        monkeypatch.setattr(native, "kernel", native.fallback)
    elif native.kernel is native.fallback:
        pytest.skip("the kernel is not compiled")
    return native.kernel
