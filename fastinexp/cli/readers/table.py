"""One reading of delimited text, with a given separator and decimal mark: finds the numbers among titles and labels."""

import csv
import math
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import Array
from fastinexp.cli.readers.numbers import fault, is_doubtful, is_number, parse_number
from fastinexp.cli.readers.source import InputError, Source

_SAMPLE_ROWS = 30
_SAMPLE_COLUMNS = 12
_INDEX_NAMES = {"", "i", "id", "idx", "index", "no", "nr", "row", "unnamed: 0"}
# A cell that starts like a number or marks a hole is damaged data, never a label.
_DAMAGED = re.compile(r"[-+(\u2212]?[\d.,]+[-)]?|#.*|n/?a|null|none", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    text: str


def sample(lines: list[Line]) -> list[Line]:
    """Enough lines from the middle and the end to tell the layout by."""
    return lines if len(lines) <= _SAMPLE_ROWS else lines[:: -(len(lines) // _SAMPLE_ROWS)]


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2... or 1, 2, 3..., as row and column numbers are."""
    first = parse_number(cells[0], ".") if cells else None
    if first is None or first not in (0, 1):
        return False
    return all(cell == str(k) or parse_number(cell, ".") == k for k, cell in enumerate(cells, int(first)))


def _is_word(cell: str) -> bool:
    return bool(cell.strip()) and not is_number(cell) and not _DAMAGED.fullmatch(cell.strip())


class Table:
    """After `read`, `values` has the wanted shape and `notes` says what was left out to get it."""

    values: Array

    def __init__(self, source: Source, lines: list[Line], separator: str | None, decimal: str) -> None:
        self._source, self._separator, self._decimal = source, separator, decimal
        self.body = [line for line in lines if line.text.strip(f'{separator or ""}" \t')]
        self.notes: list[str] = []
        self.doubt: tuple[int, str] | None = None  # the first cell like 1,234 that was read as thousands
        self.plausibility = 0  # how many cells were read, to choose among failed readings
        self._preamble: list[Line] = []
        self._names: list[str] = []  # the header's cells, one for each column
        self._margin = 0  # empty columns on the left
        self._stop: int | None = None  # where columns of remarks begin
        self._width = 0

    @property
    def is_conclusive(self) -> bool:
        """Whether other readings need no trial: only a bare comma can be both a separator and a decimal mark."""
        if self.doubt:
            return False
        if self._separator == ";" or self._source.decimal:
            return True
        return self._decimal == "." and self._width > (1 if self._names else 2)

    def read(self) -> None:
        columns = self._find_named_column(self._source.variable) if self._source.variable else self._find_columns()
        if self._preamble:
            first, last = self._preamble[0], self._preamble[-1]
            span = f"line {last.number}" if first is last else f"lines {first.number} to {last.number}"
            self.notes.insert(0, f"{span} ({last.text.strip()[:30]!r}) skipped as a title or header")
        self.values = self._convert(columns)
        if not self._source.fits(self.values.shape):
            raise self._misfit()

    def _split(self, line: Line) -> list[str]:
        """The cells, without empty ones at the end."""
        if self._separator is None:
            # A no-break space between digits groups thousands.
            quoted = '"' in line.text or not line.text.isascii()
            pattern = r'"[^"]*"|(?:\S|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?:,|\s|$)))+'
            return [cell.strip('"') for cell in re.findall(pattern, line.text)] if quoted else line.text.split()
        try:
            quoted = '"' in line.text
            reader = csv.reader([line.text], delimiter=self._separator, skipinitialspace=True) if quoted else None
            cells = next(reader) if reader else line.text.split(self._separator)
        except csv.Error as error:
            raise self._source.error(f"cannot be split into cells ({error})", line.number) from None
        while cells and not cells[-1].strip():
            cells.pop()
        return cells[self._margin : self._stop]

    def _find_named_column(self, name: str) -> range:
        """The header that has the name sets the layout, so the other columns may hold anything."""
        for start, line in enumerate(self.body[:_SAMPLE_ROWS], 1):
            self._names = [cell.strip() for cell in self._split(line)]
            if self._names.count(name) == 1:
                self.body, self._width = self.body[start:], len(self._names)
                return self._column(name)
        raise self._source.error(f"has no header with a single column {name!r}")

    def _find_columns(self) -> range:
        self._cut_remarks()
        labelled = self._find_layout()
        self._skip_preamble(labelled)
        columns = self._choose_columns(labelled)
        self._skip_column_numbers(columns)
        return columns

    def _cut_remarks(self) -> None:
        """Leave out last columns that have a header and hold only words."""
        rows = [self._split(line) for line in (*self.body[:_SAMPLE_ROWS], *sample(self.body))]
        ends = [next((k for k in range(len(cells), 0, -1) if is_number(cells[k - 1])), 0) for cells in rows]
        stop = max(ends, default=0)
        longer = [end for end, cells in zip(ends, rows, strict=True) if len(cells) > stop and _is_word(cells[stop])]
        if self._separator and stop and longer[:1] == [0] and any(longer):
            self._stop = stop
            self.notes.append(f"columns after number {stop} skipped as text")

    def _find_layout(self) -> bool:
        """Set the margin and the width, and tell whether the rows start with labels."""
        rows = [cells for cells in map(self._split, sample(self.body)) if cells and is_number(cells[-1])]
        if not rows:
            line = self.body[-1] if self.body else Line(1, "")
            cells = self._split(line)
            raise self._source.error(f"holds no row of numbers: {(cells or [''])[-1][:40]!r} is not one", line.number)
        self._margin = min(next(k for k, cell in enumerate(cells) if cell.strip()) for cells in rows)
        # On a tie the last row wins, because titles come first.
        rows = [cells[self._margin :] for cells in (rows if len(self.body) > _SAMPLE_ROWS else rows[::-1])]
        numeric = [cells for cells in rows if all(map(is_number, filter(None, cells[1:_SAMPLE_COLUMNS])))] or rows
        widths = Counter(map(len, numeric))
        self._width = max(
            widths, key=lambda width: widths[width] * width if self._source.size is None else widths[width]
        )
        firsts = [cells[0] for cells in numeric if len(cells) == self._width and cells[0].strip()]
        return self._width > 1 and bool(firsts) and all(map(_is_word, firsts))

    def _skip_preamble(self, labelled: bool) -> None:
        start = next((k for k in range(len(self.body)) if self._is_data(k, labelled)), None)
        if start is None:
            raise self._source.error("holds no row of numbers", self.body[-1].number)
        self._preamble, self.body = self.body[:start], self.body[start:]
        full = [cells for cells in map(self._split, self._preamble) if len(cells) == self._width and all(cells[1:])]
        self._names = [cell.strip() for cell in full[0]] if full else []
        guessed_comma = self._separator is None and self._decimal == "," and not self._source.decimal
        if guessed_comma and self._names and re.search(r",\S", self._names[0]):
            raise self._source.error("the header has more columns than the rows", self._preamble[0].number)

    def _is_data(self, row: int, labelled: bool) -> bool:
        cells = self._split(self.body[row])
        if not cells:
            return False
        if len(cells) == self._width > 1 and not is_number(cells[0]) and _counts(cells[1:]):
            # Column numbers after a corner cell, as pandas writes them, unless this is a row of data like any other.
            if not cells[0].strip():
                return not (labelled or self._has_row_numbers(self.body[row + 1 :]))
            if labelled:
                is_lone_one = self._width == 2 and parse_number(cells[1], ".") == 1  # far likelier a value
                return is_lone_one or self._source.fits((len(self.body) - row, self._width - 1))
            return False
        if len(cells) == self._width - 1 and _counts(cells) and self._has_row_numbers(self.body[row + 1 :]):
            return False  # the same with no corner cell
        words = sum(map(_is_word, cells[labelled:_SAMPLE_COLUMNS]))
        if len(cells) != self._width:
            return not words and not _is_word(cells[0])
        return 2 * words < len(cells[labelled:_SAMPLE_COLUMNS])

    def _has_row_numbers(self, lines: list[Line]) -> bool:
        # A look at three rows settles it for nearly every large file.
        return all(_counts([(self._split(line) or [""])[0] for line in lines[:count]]) for count in (3, None))

    def _choose_columns(self, labelled: bool) -> range:
        source, rows = self._source, len(self.body)
        named = [role for role in source.roles if self._names.count(role) == 1]
        if named and source.size == rows and self._width > 1:
            return self._column(named[0])
        if labelled or self._is_indexed(rows):
            self.notes.append("the first column skipped as an index")
            return range(1, self._width)
        return range(self._width)

    def _column(self, name: str) -> range:
        return range(self._names.index(name), self._names.index(name) + 1)

    def _is_indexed(self, rows: int) -> bool:
        if self._width < 2:
            return False
        if self._names and self._names[0].lower() in _INDEX_NAMES:
            return not self._names[0] or self._has_row_numbers(self.body) or self._source.fits((rows, self._width - 1))
        if self._source.fits((rows, self._width)) or not self._source.fits((rows, self._width - 1)):
            return False
        # One or two small whole numbers are too often data.
        return self._has_row_numbers(self.body) and (rows > 2 or bool(self._names) or self._has_fractions(self.body))

    def _has_fractions(self, lines: list[Line]) -> bool:
        return all(self._decimal in line.text or "e" in line.text.lower() for line in sample(lines))

    def _skip_column_numbers(self, columns: range) -> None:
        """Drop a first row 0, 1, 2..., if it is one row too many and does not look like the data."""
        rows, width = len(self.body), len(columns)
        if self._names or self._source.fits((rows, width)) or not self._source.fits((rows - 1, width)):
            return
        cells = self._split(self.body[0])[columns.start :]
        unlike_data = width > 2 or (cells[:1] == ["0"] and self._has_fractions(self.body[1:]))
        if _counts(cells) and unlike_data:
            self._preamble.append(self.body.pop(0))

    def _convert(self, columns: range) -> Array:
        self._source.check_entries(len(self.body) * len(columns))
        values = array("d")
        for line in self.body:
            cells = self._split(line)
            if len(cells) > self._width or (len(cells) < self._width and self._separator is None):
                self._parse(line, cells[columns.start :], columns.start)
                raise self._source.error(f"has {len(cells)} values, but other rows have {self._width}", line.number)
            cells = (cells + [""] * (columns.stop - len(cells)))[columns.start : columns.stop]
            values.extend(self._parse(line, cells, columns.start))
        if self._decimal == "," and not self._source.decimal and self._separator is None:
            self.notes.append("commas read as decimal marks")
        return np.frombuffer(values).reshape(len(self.body), len(columns))

    def _parse(self, line: Line, cells: list[str], offset: int) -> list[float]:
        # Python's own parser is far faster, and stricter except for underscores.
        if "_" not in line.text and (self._decimal == "." or "." not in line.text):
            try:
                row = list(map(float, cells if self._decimal == "." else (_to_point(cell) for cell in cells)))
            except ValueError:
                pass
            else:
                if math.isfinite(sum(row)):
                    self.plausibility += len(row)
                    return row
        row = []
        for column, cell in enumerate(cells, self._margin + offset + 1):
            value = parse_number(cell, self._decimal)
            if cause := fault(cell, value, self._source.allow_infinite):
                self.plausibility += 1
                raise self._source.error(cause + (f" (column {column})" if self._width > 1 else ""), line.number)
            if self.doubt is None and not self._source.decimal and is_doubtful(cell, self._decimal):
                self.doubt = line.number, cell.strip()
            assert value is not None
            row.append(value)
            self.plausibility += 1
        return row

    def _misfit(self) -> InputError:
        hints = list(self.notes)
        rows, width = self.values.shape
        if width == 1 and self._source.size is None:
            self.plausibility = 1
        if width == 1 and rows < (self._source.size or 0):
            gaps = (a.number + 1 for a, b in zip(self.body, self.body[1:], strict=False) if b.number > a.number + 1)
            hints.extend(f"line {number} has no value" for number in [next(gaps, 0)] if number)
        if width == 1 and rows > (self._source.size or rows):
            hints.append(f"the last is on line {self.body[-1].number} ({self.body[-1].text.strip()[:30]!r})")
        if width > 1 and rows == self._source.size:
            hints.append(f"choose a column by its header with {self._source.path}:NAME")
        if width == 3 and rows > 3 and self._source.size is None:
            hints.append("rows of (row, column, value) need a Matrix Market banner and size line")
        return self._source.error("; ".join([self._source.misfit(self.values.shape), *hints]))


def _to_point(cell: str) -> str:
    return cell if cell.rstrip().endswith(",") else cell.replace(",", ".")
