"""The optimal value as a differentiable function of NumPy, PyTorch or JAX arrays."""

from otmodel.api.loss.dispatch import loss

__all__ = ["loss"]
