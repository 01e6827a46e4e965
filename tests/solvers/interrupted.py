"""Solves that send Ctrl-C to their own process at a chosen moment. Each prints what came of it."""

import ctypes
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import clarabel
import scs

import otmodel as om
from tests.support import random_data

#: SCS never reaches this tolerance, and takes many seconds over each attempt.
PROBLEM, ENDLESS = om.Problem(*random_data(0, 60, 70)), {"tol": 1e-16, "strict": False}
#: Seconds after which a wait is taken for a hang.
PATIENCE = 30

get_handler, set_handler = ctypes.pythonapi.PyOS_getsig, ctypes.pythonapi.PyOS_setsig
get_handler.restype, set_handler.argtypes = ctypes.c_void_p, [ctypes.c_int, ctypes.c_void_p]
signal.signal(signal.SIGINT, signal.default_int_handler)
PYTHONS_HANDLER = get_handler(signal.SIGINT)
caught, events = threading.Event(), []


def press_when(ready):
    deadline = time.monotonic() + PATIENCE
    while not ready() and time.monotonic() < deadline:
        time.sleep(0.001)
    os.kill(os.getpid(), signal.SIGINT)


def in_clarabel():
    build = clarabel.DefaultSolver

    class Pressing:
        def __init__(self, *data):
            self.solver = build(*data)

        def set_termination_callback(self, callback):
            def pressing(info):
                if info.iterations == 2:
                    press_when(lambda: True)
                    caught.wait(PATIENCE)
                return callback(info)

            self.solver.set_termination_callback(pressing)

        def solve(self):
            result = self.solver.solve()
            events.append(f"{result.status} at step {result.iterations}")
            return result

    clarabel.DefaultSolver = Pressing
    om.solve(PROBLEM, "clarabel")


def in_scs(**options):
    solve = scs.SCS.solve

    def pressing(self, **start):
        scs.SCS.solve = solve

        def taken():
            return get_handler(signal.SIGINT) != PYTHONS_HANDLER

        threading.Thread(target=press_when, args=[taken]).start()
        result = solve(self, **start)
        events.append(result["info"]["status"])
        return result

    scs.SCS.solve = pressing
    om.solve(PROBLEM, "scs", **ENDLESS, **options)


def in_scs_under_a_handler():
    signal.signal(signal.SIGINT, lambda *_: events.append("handled"))
    in_scs(callback=lambda _: True)


def in_scs_in_a_thread():
    threading.Thread(target=in_scs).start()
    caught.wait(PATIENCE)


def in_the_setup_of_scs():
    def deaf_setup(*_, **__):
        # This is what the real one does, for seconds on a large problem.
        set_handler(signal.SIGINT, int(signal.SIG_IGN))
        press_when(lambda: get_handler(signal.SIGINT) == PYTHONS_HANDLER)
        caught.wait(PATIENCE)

    scs.SCS = deaf_setup
    om.solve(PROBLEM, "scs")


def after_scs_in_threads():
    def solve(steps):
        return om.solve(PROBLEM, "scs", max_iter=steps, **ENDLESS)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(solve, range(100, 900, 100)))
    signal.raise_signal(signal.SIGINT)


def outcome(moment):
    originals = clarabel.DefaultSolver, scs.SCS, scs.SCS.solve
    try:
        globals()[moment]()
        ending = "returned"
    except KeyboardInterrupt:
        ending = "KeyboardInterrupt"
    caught.set()
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()
    clarabel.DefaultSolver, scs.SCS, scs.SCS.solve = originals
    signal.signal(signal.SIGINT, signal.default_int_handler)
    return ", ".join([*events, ending])


if __name__ == "__main__":
    for moment in sys.argv[1:]:
        caught.clear()
        events.clear()
        print(f"{moment}: {outcome(moment)}", flush=True)
