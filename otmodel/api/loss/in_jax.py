"""`loss` as a JAX function with a derivative of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.api.loss.call import SECOND_DERIVATIVE, Call
from otmodel.extras import require
from otmodel.model.errors import UnsupportedError
from otmodel.model.inputs.frameworks import is_traced


def in_jax(call: Call, arrays: list[Any]) -> Any:
    jax = require("jax", "jax")
    jnp = jax.numpy
    floats = [array for array in arrays if jnp.issubdtype(array.dtype, jnp.floating)]
    dtype = jnp.result_type(*floats or [float])

    def evaluated(arrays: tuple[Any, ...], wanted: list[int]) -> list[Any]:
        """The values, and then their gradients."""
        shapes = [call.shape, *(call.layouts[index].shape for index in wanted)]

        def on_host(*arrays: Any) -> list[Any]:
            values, gradients = call.evaluate(list(map(np.asarray, arrays)), wanted)
            return [result.astype(dtype) for result in (values, *gradients)]

        if any(map(is_traced, arrays)):
            results = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
            return jax.pure_callback(on_host, results, *arrays, vmap_method="sequential")
        # Outside a callback, errors keep their types.
        devices = [array.devices() for array in arrays if getattr(array, "committed", False)]
        (device,) = devices[-1] if devices and len(devices[-1]) == 1 else [None]
        return jax.device_put(on_host(*arrays), device)

    def refuse(*_: Any) -> Any:
        raise UnsupportedError(SECOND_DERIVATIVE)

    def derivative(arrays: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        zero = jax.custom_derivatives.SymbolicZero
        wanted = [k for k, tangent in enumerate(tangents) if not isinstance(tangent, zero)]
        once = jax.custom_jvp(lambda *arrays: evaluated(arrays, wanted))
        once.defjvp(refuse)
        values, *gradients = once(*arrays)
        change = jnp.zeros(call.shape, dtype)
        for index, gradient in zip(wanted, gradients, strict=True):
            terms, only = gradient * tangents[index].astype(dtype), call.layouts[index].only
            if only is None:
                change += terms.sum(axis=tuple(range(change.ndim, terms.ndim)))
            else:
                change = change.at[only].add(terms.sum())
        return values, change

    function = jax.custom_jvp(lambda *arrays: evaluated(arrays, [])[0])
    function.defjvp(derivative, symbolic_zeros=True)
    return function(*arrays)
