"""One digest of everything that compiled code is made from.

A compiled kernel holds a copy of every kernel that it calls and of every constant that it reads. So the stamp covers
each module that compiles anything, and all that those import from the package, however indirectly.
"""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numba
import numpy as np

# Imports are absolute throughout the package. Parsing the modules properly would cost every start a tenth of a second.
_IMPORT = re.compile(rb"(fastinexp(?:\.\w+)*)(?: import (\([^)]*\)|.*))?")
_COMPILER = "fastinexp.compiled.jit"


class Stamp(NamedTuple):
    digest: str
    modules: frozenset[str]  # those whose source went into the digest


def stamp_of(package: Path) -> Stamp:
    """The stamp of the package in this folder. It covers no module where the sources cannot be read."""
    try:
        sources = {_module_name(path.relative_to(package)): path.read_bytes() for path in package.rglob("*.py")}
    except OSError:
        sources = {}
    imports = cache(lambda module: sources.keys() & _imported(sources[module]))
    covered: set[str] = set()
    found = {module for module, source in sources.items() if b"jit" in source and _COMPILER in imports(module)}
    while found:
        covered |= found
        found = {imported for module in found for imported in imports(module)} - covered
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    for module in sorted(covered):
        digest.update(b"\0".join((module.encode(), sources[module], b"")))
    return Stamp(digest.hexdigest(), frozenset(covered))


def _module_name(path: Path) -> str:
    return ".".join(("fastinexp", *path.with_suffix("").parts)).removesuffix(".__init__")


def _imported(source: bytes) -> Iterator[str]:
    """Every module that the source may import, among names that are no modules."""
    for match in _IMPORT.finditer(source):
        if source.endswith((b"from ", b"import "), 0, match.start()):
            module = match[1].decode()
            yield module
            yield from (f"{module}.{name.decode()}" for name in re.findall(rb"\w+", match[2] or b""))
