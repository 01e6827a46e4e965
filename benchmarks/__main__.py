"""Run the benchmark and print its table. The exit status is 1 if an answer is not certified."""

import argparse
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.sections import SECTIONS
from otmodel.numerics.resources import available_cores

PACKAGES = ("numpy", "scipy", "pot", "regot", "cvxpy", "clarabel")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--quick", action="store_true", help="the same rows at small sizes")
    parser.add_argument("--data", type=Path, help="a folder with colors/, dotmark/ and photos/")
    parser.add_argument(
        "--limit", type=float, help="seconds before a peer is stopped (15; quick: 2)"
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(sorted(unknown))}")
    if options.data and not (options.data / "colors").is_dir():
        parser.error(f"{options.data} holds no folder colors/")
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    print(f"{available_cores()} cores, Python {platform.python_version()}, {packages}.")
    print(f"Data: {'the folder given' if options.data else 'stand-ins'}.")
    bench = Bench(options.data, options.quick, options.limit or (2 if options.quick else 15))
    for name in options.sections or SECTIONS:
        SECTIONS[name](bench)
    table = bench.table
    print(f"\nNot certified: {'; '.join(table.uncertified) or 'none'}.")
    return int(bool(table.uncertified))


if __name__ == "__main__":
    sys.exit(main())
