"""Side-by-side timing, memory, and the tables that the benchmarks print."""

import argparse
import math
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its value."""
    started = perf_counter()
    value = work()
    return perf_counter() - started, value


def race(rivals: dict[str, Callable[[], Any]], rounds: int = 5, seconds: float = 2.0) -> dict[str, tuple[float, Any]]:
    """Each rival's best time and its value. They take turns, so that the machine's noise falls on all alike.

    A rival that has used up `seconds` sits out the remaining rounds.
    """
    best: dict[str, tuple[float, Any]] = dict.fromkeys(rivals, (math.inf, None))
    spent = dict.fromkeys(rivals, 0.0)
    for _ in range(rounds):
        for name, work in rivals.items():
            if spent[name] < seconds:
                elapsed, value = timed(work)
                spent[name] += elapsed
                best[name] = (min(elapsed, best[name][0]), value)
    return best


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def command_line(description: str | None) -> argparse.ArgumentParser:
    """A parser with the flag that every benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that the benchmark runs")
    return parser


def allocated(work: Callable[[], Any]) -> int:
    """The most bytes that Python and NumPy hold for the work at one time."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_memory(work: Callable[[], Any]) -> float:
    """The most bytes that this process holds during the work, on Linux. Elsewhere it is NaN."""
    try:
        Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    except OSError:
        return math.nan
    work()
    return 1024.0 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
