"""Delimited text: finds the separator and the decimal mark.

Every plausible pair is tried against the wanted shape. A file is read only if all the pairs that work agree.
"""

import re

import numpy as np

from fastinexp.arrays import Array
from fastinexp.cli.readers.numbers import parse_clean_table
from fastinexp.cli.readers.source import InputError, Source
from fastinexp.cli.readers.table import Line, Table, sample

# Spreadsheets write errors such as #N/A and #DIV/0!, which are holes and not comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_EXCEL_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')


def read_delimited(source: Source, text: str) -> Array:
    """The matrix or vector in a table, without its title, header and index column."""
    rows = text.split("\n")
    clean = parse_clean_table(rows, comments=None, delimiter="," if source.size is None and "," in text else None)
    if clean is not None and source.decimal != "," and source.fits(clean.shape):
        source.check_entries(clean.size)
        return clean
    lines = [Line(number, line) for number, line in enumerate(rows, 1) if line.strip()]
    if re.search("[#%/`]", text):
        lines = [line for line in lines if not _COMMENT.match(line.text)]
    if lines and (declared := _EXCEL_SEPARATOR.fullmatch(lines[0].text)):
        separators: list[str | None] = [declared[1]]
        del lines[0]
    else:
        separators = _separators(lines, source)
    if not lines:
        raise source.error("holds no numbers")

    readings: list[Table] = []
    failures: list[tuple[int, InputError]] = []
    for separator in separators:
        for decimal in _decimal_marks(source, lines, separator):
            table = Table(source, lines, separator, decimal)
            try:
                table.read()
            except InputError as error:
                failures.append((table.plausibility, error))
                continue
            readings.append(table)
            if table.is_conclusive:
                return _accept(source, readings)
    if not readings:
        raise max(failures, key=lambda failure: failure[0])[1]
    return _accept(source, readings)


def _separators(lines: list[Line], source: Source) -> list[str | None]:
    """The separators worth trying, likeliest first. None stands for runs of white space."""
    rows = [_QUOTED.sub("", line.text) for line in sample(lines) if re.search(r"\d|inf", line.text, re.IGNORECASE)]
    order = (";", "\t", "|", None, ",") if source.decimal == "," else (";", "\t", "|", ",", None)
    return [mark for mark in order if mark is None or any(mark in row for row in rows)]


def _decimal_marks(source: Source, lines: list[Line], separator: str | None) -> str:
    if source.decimal:
        return source.decimal
    if separator == ";":  # the separator of those who write 1,5 and 1.000
        return ",." if any("," in line.text or "." in line.text for line in lines) else "."
    if separator == ",":
        may_be_comma = any('"' in line.text and re.search(r'"[^",]*\d,\d+[^",]*"', line.text) for line in lines)
    else:
        may_be_comma = any("," in line.text for line in lines)
    return ".," if may_be_comma else "."


def _accept(source: Source, readings: list[Table]) -> Array:
    first = readings[0]
    for table in readings:
        if table.doubt:
            number, cell = table.doubt
            cause = f"{cell!r} may be a fraction or thousands; say which with --decimal point or --decimal comma"
            raise source.error(cause, number)
    for table in readings[1:]:
        if not np.array_equal(table.values.ravel(), first.values.ravel()):
            line = first.body[0]
            raise source.error(
                f"in {line.text.strip()[:40]!r} a comma may separate columns or mark decimals; "
                "say which with --decimal point or --decimal comma",
                line.number,
            )
    source.notes.extend(first.notes)
    return first.values
