"""Making instances on a Dask cluster, whose workers need not see the suite's folder."""

from __future__ import annotations

import warnings
from collections.abc import Generator, Sequence
from itertools import islice

from otmodel.extras import require
from otmodel.model.errors import InputError, UnsupportedError
from otmodel.suites.making import Made, Order

#: Tasks submitted ahead for each of the cluster's threads: enough to keep it busy, and few enough
#: that little is lost if the client is killed.
AHEAD = 4


def on_cluster(order: Order, indices: Sequence[int], address: str) -> Generator[Made, None, None]:
    """The instances, in the order in which the workers of the scheduler at `address` finish them.

    Dask itself gives the tasks of a dead worker to the others.
    """
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave the address out to use local processes."
        ) from None
    running: dict[str, int] = {}
    waiting, finished = iter(indices), distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        room = AHEAD * max(sum(client.nthreads().values()), 1) - len(running)
        for index in islice(waiting, max(room, 0)):
            future = client.submit(order.make, index, pure=False)
            running[future.key] = index
            finished.add(future)

    with client:
        try:
            if not client.nthreads():
                warnings.warn(f"Waiting for a worker to join {address}.", stacklevel=3)
            top_up()
            for future in finished:
                index = running.pop(future.key)
                try:
                    made = future.result()
                except distributed.KilledWorker:
                    made = order.failed(index, "Its worker died each time that Dask tried it.")
                yield made
                top_up()
        except Exception as error:
            # `make` raises nothing, so this is the cluster's fault and no instance is to blame.
            raise UnsupportedError(
                f"The Dask cluster at {address} failed ({type(error).__name__}: {error}). Check "
                "that it is running and that its workers have this release of otmodel, then run "
                "again to resume."
            ) from None
