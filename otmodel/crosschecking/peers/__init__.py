"""Other libraries as solvers, with their conventions converted to ours."""

from __future__ import annotations

from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NamedTuple

from otmodel.crosschecking.peers import highs, ott, pot, regot
from otmodel.extras import require
from otmodel.model.problem import Problem


class Peer(NamedTuple):
    title: str
    #: What is imported, and what is installed.
    module: str
    distribution: str
    solve: Callable[[Problem], Any]

    def installed(self, extra: str) -> str:
        """The title with the version, or an error that says how to install it."""
        require(self.module, extra)
        return f"{self.title} {version(self.distribution)}"


#: By the name of the extra that installs each. SciPy is always there.
PEERS = {
    "pot": Peer("POT", "ot", "pot", pot.solve),
    "regot": Peer("RegOT", "regot", "regot", regot.solve),
    "ott": Peer("OTT-JAX", "ott", "ott-jax", ott.solve),
    "scipy": Peer("SciPy", "scipy", "scipy", highs.solve),
}
