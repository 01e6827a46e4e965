"""Ground truth: seeded suites of certified instances."""

from otmodel.suites.folder import Suite
from otmodel.suites.generation import generate

__all__ = ["Suite", "generate"]
