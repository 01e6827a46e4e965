"""Printing the table, a row at a time, as Markdown."""

from benchmarks.measure import Timing
from benchmarks.peers import ACCURACY


class Table:
    def __init__(self) -> None:
        self.uncertified: list[str] = []

    def section(self, title: str) -> None:
        print(f"\n### {title}\n\n| Problem | Ours | Gap | Compared with | Result |")
        print("|---|---|---|---|---|", flush=True)

    def row(
        self, label: str, ours: Timing, other: str = "", result: str = "", tol: float = 1e-9
    ) -> None:
        gap = ours.score.get("gap", float("inf"))
        if not gap <= tol:
            self.uncertified.append(label)
            result = f"NOT CERTIFIED {result}"
        print(f"| {label} | {seconds(ours)} | {gap:.0e} | {other} | {result} |", flush=True)


def seconds(timing: Timing) -> str:
    if not timing.finished:
        how = "died after" if timing.score.get("died") else "unfinished at"
        return f"{how} {timing.seconds:.0f} s"
    return f"{timing.seconds * 1e3:.3g} ms" if timing.seconds < 0.1 else f"{timing.seconds:.3g} s"


def accurate(timing: Timing) -> bool:
    # A peer stops on its own estimate of the error, which may be a little under ours.
    return timing.finished and timing.score["error"] <= 2 * ACCURACY


def described(name: str, timing: Timing) -> str:
    text = f"{name} {seconds(timing)}"
    if timing.finished:
        text += f", gap {timing.score['gap']:.0e}"
        text += "" if accurate(timing) else f", marginal error still {timing.score['error']:.0e}"
    return text


def speedup(ratio: float, at_least: bool = False) -> str:
    if ratio < 1:
        return f"{1 / ratio:.{2 if ratio > 0.9 else 1}f}× slower"
    return f"{'over ' * at_least}{ratio:,.{0 if ratio >= 10 else 1}f}× faster"


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.2f} GB"
