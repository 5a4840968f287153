"""What the command does on the terminal besides its output: messages, the compilation notice and Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from types import FrameType
from typing import TypeAlias

from numba.core import event

from fastinexp.batch.progress import on_terminal

_Handler: TypeAlias = Callable[[int, FrameType | None], object] | signal.Handlers


def say(line: str) -> None:
    if sys.stderr is not None:
        print(("\r\x1b[K" if on_terminal() else "") + line, file=sys.stderr, flush=True)


class OnCompilation(event.Listener):
    """For the event "numba:compile", which Numba sends only when a function is missing from its cache."""

    def __init__(self, action: Callable[[], object]) -> None:
        self._action = action

    def on_start(self, event: object) -> None:
        self._action()

    def on_end(self, event: object) -> None:
        pass


def announce_compilation(enabled: bool) -> AbstractContextManager[object]:
    once = cache(partial(say, "Compiling kernels for this machine, which takes some seconds. Later runs reuse them."))
    return event.install_listener("numba:compile", OnCompilation(once)) if enabled else nullcontext()


@contextmanager
def _on_interrupt(handler: _Handler, expected: _Handler) -> Iterator[None]:
    """Swap the handler of SIGINT, unless a parent process or an embedding program has set its own."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is not expected:
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, expected)


def immediate_interrupt() -> AbstractContextManager[None]:
    """Let Ctrl-C end the process at once. `KeyboardInterrupt` would wait for a factorisation or the compiler."""
    return _on_interrupt(signal.SIG_DFL, expected=signal.default_int_handler)


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """Hold an immediate Ctrl-C back to the end of the block, so that no temporary file is left behind."""
    held: list[int] = []
    try:
        with _on_interrupt(lambda number, _: held.append(number), expected=signal.SIG_DFL):
            yield
    finally:
        if held:
            signal.raise_signal(signal.SIGINT)
