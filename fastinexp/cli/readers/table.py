"""Lines of text as cells and numbers, given a separator and a decimal mark."""

import csv
import math
import re
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import Array
from fastinexp.cli.readers.numbers import fault, is_doubtful, is_number, parse_number
from fastinexp.cli.readers.source import Source

_SAMPLE_ROWS = 30  # Enough for the rows of numbers to outvote titles and footers.
# Spreadsheets write errors such as #N/A and #DIV/0!, which are holes and not comments. Nor is "5 %" one.
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"\s*(?:{_HASH}|%|//|!|>>|[|:+\s]*[-=]{{3}}[-=|:+\s]*$)")
_TRAILING_COMMENT = re.compile(
    rf"(?<=[\d.\]])(?:[,;]?\s*{_HASH}|[,;]?\s+(?:%|//|!)\s*(?=\d*[^\W\d]))(?![^\"]*\"[,;\t])"
)
_POWER_OF_TEN = r"(?:10\s*(?:\^|\*\*|[²³⁴-⁹⁻])|1(?:\.0*)?e[-+]?\d|1,?00+\b|0\.0*1\b)"
_FACTOR = re.compile(
    rf"(?<![\d\s])\s*(?:[×*]|\bx|\btimes|\bunits of|\bfactor\W*)\s*{_POWER_OF_TEN}|\d\s*[×*]\s*$"
    r"|(?<![\w-])(?:scal(?:e|ing)(?: factor)?|multiplier|(?:scaled|multipl\w+|divided?)\b.{0,30}?\bby)"
    r"(?: is| of)?\W*(?!1(?:\.0*)?(?![\w.,]))\d",
    re.IGNORECASE,
)
# A no-break space between digits groups thousands.
_SPACED_CELL = re.compile(r'"[^"]*"|(?:\S|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?:,|\s|$)))+')

_TOUCHING = re.compile(r"\.[^\s.]*\.")


class Line(NamedTuple):
    number: int
    text: str

    @property
    def shown(self) -> str:
        return " ".join(self.text.split())[:40]


def sample(lines: list[Line]) -> list[Line]:
    """Enough lines from all over the table to tell its layout by, in their order."""
    return lines if len(lines) <= _SAMPLE_ROWS else lines[:: -(len(lines) // _SAMPLE_ROWS)][::-1]


def content_lines(source: Source, text: str) -> list[Line]:
    """The lines that are not blank, without their comments."""
    lines = [Line(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if '"' in text:
        lines = _unwrapped(lines)
    if not any(mark in text for mark in ("#", "%", "//", "!", ">>", "---", "===")):
        return lines
    kept = []
    for line in lines:
        if _COMMENT.match(line.text):
            check_skipped(source, [line])
        elif comment := _TRAILING_COMMENT.search(line.text):
            check_skipped(source, [Line(line.number, line.text[comment.start() :])])
            kept.append(Line(line.number, line.text[: comment.start()]))
        else:
            kept.append(line)
    return kept


def _unwrapped(lines: list[Line]) -> list[Line]:
    """A quoted cell may run over several lines."""
    joined: list[Line] = []
    opened = None
    for line in lines:
        joined.append(line)
        if line.text.count('"') % 2:
            if opened is not None and re.match(r'(?:[^"]|"")*"(?:[,;\t]|$)', line.text):
                joined[opened:] = [Line(joined[opened].number, " ".join(part.text for part in joined[opened:]))]
                opened = None
            else:
                opened = len(joined) - 1 if re.search(r'(?:^|[,;\t])"(?:[^"]|"")*$', line.text) else None
    return joined


def check_skipped(source: Source, lines: Iterable[Line]) -> None:
    """Text may be skipped unless it gives a factor for the numbers."""
    for line in lines:
        if _FACTOR.search(" ".join(line.text.split())):
            cause = f"{line.shown!r} may scale the numbers; apply the factor if so, and delete this text"
            raise source.error(cause, line.number)


class Table:
    """One way to read the lines. The separator None stands for runs of white space."""

    def __init__(self, source: Source, lines: list[Line], separator: str | None, decimal: str) -> None:
        self.source, self.separator, self.decimal = source, separator, decimal
        padding = f'{separator or ""}" \t'
        self.lines = [line for line in lines if line.text.strip(padding)]
        self.notes: list[str] = []
        self.doubt: tuple[int, str] | None = None  # the first cell like 1,234 that was read as thousands
        self.cells_read = 0  # to choose among failed readings

    def split(self, line: Line) -> list[str]:
        """The cells, without empty ones at the end."""
        text = line.text
        if self.separator is None:
            if '"' in text or not text.isascii():
                return [cell.strip('"') for cell in _SPACED_CELL.findall(text)]
            return _fixed_width(text) if _TOUCHING.search(text) else text.split()
        try:
            reader = csv.reader([text], delimiter=self.separator, skipinitialspace=True) if '"' in text else None
            cells = next(reader) if reader else text.split(self.separator)
        except csv.Error as error:
            raise self.source.error(f"cannot be split into cells ({error})", line.number) from None
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def skip(self, lines: list[Line], role: str) -> None:
        if lines:
            check_skipped(self.source, lines)
            unit, first, last = self.source.unit, lines[0], lines[-1]
            span = f"{unit} {last.number}" if first is last else f"{unit}s {first.number} to {last.number}"
            self.notes.append(f"{span} ({last.shown!r}) skipped as {role}")

    def convert(self, lines: Sequence[Line], columns: range, filled: range) -> Array:
        """The numbers in these columns. No line may have anything outside the `filled` ones."""
        values = array("d")
        for line in lines:
            cells = self.split(line)
            is_short = len(cells) < filled.stop and self.separator is None
            if is_short or len(cells) > filled.stop or "".join(cells[: filled.start]).strip():
                self._parse(line, cells[columns.start :], columns.start)
                count = len(cells) - (0 if "".join(cells[: filled.start]).strip() else filled.start)
                raise self.source.error(f"has {count} values, but other rows have {len(filled)}", line.number)
            cells = (cells + [""] * (columns.stop - len(cells)))[columns.start : columns.stop]
            values.extend(self._parse(line, cells, columns.start))
        return np.frombuffer(values).reshape(len(lines), len(columns))

    def _parse(self, line: Line, cells: list[str], offset: int) -> list[float]:
        # Python's own parser is far faster, and stricter except for underscores.
        if "_" not in line.text and (self.decimal == "." or "." not in line.text):
            try:
                row = list(map(float, cells if self.decimal == "." else map(_to_point, cells)))
            except ValueError:
                pass
            else:
                if math.isfinite(sum(row)):
                    self.cells_read += len(row)
                    return row
        row = []
        for column, cell in enumerate(cells, offset + 1):
            self.cells_read += 1
            value = parse_number(cell, self.decimal)
            if cause := fault(cell, value, self.source.allow_infinite):
                raise self.source.error(cause + (f" (column {column})" if offset + len(cells) > 1 else ""), line.number)
            if self.doubt is None and not self.source.decimal and is_doubtful(cell, self.decimal):
                self.doubt = line.number, cell.strip()
            assert value is not None
            row.append(value)
        return row


def _to_point(cell: str) -> str:
    return cell if cell.rstrip().endswith(",") else cell.replace(",", ".")


def _fixed_width(text: str) -> list[str]:
    """The cells of a line on which Fortran's full fields touch: they part at a sign, or else by their equal width."""
    parted = re.sub(r"(?<=[\d.])(?=[-+]\d*\.\d)", " ", text)
    if _TOUCHING.search(parted):
        text, count = text.rstrip(), text.count(".")
        width = text.rindex(".") - text.rindex(".", 0, text.rindex("."))
        text = text.rjust(count * width)
        fields = [text[start : start + width].strip() for start in range(0, len(text), width)]
        if len(text) == count * width and all("." in field and is_number(field) for field in fields):
            return fields
    return parted.split()
