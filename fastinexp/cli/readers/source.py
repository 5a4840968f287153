"""An input file: its bytes and text, the size limits, and the error that names it."""

import codecs
import gzip
import io
import math
import os
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

MAX_UNKNOWNS = 20_000_000
MAX_ENTRIES = 200_000_000
MAX_BYTES = 2 << 30

_CHUNK = 1 << 22
_LARGEST_DEFLATE_RATIO = 1032
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the line where there is one, and the cause."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Variable(NamedTuple):
    """A numeric array inside a file that can hold several. Only the chosen one is loaded."""

    shape: tuple[int, ...]
    load: Callable[[], Any]


@dataclass
class Source:
    """One file, and what the command wants from it."""

    path: str
    roles: tuple[str, ...]  # the usual names of the wanted array, such as ("x0", "x")
    size: int | None = None  # the length of the wanted vector, or None for a square matrix
    variable: str | None = None  # the NAME of FILE:NAME
    decimal: str | None = None  # the decimal mark, if the user gave it
    allow_infinite: bool = False
    notes: list[str] = field(default_factory=list)  # what was inferred, for the user to see

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if line is None else f', line {line}'}: {cause}", line)

    def fits(self, shape: Sequence[int]) -> bool:
        if self.size is None:
            return math.prod(shape) == 1 or (len(shape) == 2 and shape[0] == shape[1] > 0)
        return math.prod(shape) == max(shape, default=1) == self.size

    def misfit(self, shape: Sequence[int]) -> str:
        wanted = "a square matrix" if self.size is None else f"a vector of {self.size} entries"
        is_vector = self.size is not None and math.prod(shape) == max(shape, default=1)
        found = f"has {math.prod(shape)}" if is_vector or len(shape) < 2 else "is " + " by ".join(map(str, shape))
        return f"{self.roles[0]} must be {wanted}, but this one {found}"

    def check_limits(self, shape: Sequence[int], entries: int | None = None, line: int | None = None) -> None:
        """Refuse a declared size past the limits. `entries` is the stored count, if the array is sparse."""
        declared = " by ".join(map(str, shape))
        if min(shape, default=0) < 0:
            raise self.error(f"declares the impossible size {declared}", line)
        if max(shape, default=0) > MAX_UNKNOWNS:
            raise self.error(f"declares the size {declared}, past the limit of {MAX_UNKNOWNS:,} unknowns", line)
        self.check_entries(math.prod(shape) if entries is None else entries, line)

    def check_entries(self, entries: int, line: int | None = None) -> None:
        if entries > MAX_ENTRIES:
            raise self.error(f"declares {entries:,} entries, past the limit of {MAX_ENTRIES:,}", line)

    def check_bytes(self, count: int, verb: str = "expands to") -> None:
        if count > MAX_BYTES:
            raise self.error(f"{verb} more than the limit of {MAX_BYTES:,} bytes")

    def read_bytes(self) -> bytes:
        """The whole file, or standard input for "-", after undoing gzip."""
        try:
            if self.path == "-":
                content = b"".join(self._chunks(sys.stdin.buffer, "holds"))
            else:
                with open(self.path, "rb") as stream:
                    self.check_bytes(os.fstat(stream.fileno()).st_size, "holds")
                    content = b"".join(self._chunks(stream, "holds"))
        except OSError as error:
            raise self.error((error.strerror or str(error)).lower()) from None
        return self._gunzip(content) if content.startswith(b"\x1f\x8b") else content

    def _chunks(self, stream: io.BufferedIOBase | Any, verb: str) -> Iterator[bytes]:
        total = 0
        while chunk := stream.read(_CHUNK):
            total += len(chunk)
            self.check_bytes(total, verb)
            yield chunk

    def _gunzip(self, packed: bytes) -> bytes:
        largest = len(packed) * _LARGEST_DEFLATE_RATIO
        declared = int.from_bytes(packed[-4:], "little")
        try:
            # A truncated file ends in arbitrary bytes, so believe them only when deflate could reach them.
            if MAX_BYTES < declared <= largest:
                self.check_bytes(declared, "is cut short, or expands to")
            if largest > MAX_BYTES:
                # The declared size wraps at 4 GiB and covers one member only: count before keeping anything.
                for _ in self._chunks(gzip.GzipFile(fileobj=io.BytesIO(packed)), "expands to"):
                    pass
            return gzip.decompress(packed)
        except (OSError, EOFError, zlib.error) as error:
            raise self.error(f"is a damaged or incomplete gzip file ({error})") from None

    def decode(self, content: bytes) -> str:
        """The text, with every line ending in a plain newline."""
        try:
            text = content.decode(_encoding(content))
        except UnicodeDecodeError:
            if b"\0" in content:
                raise self.error("is damaged text, or in no format that can be read") from None
            # Digits and separators are the same in all legacy code pages; only titles and labels can come out wrong.
            text = content.decode("cp1252", errors="replace")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        self.check_entries(text.count("\n"))
        # Marks inside come from joined files, and the last characters from DOS and fixed-size records.
        return text.replace("\ufeff", "").rstrip("\x1a\0")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 and not any(byte == 0 for byte in start[1 - offset :: 2]):
            return encoding
    return "utf-8"
