"""Other libraries as solvers, with their conventions converted to ours."""

from __future__ import annotations

from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any, NamedTuple

from otmodel.crosschecking.peers import highs, ott, own, pot, regot
from otmodel.extras import require
from otmodel.model.problem import Problem


class Peer(NamedTuple):
    #: With a place for the version of each distribution.
    title: str
    #: What is imported, and what is installed.
    module: str
    distributions: tuple[str, ...]
    #: Its second argument asks for a tight tolerance, in the place of the library's defaults.
    solve: Callable[[Problem, bool], Any]

    def installed(self, extra: str) -> str:
        """The title with the versions, or an error that says how to install it."""
        if find_spec(package := self.module.partition(".")[0]) is None:
            require(package, extra)
        return self.title.format(*map(version, self.distributions))


#: By the name of the extra that installs each. The last two are always there.
PEERS = {
    "pot": Peer("POT {}", "ot", ("pot",), pot.solve),
    "regot": Peer("RegOT {}", "regot", ("regot",), regot.solve),
    "ott": Peer("OTT-JAX {} on JAX {}", "ott", ("ott-jax", "jax"), ott.solve),
    "scipy": Peer("SciPy {} (HiGHS)", "scipy.optimize", ("scipy",), highs.solve),
    "otmodel": Peer("otmodel {}", "otmodel", ("otmodel",), own.solve),
}
