"""`solve_batch`: many problems at once, each with its own certificate."""

from otmodel.api.batch.result import Batch
from otmodel.api.batch.solving import solve_batch

__all__ = ["Batch", "solve_batch"]
