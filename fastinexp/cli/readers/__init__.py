"""Reads a matrix or a vector from a file. The content tells the format, whatever the file is called."""

import io
import os
import re
import zipfile
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from fastinexp.cli.readers.content import check_text_size, decode, decoding, read_bytes, unzip
from fastinexp.cli.readers.delimited import read_delimited
from fastinexp.cli.readers.harwell_boeing import harwell_boeing_variables, is_harwell_boeing
from fastinexp.cli.readers.json_files import read_json
from fastinexp.cli.readers.labels import Labels
from fastinexp.cli.readers.market import is_market, read_market
from fastinexp.cli.readers.matlab import is_matlab, matlab4_variables, matlab_variables
from fastinexp.cli.readers.numpy_files import npz_variables, read_npy
from fastinexp.cli.readers.printed import read_printed
from fastinexp.cli.readers.source import Data, InputError, Source, Values
from fastinexp.cli.readers.variables import read_variable
from fastinexp.cli.readers.workbooks import read_workbook

__all__ = ["InputError", "Labels", "Source", "Values", "read", "split_name"]

# By the pattern that each starts with.
_OTHER_FORMATS = {
    rb"\x89HDF": "is an HDF5 file, which cannot be read; save it as .npz, or from MATLAB with save(..., '-v7')",
    rb"\xd0\xcf\x11\xe0": "is an old or a password-protected Office file; save it as a plain .xlsx or as CSV",
    rb"PK\x03\x04(.{26}mimetype|.*xl/workbook\.bin)": "is an .ods or .xlsb spreadsheet; save it as .xlsx or as CSV",
    rb"PAR1.*PAR1\Z|ARROW1\0": "is a Parquet or Arrow file, which cannot be read; save it as CSV or .npy",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "is compressed in a way that cannot be read; unpack it first",
    rb".{257}ustar(\0|  \0)": "is a tar archive; unpack it, and name the file inside",
    rb"\x80[\x02-\x05]": "is a pickle, which is never loaded; save it as .npy or .npz",
}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x19]")
# Text may have a stray control character or two in so many at its start, while binary data has dozens.
_SNIFFED, _MOST_STRAYS = 1000, 2
_OCTAVE_TYPE = re.compile(r"^# type: (.*)$", re.MULTILINE)


def split_name(argument: str) -> tuple[str, str | None]:
    """The file and the variable of FILE:NAME. A file whose own name has a colon is left whole."""
    path = argument
    while path and path != "-" and not os.path.exists(path):
        path = path.rpartition(":")[0]
    variable = argument[len(path) + 1 :]
    return (path, variable) if path and variable else (argument, None)


def read(source: Source, labels: Labels | None = None) -> Values:
    """A checked float64 vector, or a square matrix that is dense or CSR, in the order of the problem's labels."""
    labels = labels or Labels()
    source.known_labels = labels.known()
    data = _read_content(source, read_bytes(source))
    with decoding(source, "array"):
        values = _checked(source, data.values)
    return labels.align(source, data._replace(values=values))


def _read_content(source: Source, content: bytes, *, is_unzipped: bool = False) -> Data:
    if not content.strip():
        raise source.error("is empty")
    suffix = os.path.splitext(re.sub(r"\.(gz|bz2|xz|zip)$", "", source.path.lower()))[1]
    if content.startswith(b"\x93NUMPY"):
        source.refuse_variable()
        with decoding(source, ".npy"):
            return Data(read_npy(source, content))
    if is_matlab(content):
        with decoding(source, ".mat"):
            return read_variable(source, matlab_variables(source, content))
    # Version 4 has no mark, but starts with five small 32-bit numbers.
    if suffix == ".mat" and content[:4].count(0) >= 2 and b"\0\0\0" in content[:20]:
        with decoding(source, ".mat"):
            return read_variable(source, matlab4_variables(source, content))
    for start, cause in _OTHER_FORMATS.items():
        if re.match(start, content, re.DOTALL):
            raise source.error(cause)
    if not content.startswith((b"PK\3\4", b"PK\5\6")) or is_unzipped:
        return _read_text(source, decode(source, content), suffix)
    with decoding(source, suffix or "zip"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "xl/workbook.xml" in archive.namelist():
            source.check_bytes(sum(member.file_size for member in archive.infolist()))
            return read_workbook(source, content)
        if any(name.endswith(".npy") for name in archive.namelist()):
            return read_variable(source, npz_variables(source, content))
        content = unzip(source, archive)
    return _read_content(source, content, is_unzipped=True)


def _read_text(source: Source, text: str, suffix: str) -> Data:
    if is_market(text):
        source.refuse_variable()
        source.check_entries(text.count("\n"))
        return Data(read_market(source, text))
    if len(_CONTROL_CHARACTERS.findall(text[:_SNIFFED])) > _MOST_STRAYS or text.startswith("MATLAB 5.0"):
        raise source.error("is damaged, or in none of the formats that 'fastinexp ave --help' lists")
    if suffix == ".mtx":
        raise source.error("must start with a banner like '%%MatrixMarket matrix coordinate real general'", 1)
    if is_harwell_boeing(text):
        return read_variable(source, harwell_boeing_variables(source, text))
    is_bracketed = re.match(r"\s*[\[{]", text) is not None
    check_text_size(source, text, by_lines=not is_bracketed)
    if data := read_json(source, text, is_required=suffix == ".json"):
        return data
    if "# type: " in text and (kinds := _OCTAVE_TYPE.findall(text)):
        if kinds not in (["matrix"], ["scalar"]):
            raise source.error("is in Octave's own text format, which cannot be read; save it again with save -v7")
        source.header = source.index = False
    return read_printed(source, text) or read_delimited(source, text)


def _checked(source: Source, array: Values) -> Values:
    if array.dtype.kind not in "biuf":
        found = "complex values" if array.dtype.kind == "c" else "values that are not all numbers"
        raise source.error(f"holds {found}, but {source.roles[0]} must be real numbers")
    if not source.fits(array.shape):
        raise source.error(source.misfit(array.shape))
    if not isinstance(array, np.ndarray):
        # SciPy's conversions index without checks.
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)
            if (np.diff(array.indptr) < 0).any():
                raise ValueError("its index pointers decrease")
        array = sp.csr_array(array, dtype=float) if source.size is None and array.ndim == 2 else array.toarray()
    if isinstance(array, np.ndarray):
        side = max(array.shape, default=1)
        array = np.asarray(array, dtype=float).reshape((side, side) if source.size is None else side)
    _check_finite(source, array)
    return array


def _check_finite(source: Source, array: Values) -> None:
    values = array if isinstance(array, np.ndarray) else array.data
    wrong = np.isnan(values) if source.allow_infinite else ~np.isfinite(values)
    if wrong.any():
        first = int(wrong.argmax())
        place: Sequence[np.integer]
        if isinstance(array, np.ndarray):
            place = np.unravel_index(first, array.shape)
        else:
            place = (np.searchsorted(array.indptr, first, side="right") - 1, array.indices[first])
        where = f"row {place[0] + 1}" + (f", column {place[1] + 1}" if len(place) == 2 else "")
        raise source.error(f"{source.roles[0]} is {values.flat[first]} in {where}, which is not a finite number")
