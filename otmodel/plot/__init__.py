"""Pictures of plans and of solves, on matplotlib.

Every function draws on `ax=`, or on a new figure, and returns the axes. None sets a title.
"""

from otmodel.plot.curves import approximation_error, convergence
from otmodel.plot.plans import matching, plan, support

__all__ = ["approximation_error", "convergence", "matching", "plan", "support"]
