"""JSON: lists of numbers or of rows, the tables that pandas writes, and objects that hold several of either."""

import json
import re
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from fastinexp.cli.readers.delimited import read_cells
from fastinexp.cli.readers.labels import are_numbers
from fastinexp.cli.readers.source import Data, InputError, Source
from fastinexp.cli.readers.variables import Variable, read_variable


def read_json(source: Source, text: str, *, is_required: bool) -> Data | None:
    """The array, or None if the text is not JSON and may be something else."""
    has_objects = re.match(r"[\s\[]*\{", text) is not None
    if not (is_required or has_objects or re.match(r"\s*\[", text)):
        return None
    if re.search(r"\}[^\S\n]*\n\s*\{", text):  # a record on each line
        text = "[" + re.sub(r"\}(?=[^\S\n]*\n\s*\{)", "},", text) + "]"
    try:
        document = json.loads(text, object_pairs_hook=partial(_object, source))
    except json.JSONDecodeError as error:
        if is_required or has_objects:
            raise source.error(f"is not valid JSON: {error.msg} (column {error.colno})", error.lineno) from None
        return None
    except RecursionError:
        raise source.error("is nested too deeply to be an array") from None
    return _read(source, document)


def _object(source: Source, pairs: list[tuple[str, object]]) -> dict[str, object]:
    members: dict[str, object] = {}
    for name, value in pairs:
        if name in members:
            raise source.error(f"has the key {name!r} twice in one object")
        members[name] = value
    return members


def _holds(container: object, kinds: type | tuple[type, ...]) -> bool:
    """Whether this is a list or an object with something in it, and nothing but these kinds."""
    members = container.values() if isinstance(container, dict) else container if isinstance(container, list) else ()
    return bool(members) and all(isinstance(member, kinds) for member in members)


def _read(source: Source, document: Any) -> Data:
    if not isinstance(document, dict):
        if _holds(document, dict):
            return _frame(source, None, *_by_rows(source, document))._replace(keyed=(False, True))
        source.refuse_variable()
        return Data(_array(source, document))
    if {"schema", "data"} <= document.keys() and _holds(document["data"], dict):
        return _read(source, document["data"])
    if isinstance(document.get("data"), list) and any(isinstance(document.get(k), list) for k in ("index", "columns")):
        is_series = "columns" not in document
        rows = [[value] for value in document["data"]] if is_series else document["data"]
        return _frame(source, document.get("index"), ["value"] if is_series else document["columns"], rows)
    for name in source.roles if source.variable is None else (source.variable,):
        # A column of a table may have the matrix's usual name too, but it holds only numbers.
        member = document.get(name)
        if (isinstance(member, dict) or _holds(member, dict)) and (source.size or not _holds(member, (int, float))):
            source.variable, source.has_variables = None, True
            return _read(source, member)
    lists = {name: value for name, value in document.items() if isinstance(value, list)}
    if lists:
        shapes = {name: np.shape(np.array(value, object)) for name, value in lists.items()}
        return read_variable(
            source, {name: Variable(shapes[name], partial(_array, source, lists[name])) for name in lists}
        )
    if not _holds(document, dict):
        entries = [[value] for value in document.values()]
        return _frame(source, list(document), ["value"], entries)._replace(keyed=(True, False))
    index, columns = _by_rows(source, list(document.values()))
    if source.size is None:
        source.notes.append("the outer keys read as columns, as pandas writes them unless told orient='index'")
    return _frame(source, index, list(document), zip(*columns, strict=True))._replace(keyed=(True, True))


def _by_rows(source: Source, records: list[dict[str, object]]) -> tuple[list[str], list[list[object]]]:
    names = list(dict.fromkeys(name for record in records for name in record))
    if are_numbers(names):  # Keys have no order, and sorting them as text puts "10" before "2".
        names.sort(key=int)
    source.check_limits((len(records), len(names)))
    return names, [[record.get(name) for name in names] for record in records]


def _frame(
    source: Source, index: Iterable[object] | None, columns: Iterable[object], rows: Iterable[Iterable[object]]
) -> Data:
    """The table as pandas would write it to CSV, so that the same rules find its labels."""
    try:
        table = [list(columns), *map(list, rows)]
        if index is not None:
            table = [[label, *cells] for label, cells in zip([None, *index], table, strict=True)]
    except (TypeError, ValueError):
        raise source.error("has an index, columns and data that do not make a table") from None
    source.header = True
    try:
        data = read_cells(source, table)
    except InputError:
        for number, cells in enumerate(table[1:], 1):
            if None in cells:
                label = number if index is None else cells[0]
                raise source.error(f"the value is missing or null in row {label!r}") from None
        raise
    source.notes[:] = [note for note in source.notes if not note.startswith(("row 1 ", "the first column"))]
    return data


def _array(source: Source, value: object) -> np.ndarray:
    cells = np.array(value, object)
    source.check_limits(cells.shape)
    if not set(map(type, cells.flat)) <= {int, float, bool}:
        place, cell = next((k, cell) for k, cell in np.ndenumerate(cells) if not isinstance(cell, int | float))
        if isinstance(cell, list):
            raise source.error("has rows of different lengths")
        raise source.error(f"holds {json.dumps(cell)[:40]} at {list(place)}, which is not a number")
    try:
        return cells.astype(float)
    except OverflowError:
        raise source.error("holds a number that is too large for double precision") from None
