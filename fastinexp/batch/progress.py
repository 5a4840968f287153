"""A progress bar that leaves no trace in the user's process."""

import sys
import threading
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

# How often a bar is drawn on a terminal, and in a log.
_REDRAW_SECONDS, _LOG_SECONDS = 0.2, 2.0


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def redraw_seconds() -> float:
    return _REDRAW_SECONDS if on_terminal() else _LOG_SECONDS


@cache
def bar_class() -> "type[tqdm]":
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # tqdm's monitor thread would outlive the call.

    Bar.set_lock(threading.RLock())  # tqdm's own lock would fix the start method of `multiprocessing` for good.
    return Bar
