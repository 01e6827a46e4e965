"""Local worker processes that cannot outlive their parent.

The pools of loky and `multiprocessing` leave their workers behind after a kill, and when one worker
dies they cannot tell which piece of work killed it. These workers only read a pipe until it closes.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Protocol

from otmodel.model.errors import UnsupportedError

#: A piece is blamed for its worker's death only if that happens so many times.
ATTEMPTS = 2
#: The workers fill the cores already, and a sum's last bit may depend on the number of threads.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
HUNG_UP = (EOFError, OSError, pickle.UnpicklingError)


class Order(Protocol):
    """Numbered pieces of work. It is pickled once for each worker."""

    def make(self, index: int) -> Any: ...

    def failed(self, index: int, reason: str) -> Any: ...


def on_processes(order: Order, indices: Sequence[int], count: int) -> Generator[Any, None, None]:
    """What is made, in the order in which `count` workers finish them."""
    workers = [Worker(order) for _ in range(min(count, len(indices)))]
    threads, waiting = ThreadPoolExecutor(len(workers)), iter(indices)
    try:
        # A worker is never more than one piece ahead of the caller, so a kill loses no more.
        running = {threads.submit(worker.make, next(waiting)): worker for worker in workers}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                made, worker = future.result(), running.pop(future)
                if (index := next(waiting, None)) is not None:
                    running[threads.submit(worker.make, index)] = worker
                yield made
    finally:
        for worker in workers:
            worker.dismiss()
        threads.shutdown()
        for worker in workers:
            worker.reap()


class Worker:
    """One process at a time: it is started when needed, and again if it dies."""

    def __init__(self, order: Order):
        self.order, self.dismissed, self.lock = order, False, threading.Lock()
        self.process: Any = None

    def make(self, index: int) -> Any:
        for _ in range(ATTEMPTS):
            ready = False
            try:
                if self.process is None:
                    self.start()
                ready = True
                return self.ask(index)
            except HUNG_UP as error:
                status = self.reap() if self.process else error
        if not ready:
            raise UnsupportedError(
                f"A worker process could not start ({status}). Check that {sys.executable} can "
                "import otmodel, or use fewer workers."
            )
        return self.order.failed(index, f"Its worker died {ATTEMPTS} times, with status {status}.")

    def dismiss(self) -> None:
        with self.lock:
            self.dismissed = True
            if self.process is not None:
                self.process.kill()

    def reap(self) -> int | None:
        with self.lock:
            process, self.process = self.process, None
        if process is None:
            return None
        process.kill()
        with suppress(OSError), process:
            pass
        return process.wait()

    def start(self) -> None:
        with self.lock:
            if self.dismissed:
                raise EOFError
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                # Ctrl-C is for the parent to handle.
                start_new_session=True,
            )
        self.ask(self.order)

    def ask(self, message: Any) -> Any:
        pickle.dump(message, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)


def serve() -> None:
    """The worker's side: take an order, then make each piece that is asked for."""
    replies = os.fdopen(os.dup(1), "wb")
    # Whatever a back end prints must not reach the replies.
    os.dup2(2, 1)
    requests: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        # The pipe closes however the parent ends, and that is noticed even in mid-solve.
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    order, reply = requests.get(), None
    while True:
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            os._exit(0)
        reply = order.make(requests.get())
