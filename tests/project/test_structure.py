"""Imports point one way, only kernel files compile, and the heavy optional packages load on demand."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[2] / "fastinexp"
# A part may import only itself and the parts on later lines.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["__init__"],
    ["batch", "compat", "gallery"],
    ["problems"],
    ["newton"],
    ["derivatives"],
    ["sets"],
    ["linear"],
    ["compiled"],
    ["arrays", "hints", "watch"],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
MODULES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))


def imported_parts(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, part, *_ = f"{prefix}{alias.name}.".split(".")
                if top == "fastinexp":
                    yield part if part in DEPTH else "__init__"


@pytest.mark.parametrize("module", MODULES)
def test_imports_point_down(module):
    own = module.split("/")[0].removesuffix(".py")
    upward = {part for part in imported_parts(module) if part != own and DEPTH[part] <= DEPTH[own]}
    assert not upward


def test_only_kernels_compile():
    compiling = re.compile(r"\bnjit\b|compiled\.jit import")
    assert not [
        m
        for m in MODULES
        if not re.search(r"^compiled/|kernels\.py$", m) and compiling.search((PACKAGE / m).read_text("utf-8"))
    ]


def test_no_superlu_and_no_sparse_matrix_class():
    """SuperLU leaks a factor that another thread frees, and may crash on a singular one. SciPy retires the classes."""
    unwanted = re.compile(r"\b(splu|spilu|spsolve|factorized)\b|\bsp\.(identity|eye|diags|spdiags|bmat|\w+_matrix)\(")
    assert not [module for module in MODULES if unwanted.search((PACKAGE / module).read_text("utf-8"))]


def test_import_loads_no_heavy_optional_package():
    script = "import sys, fastinexp; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "fastinexp" in loaded
    assert not {"pyamg", "highspy", "matplotlib", "dask", "distributed", "tqdm"} & set(loaded)
