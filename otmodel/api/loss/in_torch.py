"""`loss` as a function of PyTorch's autograd."""

from __future__ import annotations

from functools import cache, reduce
from typing import Any

from otmodel.api.loss.call import SECOND_DERIVATIVE, Call
from otmodel.extras import require
from otmodel.model.errors import UnsupportedError
from otmodel.model.inputs.frameworks import is_traced


def in_torch(call: Call, tensors: list[Any]) -> Any:
    recording = require("torch", "torch").is_grad_enabled()
    # Inside `vmap` a tensor does not say whether it requires a gradient.
    wanted = frozenset(
        index
        for index, tensor in enumerate(tensors)
        if recording and tensor.is_floating_point() and (tensor.requires_grad or is_traced(tensor))
    )
    return _function().apply(call, wanted, *tensors)[0]


@cache
def _function() -> Any:
    torch = require("torch", "torch")

    class Loss(torch.autograd.Function):  # type: ignore[name-defined]
        """Returns the gradients too, so that a derivative of them comes back here to be refused."""

        @staticmethod
        def forward(call: Call, wanted: frozenset[int], *tensors: Any) -> tuple[Any, ...]:
            values, gradients = call.evaluate([t.detach() for t in tensors], sorted(wanted))
            floats = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
            dtype = reduce(torch.promote_types, floats or [torch.get_default_dtype()])
            # The cost comes last, and is the likeliest to be on the model's device.
            return torch.as_tensor(values, dtype=dtype, device=tensors[-1].device), *(
                torch.as_tensor(gradient, dtype=tensors[index].dtype, device=tensors[index].device)
                for index, gradient in zip(sorted(wanted), gradients, strict=True)
            )

        @staticmethod
        def setup_context(context: Any, inputs: tuple[Any, ...], outputs: tuple[Any, ...]) -> None:
            context.call, context.wanted, *tensors = inputs
            context.shapes = [tensor.shape for tensor in tensors]
            context.set_materialize_grads(False)
            context.save_for_backward(*outputs[1:])

        @staticmethod
        def backward(context: Any, outer: Any, *of_gradients: Any) -> tuple[Any, ...]:
            if any(given is not None for given in of_gradients):
                raise UnsupportedError(SECOND_DERIVATIVE)
            results = [None] * len(context.shapes)
            saved = zip(sorted(context.wanted), context.saved_tensors, strict=True)
            for index, gradient in saved if outer is not None else ():
                only = context.call.layouts[index].only
                factor = (outer if only is None else outer[only]).to(gradient)
                factor = factor.reshape(factor.shape + (1,) * (gradient.ndim - factor.ndim))
                results[index] = (factor * gradient).sum_to_size(context.shapes[index])
            return None, None, *results

        @staticmethod
        def vmap(info: Any, axes: tuple[Any, ...], *inputs: Any) -> tuple[Any, ...]:
            mapped = list(zip(inputs, axes, strict=True))
            rows = [
                Loss.apply(*(x if axis is None else x.select(axis, k) for x, axis in mapped))
                for k in range(info.batch_size)
            ]
            return tuple(map(torch.stack, zip(*rows, strict=True))), (0,) * len(rows[0])

    return Loss
