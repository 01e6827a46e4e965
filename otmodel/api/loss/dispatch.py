"""`loss`: hands a call to the framework whose arrays it holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.api.loss.call import Call
from otmodel.api.loss.in_jax import in_jax
from otmodel.api.loss.in_torch import in_torch
from otmodel.model.costs.point_cloud import PointCloud, originals_of
from otmodel.model.errors import InputError
from otmodel.model.inputs.frameworks import framework_of


def loss(a: Any, b: Any, cost: Any, *, debias: bool = False, **terms_and_options: Any) -> Any:
    """The certified optimal value, as an array of the kind, dtype and device that went in.

    PyTorch and JAX can differentiate it once, in the weights, the cost or a `PointCloud`'s points.
    The gradients are read from the potentials and the plan. The solve is on the CPU, in float64.

    Args:
        a, b, cost: as for `Problem`. Stacked as for `solve_batch`, they give a vector of values.
        debias: subtract half of each side's loss against itself, under the same terms. With
            `RelativeEntropy` that is the Sinkhorn divergence of Feydy et al. (AISTATS 2019).
        terms_and_options: the terms of `Problem` and the options of `solve`. They are constants.

    >>> import otmodel as om
    >>> float(om.loss(None, None, om.PointCloud([0.0, 1.0], [2.0, 4.0])))
    6.5
    """
    call, arrays = Call.of(a, b, cost, debias, terms_and_options)
    frameworks = set(map(framework_of, arrays))
    if len(frameworks) > 1:
        raise InputError("loss got arrays of both PyTorch and JAX. Convert them to one kind.")
    if frameworks:
        return (in_torch if frameworks == {"torch"} else in_jax)(call, arrays)
    floats = [kind for kind in _dtypes([a, b, cost]) if kind.kind == "f"]
    return call.evaluate([], ())[0].astype(np.result_type(*floats or [np.dtype(float)]))[()]


def _dtypes(value: Any) -> list[np.dtype[Any]]:
    """Those of the arrays in `value`. Python's own numbers have none, and take on the others'."""
    if isinstance(value, PointCloud):
        return [given.dtype for given in originals_of(value) if given.dtype is not None]
    if isinstance(value, list | tuple):
        return [kind for item in value if not np.isscalar(item) for kind in _dtypes(item)]
    return [value.dtype] if isinstance(getattr(value, "dtype", None), np.dtype) else []
