"""The bytes and the text of a file, whatever its compression and encoding, within the limits on size."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from fastinexp.cli.readers import source as limits
from fastinexp.cli.readers.source import InputError, Source

_CHUNK = 1 << 22
_KEPT_CHUNKS = 16  # Past this much, a stream is measured before it is kept.
_LARGEST_DEFLATE_RATIO = 1032  # The format's own limit.
_SNIFFED = 400  # Bytes. In UTF-16, most of the characters of a table have one byte that is 0.
_TITLES = 1.001  # A vector at the limit may still have lines of text around it.
_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., IO[bytes] | io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_FENCE = re.compile(r"^```.*", re.MULTILINE)


@contextmanager
def decoding(source: Source, kind: str) -> Iterator[None]:
    """Libraries raise every sort of exception on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise source.error(f"is a damaged or incomplete {kind} file ({str(error) or type(error).__name__})") from None


def read_bytes(source: Source) -> bytes:
    """The whole file, or standard input for "-", decompressed."""
    try:
        if source.path == "-":
            content = b"".join(_chunks(source, sys.stdin.buffer, "holds"))
        else:
            with open(source.path, "rb") as stream:
                source.check_bytes(os.fstat(stream.fileno()).st_size, "holds")
                content = b"".join(_chunks(source, stream, "holds"))
    except OSError as error:
        raise source.error((error.strerror or str(error)).lower()) from None
    for kind, (start, opener) in _COMPRESSIONS.items():
        if re.match(start, content):
            # gzip ends with its size. A cut-off file ends in arbitrary bytes, so believe only what deflate can reach.
            declared = int.from_bytes(content[-4:], "little")
            if kind == "gzip" and declared <= len(content) * _LARGEST_DEFLATE_RATIO:
                source.check_bytes(declared, "is cut short, or expands to")
            with decoding(source, kind), opener(io.BytesIO(content)) as unpacked:
                return _expand(source, unpacked)
    return content


def _chunks(source: Source, stream: IO[bytes] | io.BufferedIOBase, verb: str) -> Iterator[bytes]:
    total = 0
    while chunk := stream.read(_CHUNK):
        total += len(chunk)
        source.check_bytes(total, verb)
        yield chunk


def _expand(source: Source, stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    kept, count = [], 0
    for count, chunk in enumerate(_chunks(source, stream, "expands to"), 1):
        if count <= _KEPT_CHUNKS:
            kept.append(chunk)
    if count == len(kept):
        return b"".join(kept)
    stream.seek(0)
    return stream.read()


def unzip(source: Source, archive: zipfile.ZipFile) -> bytes:
    """The one file in a zip archive. The folder __MACOSX holds only attributes."""
    members = [m for m in archive.infolist() if not (m.is_dir() or m.filename.startswith("__MACOSX/"))]
    if len(members) != 1:
        raise source.error(f"is a zip archive of {len(members)} files; unpack it, and name the one to read")
    source.check_bytes(members[0].file_size)
    return archive.read(members[0])


def decode(source: Source, content: bytes) -> str:
    """The text, with every line ending in a plain newline."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        if b"\0" in content:
            raise source.error("is damaged text, or in no format that can be read") from None
        # Digits and separators are the same in all legacy code pages; only titles and labels can come out wrong.
        text = content.decode("cp1252", errors="replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "```" in text:
        text = _CODE_FENCE.sub("", text)
    # Marks inside come from joined files, and the last characters from DOS and fixed-size records.
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:_SNIFFED]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 and not any(byte == 0 for byte in start[1 - offset :: 2]):
            return encoding
    return "utf-8"


def check_text_size(source: Source, text: str, *, by_lines: bool = False) -> None:
    """Text declares no size, so count its numbers before it is split, which takes many times its memory."""
    if by_lines and text.count("\n") > limits.MAX_UNKNOWNS:
        lines = text.count("\n") - text.count("\n\n")
        if lines > _TITLES * limits.MAX_UNKNOWNS:
            raise source.error(f"has {lines:,} lines, past the limit of {limits.MAX_UNKNOWNS:,} unknowns")
    if len(text) < 2 * min(limits.MAX_UNKNOWNS, limits.MAX_ENTRIES):
        return
    is_gap = np.zeros(256, bool)
    is_gap[list(b" \t\n;|" + (b"" if ";" in text or "\t" in text or source.decimal == "," else b","))] = True
    cells = 0
    for start in range(0, len(text), _CHUNK):
        gaps = is_gap[np.frombuffer(text[start : start + _CHUNK + 1].encode(), np.uint8)]
        cells += int(np.count_nonzero(gaps[:-1] > gaps[1:]))
        if cells > limits.MAX_ENTRIES:
            raise source.error(f"has more than the limit of {limits.MAX_ENTRIES:,} entries")
    if by_lines and cells > limits.MAX_UNKNOWNS * (text.count("\n", 0, -1) + 1):
        raise source.error(f"has {cells:,} entries in rows past the limit of {limits.MAX_UNKNOWNS:,} unknowns")
