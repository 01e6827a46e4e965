"""A verdict on someone else's solver, and a ranking of several."""

from otmodel.crosschecking.ranking import Ranking
from otmodel.crosschecking.results import Case, Crosscheck
from otmodel.crosschecking.running import crosscheck

__all__ = ["Case", "Crosscheck", "Ranking", "crosscheck"]
