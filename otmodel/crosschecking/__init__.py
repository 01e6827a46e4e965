"""A verdict on someone else's solver."""

from otmodel.crosschecking.results import Case, Crosscheck
from otmodel.crosschecking.running import crosscheck

__all__ = ["Case", "Crosscheck", "crosscheck"]
