"""Compiled kernels on disk. Whatever goes wrong here costs a compilation, and nothing else.

Numba's own cache checks only a kernel's own file, raises on a damaged entry or a failed write, lets two processes give
the same file to different signatures, and ignores a folder that it cannot write to. Here each entry is one file, which
is replaced in one step and starts with a digest of the stamp, its identity and its content. An entry that is stale, cut
off or misplaced fails that one check.

This rests on parts of Numba that are not public. Where one is missing or has changed, kernels are compiled uncached.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from fastinexp.compiled.stamp import stamp_of

_PACKAGE = Path(__file__).parents[1]
# Taken on import, so that a process which outlives an upgrade cannot store old code under the new stamp.
STAMP = stamp_of(_PACKAGE)
# Numba's switches that change the code which it makes.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML")
_DIGEST_BYTES = hashlib.sha256().digest_size

# Why each kernel that this process compiled but could not store was lost, for `fastinexp compile` to report.
failures: list[str] = []


def folders() -> list[Path]:
    """Entries are sought in all of these, and written to the first that allows it."""
    # Outside the package, several installations may share a folder.
    own = f"fastinexp-{STAMP.digest[:16]}"
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        return [Path(chosen, own), _user_folder() / own]
    return [_PACKAGE / "__pycache__", _user_folder() / own]


def _user_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local"), "numba")
    if sys.platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"), "numba")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")


def attach(dispatcher: Any, flags: dict[str, object]) -> None:
    """Cache what the dispatcher compiles with these flags, provided that the stamp covers its source."""
    with suppress(ImportError, AttributeError):
        if dispatcher.py_func.__module__ in STAMP.modules:
            dispatcher._cache = _Entries(dispatcher.py_func, flags, dispatcher._cache)


class _Entries:
    """The entries of one kernel, behind the methods that Numba calls on a dispatcher's cache."""

    def __init__(self, function: Callable[..., object], flags: dict[str, object], no_cache: object) -> None:
        self._function, self._flags, self._no_cache = function, flags, no_cache

    def __getattr__(self, name: str) -> object:
        """Whatever else Numba asks of a cache is answered by the empty one that the dispatcher came with."""
        return getattr(self._no_cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            name = self._name(signature, context.codegen())
            for folder in folders():
                with suppress(OSError):
                    entry = (folder / name).read_bytes()
                    content = entry[_DIGEST_BYTES:]
                    if entry[:_DIGEST_BYTES] == self._seal(name, content):
                        stored_signature, parts = pickle.loads(content)
                        if stored_signature == signature:  # Unlike types can print alike.
                            return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if compiled.library.has_dynamic_globals:
                raise ValueError("it holds addresses of this process")
            name, content = self._name(signature, compiled.codegen), dumps((signature, compiled._reduce()))
            _store(name, self._seal(name, content) + content)
        except Exception as error:
            failures.append(f"{self._function.__name__}: {error}")

    def _name(self, signature: Any, codegen: Any) -> str:
        """A file name for each variant that must be kept beside the others. An upgrade reuses the names."""
        from numba.core.serialize import dumps

        function = self._function
        variant = (
            (function.__module__, function.__qualname__, str(signature)),
            [dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            sorted((flag, sorted(value) if isinstance(value, set) else value) for flag, value in self._flags.items()),
            [getattr(numba.config, setting, None) for setting in _SETTINGS],
            (codegen.magic_tuple(), sys.implementation.cache_tag, getattr(sys, "abiflags", "")),
        )
        return f"{function.__name__.strip('<>')}-{hashlib.sha256(repr(variant).encode()).hexdigest()[:16]}.nbc"

    def _seal(self, name: str, content: bytes) -> bytes:
        return hashlib.sha256(
            f"{STAMP.digest} {name} {self._function.__code__.co_firstlineno} ".encode() + content
        ).digest()


def _store(name: str, entry: bytes) -> None:
    refusals = []
    for folder in folders():
        temporary = folder / f"{secrets.token_hex(8)}.tmp"  # Not tempfile, whose files other users cannot read.
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(entry)
            os.replace(temporary, folder / name)
            return
        except OSError as error:
            refusals.append(f"{folder}: {(error.strerror or str(error)).lower()}")
        finally:
            with suppress(OSError):
                temporary.unlink()
    raise OSError("; ".join(refusals))
