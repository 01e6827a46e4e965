"""Value and gradient of the views that have them."""

from typing import Any

from otmodel.model.errors import UnsupportedError
from otmodel.model.instance import Instance


def objective_function(instance: Instance, view: str) -> Any:
    raise UnsupportedError("No view has a NumPy form yet.")
