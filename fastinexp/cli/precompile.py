"""`fastinexp compile`: fills the cache of kernels, so that no later solve waits for the compiler."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from numba.core import config, event

from fastinexp.batch.progress import bar_class, on_terminal
from fastinexp.cli.rehearsals import REHEARSALS
from fastinexp.cli.terminal import OnCompilation, say
from fastinexp.compiled import cache


@contextmanager
def _several_threads() -> Iterator[None]:
    """Some kernels only share out work, and an image that is built on one core may be run on many."""
    settings = vars(config)
    before = settings["NUMBA_NUM_THREADS"]
    settings["NUMBA_NUM_THREADS"] = max(before, 2)
    try:
        yield
    finally:
        settings["NUMBA_NUM_THREADS"] = before


def compile_kernels(*, quiet: bool) -> None:
    """Raises `OSError` if a kernel could not be stored, as the time would then have been spent for nothing."""
    started, compiled = perf_counter(), 0
    bar_format = "{desc:26} {bar:20} {n}/{total}, {elapsed}{postfix}"
    is_hidden = quiet or not on_terminal()
    with bar_class()(total=len(REHEARSALS), bar_format=bar_format, disable=is_hidden, leave=False) as bar:

        def count() -> None:
            nonlocal compiled
            compiled += 1
            bar.set_postfix_str(f"{compiled} functions compiled")

        for number, (name, rehearse) in enumerate(REHEARSALS.items(), 1):
            bar.set_description_str(name)
            if not (quiet or on_terminal()):
                say(f"[{number}/{len(REHEARSALS)}] {name}")
            known_failures = len(cache.failures)
            with event.install_listener("numba:compile", OnCompilation(count)), _several_threads():
                rehearse()
            if len(cache.failures) > known_failures:
                cause = cache.failures[known_failures]
                raise OSError(f"kernels cannot be stored ({cause}); set NUMBA_CACHE_DIR to a folder with room")
            bar.update()
    if not quiet:
        done = f"Compiled {compiled} functions" if compiled else "Every kernel was already compiled. Checked"
        say(f"{done} in {perf_counter() - started:.0f} s.")
