"""Reads a matrix or a vector from a file. The content tells the format, whatever the file is called."""

import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from fastinexp.cli.readers.delimited import read_delimited
from fastinexp.cli.readers.market import is_market, read_market
from fastinexp.cli.readers.matlab import is_matlab, matlab4_variables, matlab_variables
from fastinexp.cli.readers.numpy_files import npz_variables, read_npy
from fastinexp.cli.readers.source import InputError, Source, Variable

__all__ = ["InputError", "Source", "read", "split_name"]

_OTHER_FORMATS = {
    b"\x89HDF": "is an HDF5 file, which cannot be read; save it as .npz, or from MATLAB with save(..., '-v7')",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet, which cannot be read; save it as CSV",
    b"BZh": "is compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "is compressed with xz; unpack it, or use gzip",
    **{
        bytes([0x80, protocol]): "is a pickle, which is never loaded; save it as .npy or .npz"
        for protocol in range(2, 6)
    },
}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x19]")
_OCTAVE_TYPE = re.compile(r"^# type: (.*)$", re.MULTILINE)


def split_name(argument: str) -> tuple[str, str | None]:
    """The file and the variable of FILE:NAME. A file whose own name has a colon is left whole."""
    path, _, variable = argument.rpartition(":")
    if path and variable and not os.path.exists(argument) and (path == "-" or os.path.exists(path)):
        return path, variable
    return argument, None


def read(source: Source) -> Any:
    """The wanted array, checked: a float64 vector, or a square matrix that is dense or CSR."""
    content = source.read_bytes()
    if not content.strip():
        raise source.error("is empty")
    suffixes = source.path.lower().removesuffix(".gz")
    if content.startswith(b"\x93NUMPY"):
        _refuse_variable(source)
        with _decoding(source, ".npy"):
            return _checked(source, read_npy(source, content))
    if content.startswith(b"PK"):
        return _read_variable(source, ".npz", npz_variables, content)
    if is_matlab(content):
        return _read_variable(source, ".mat", matlab_variables, content)
    if suffixes.endswith(".mat") and content[:4].count(0) >= 2 and b"\0\0\0" in content[:20]:
        return _read_variable(source, ".mat", matlab4_variables, content)
    if content[257:262] == b"ustar":
        raise source.error("is a tar archive; unpack it, and name the file inside")
    for start, cause in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise source.error(cause)
    return _read_text(source, source.decode(content), suffixes)


def _read_text(source: Source, text: str, suffixes: str) -> Any:
    if is_market(text):
        _refuse_variable(source)
        return _checked(source, read_market(source, text))
    if len(_CONTROL_CHARACTERS.findall(text[:1000])) > 2 or text.startswith("MATLAB 5.0"):
        raise source.error("is damaged, or is not Matrix Market, .npy, .npz, .mat, JSON or delimited text")
    if suffixes.endswith(".mtx"):
        raise source.error("must start with a banner like '%%MatrixMarket matrix coordinate real general'", 1)
    if suffixes.endswith(".json") or re.match(r'\s*(\{\s*"|\[\s*[-\d\[].*\]\s*\Z)', text, re.DOTALL):
        return _read_variable(source, "JSON", _json_variables, text)
    if _OCTAVE_TYPE.findall(text) not in ([], ["matrix"], ["scalar"]):
        raise source.error("is in Octave's own text format, which cannot be read; save it again with save -v7")
    return _checked(source, read_delimited(source, text))


def _json_variables(source: Source, text: str) -> dict[str, Variable]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise source.error(f"is neither delimited text nor valid JSON: {error.msg}", error.lineno) from None
    named = document if isinstance(document, dict) else {source.roles[0]: document}
    lists = {name: value for name, value in named.items() if isinstance(value, list)}
    return {
        name: Variable(np.shape(np.array(value, object)), partial(np.array, value)) for name, value in lists.items()
    }


@contextmanager
def _decoding(source: Source, kind: str) -> Iterator[None]:
    """Libraries raise every sort of exception on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise source.error(f"is a damaged or incomplete {kind} file ({error or type(error).__name__})") from None


def _refuse_variable(source: Source) -> None:
    if source.variable is not None:
        raise source.error(f"holds one array with no name, so it has no variable {source.variable!r}")


def _read_variable(source: Source, kind: str, listing: Callable[..., dict[str, Variable]], content: Any) -> Any:
    with _decoding(source, kind):
        variables = listing(source, content)
        return _checked(source, variables[_choose(source, variables)].load())


def _choose(source: Source, variables: dict[str, Variable]) -> str:
    """The variable that the user named, else the one with the usual name, else the only one."""
    if source.variable in variables:
        return source.variable
    for wanted in source.roles if source.variable is None else (source.variable,):
        matches = [name for name in variables if name.rpartition(".")[2] == wanted]
        if len(matches) == 1 or wanted in matches:
            return wanted if wanted in matches else matches[0]
    if not variables:
        raise source.error("holds no numeric array")
    if source.variable is None:
        fitting = [name for name, variable in variables.items() if source.fits(variable.shape)]
        # Among several, only a matrix can be told by its shape: a lone vector may be b as well as a start or a bound.
        if len(variables) == 1:
            return next(iter(variables))
        if len(fitting) == 1 and source.size is None and max(variables[fitting[0]].shape, default=1) > 1:
            source.notes.append(f"{source.roles[0]} is the variable {fitting[0]!r}")
            return fitting[0]
    listed = ", ".join(f"{name} ({' by '.join(map(str, v.shape)) or 'scalar'})" for name, v in variables.items())
    raise source.error(
        f"has no single numeric variable {source.variable or source.roles[0]!r}; "
        f"it holds {listed[:400]}. Choose one with {source.path}:NAME"
    )


def _checked(source: Source, array: Any) -> Any:
    if array.dtype.kind not in "biuf":
        found = "complex values" if array.dtype.kind == "c" else "values that are not all numbers"
        raise source.error(f"holds {found}, but {source.roles[0]} must be real numbers")
    if not source.fits(array.shape):
        raise source.error(source.misfit(array.shape))
    if sp.issparse(array):
        # SciPy's conversions index without checks.
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)
            if (np.diff(array.indptr) < 0).any():
                raise ValueError("its index pointers decrease")
        array = sp.csr_array(array, dtype=float) if source.size is None and array.ndim == 2 else array.toarray()
    if not sp.issparse(array):
        side = max(array.shape, default=1)
        array = np.asarray(array, dtype=float).reshape((side, side) if source.size is None else side)
    _check_finite(source, array)
    return array


def _check_finite(source: Source, array: Any) -> None:
    values = array.data if sp.issparse(array) else array
    wrong = np.isnan(values) if source.allow_infinite else ~np.isfinite(values)
    if wrong.any():
        first = int(wrong.argmax())
        if sp.issparse(array):
            place: Any = (np.searchsorted(array.indptr, first, side="right") - 1, array.indices[first])
        else:
            place = np.unravel_index(first, array.shape)
        where = f"row {place[0] + 1}" + (f", column {place[1] + 1}" if len(place) == 2 else "")
        raise source.error(f"{source.roles[0]} is {values.flat[first]} in {where}, which is not a finite number")
