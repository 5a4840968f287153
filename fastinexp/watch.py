"""The clock of one solve: its time limit and its live progress line."""

import math
import sys
from time import monotonic

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 2.0


class TimeUp(Exception):
    """Unwinds inner loops to the Newton loop, which reports the best point so far."""


class Watch:
    """Every long loop calls `tick` several times a second. That also lets Python see Ctrl-C."""

    def __init__(self, time_limit: float | None = None, verbose: bool = False) -> None:
        self.verbose = verbose
        self._started = monotonic()
        self._deadline = math.inf if time_limit is None else self._started + time_limit
        self._on_terminal = verbose and sys.stderr is not None and sys.stderr.isatty()
        self._shown = self._started

    @property
    def elapsed(self) -> float:
        return monotonic() - self._started

    def tick(self, activity: str = "", count: int | None = None) -> None:
        """Raise `TimeUp` past the limit, and show what is running, such as ("LSQR iteration", 1200)."""
        now = monotonic()
        if now >= self._deadline:
            raise TimeUp
        if self.verbose and activity and now - self._shown > (_REDRAW_SECONDS if self._on_terminal else _LOG_SECONDS):
            line = f"  {activity}{'' if count is None else f' {count}'}, {now - self._started:.1f} s"
            self._write(line, "" if self._on_terminal else "\n")

    def say(self, line: str) -> None:
        """Print a line that stays, when verbose."""
        if self.verbose:
            self._write(line, "\n")

    def _write(self, line: str, end: str) -> None:
        self._shown = monotonic()
        print(("\r\x1b[K" if self._on_terminal else "") + line, end=end, file=sys.stderr, flush=True)
