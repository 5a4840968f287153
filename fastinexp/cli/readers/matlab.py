"""MATLAB's .mat files, versions 4 to 7.

`scipy.io.loadmat` decodes the arrays, but it trusts the sizes and type codes in a file, and a damaged one can crash the
process. So the tags of a version 5 to 7 file are walked here first, and SciPy gets only the one array that was checked.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from inspect import signature
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.io

from fastinexp.cli.readers.source import Source, Values
from fastinexp.cli.readers.variables import Variable

_HEADER_BYTES = 128
_PEEK_BYTES = 4096  # Enough of a compressed variable to hold its name and shape.
_DEEPEST_STRUCT = 4  # Collections nest two deep, and a damaged file could nest without end.
_INT8, _MATRIX, _COMPRESSED = 1, 14, 15  # element types
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_STRUCT, _SPARSE, _NUMERIC_CLASSES = 2, 5, range(5, 16)  # array classes
_COMPLEX_FLAG = 0x800
# New releases of SciPy warn unless they are asked for sparse arrays, and old ones cannot be asked.
_ARRAYS = {"spmatrix": False} if "spmatrix" in signature(scipy.io.loadmat).parameters else {}
_loadmat = partial(scipy.io.loadmat, **_ARRAYS)


class _Element(NamedTuple):
    type: int
    data: memoryview


def is_matlab(content: bytes) -> bool:
    """Whether this is a version 5 or later file."""
    return content[124:_HEADER_BYTES] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def matlab_variables(source: Source, content: bytes) -> dict[str, Variable]:
    """The numeric arrays, with those inside structs under names like "Problem.A"."""
    if 2 in content[124:126]:
        raise source.error("is in MATLAB's HDF5 format 7.3, which cannot be read; save it again with save(..., '-v7')")
    return dict(_File(source, content).variables())


def matlab4_variables(source: Source, content: bytes) -> dict[str, Variable]:
    def load(name: str, shape: tuple[int, ...], kind: str) -> Values:
        source.check_limits(shape, 0 if kind == "sparse" else None)
        return _loadmat(io.BytesIO(content), variable_names=[name])[name]

    listed = scipy.io.whosmat(io.BytesIO(content))
    return {entry[0]: Variable(entry[1], partial(load, *entry)) for entry in listed if entry[2] != "char"}


class _File:
    def __init__(self, source: Source, content: bytes) -> None:
        self._source, self._content = source, content
        self._order = "<" if content[126:_HEADER_BYTES] == b"IM" else ">"

    def variables(self) -> Iterator[tuple[str, Variable]]:
        for element in self._elements(memoryview(self._content)[_HEADER_BYTES:]):
            if element.type == _COMPRESSED:
                start = memoryview(zlib.decompressobj().decompress(element.data, _PEEK_BYTES))
                (length,) = struct.unpack_from(self._order + "I", start, 4)
                yield from self._arrays(start[8:], cache(partial(self._inflate, element.data, length)))
            elif element.type == _MATRIX:
                yield from self._arrays(element.data, element.data.toreadonly)

    def _inflate(self, packed: memoryview, length: int) -> memoryview:
        self._source.check_bytes(length)
        inflater = zlib.decompressobj()
        # The spare bytes let zlib reach the end of the stream, where it checks the sum.
        inflated = inflater.decompress(packed, length + 16)
        if not inflater.eof:
            raise ValueError("a compressed variable has the wrong length")
        return memoryview(inflated)[8 : 8 + length]

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        position = 0
        while position + 8 <= len(data):
            kind, length = struct.unpack_from(self._order + "II", data, position)
            start = position + 8
            if kind >> 16:  # up to four bytes are packed into the tag
                kind, length, start = kind & 0xFFFF, min(kind >> 16, 4), position + 4
                position += 8
            else:
                position = start + (length if kind == _COMPRESSED else -(-length // 8) * 8)
            if start + length > len(data):
                raise ValueError("it ends inside a variable")
            yield _Element(kind, data[start : start + length])

    def _integers(self, element: _Element) -> list[int]:
        return np.frombuffer(element.data, self._order + "i4").tolist()

    def _arrays(
        self, start: memoryview, whole: Callable[[], memoryview], name: str | None = None
    ) -> Iterator[tuple[str, Variable]]:
        """The array that begins with `start`, or the arrays in it if it is a struct."""
        head = self._elements(start)
        flags = next(head, None)
        array_class = 0 if flags is None else self._integers(flags)[0] & 0xFF
        if array_class != _STRUCT and array_class not in _NUMERIC_CLASSES:
            return
        dimensions, label = islice(head, 2)
        shape = tuple(self._integers(dimensions))
        name = name or bytes(label.data).decode("latin-1")
        if array_class != _STRUCT:
            if name:  # MATLAB keeps its own workspace data under the empty name
                yield name, Variable(shape, partial(self._load, whole, shape))
        elif math.prod(shape) == 1 and name.count(".") < _DEEPEST_STRUCT:
            width_element, names, *fields = islice(self._elements(whole()), 3, None)
            (width,) = self._integers(width_element)
            for position, field in enumerate(fields):
                key = bytes(names.data[position * width : (position + 1) * width]).split(b"\0")[0].decode("latin-1")
                yield from self._arrays(field.data, field.data.toreadonly, f"{name}.{key}")

    def _load(self, whole: Callable[[], memoryview], shape: tuple[int, ...]) -> Values:
        self._source.check_limits(shape, 0)
        flags, dimensions, _, *parts = islice(self._elements(whole()), 8)
        bits, capacity = self._integers(flags)
        is_sparse = bits & 0xFF == _SPARSE
        self._source.check_entries(capacity if is_sparse else math.prod(shape))
        if bits & _COMPLEX_FLAG:
            raise self._source.error("holds complex values, but only real ones can be used")
        if len(parts) != (3 if is_sparse else 1) or any(part.type not in _NUMERIC_TYPES for part in parts):
            raise ValueError("a variable does not have the parts of a numeric array")
        checked = (flags, dimensions, _Element(_INT8, memoryview(b"v")), *parts)
        array = _Element(_MATRIX, memoryview(b"".join(map(self._pack, checked))))
        return _loadmat(io.BytesIO(self._content[:_HEADER_BYTES] + self._pack(array)))["v"]

    def _pack(self, element: _Element) -> bytes:
        tag = struct.pack(self._order + "II", element.type, len(element.data))
        return b"".join((tag, element.data, bytes(-len(element.data) % 8)))
