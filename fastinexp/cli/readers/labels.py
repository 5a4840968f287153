"""Puts the files of one problem in one order, that of the first matrix's rows, by their labels.

Labels that are 0 to n - 1 or 1 to n, in any order, are *numbers*: they give positions, and say nothing else. All other
labels are *names*. Names are matched first. Where they cannot be, they must not contradict each other.
"""

import re
import unicodedata
from collections.abc import Sequence
from itertools import product

import numpy as np

from fastinexp.arrays import Indices
from fastinexp.cli.readers.source import Data, InputError, Level, Source, Values

_DEEPEST_INDEX = 4  # Lines further above the table than this are titles.
_EQUATION_ROLES = ("b", "q")
_PUNCTUATION = re.compile(r"""[\s,()\[\]'"]+""")
_FRACTION = re.compile(r"-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?")


def key(label: str) -> str:
    """What is compared of a label: 10.0 is 10, and ('EU', 'a') in JSON is the two cells EU and a."""
    if not (label.isascii() and label.isalnum()):
        label = _PUNCTUATION.sub(" ", unicodedata.normalize("NFKC", label)).strip()
        if _FRACTION.fullmatch(label):
            return repr(float(label)).removesuffix(".0")
    return (label.lstrip("0") or "0") if label.isdecimal() else label


def are_numbers(keys: Sequence[str]) -> bool:
    first = int("0" not in keys)
    return bool(keys) and keys[0].isdecimal() and set(keys) == set(map(str, range(first, first + len(keys))))


def are_whole(cells: Sequence[str]) -> bool:
    return all(key(cell).isdecimal() for cell in cells)


def counts(cells: Sequence[str]) -> bool:
    """Whether the cells are numbers in their order."""
    first = key(cells[0]) if cells else ""
    return first in ("0", "1") and all(key(cell) == str(k) for k, cell in enumerate(cells, int(first)))


def _is_unique(level: Level) -> bool:
    return len(set(level)) == len(level)


def _positions(numbers: Level) -> Indices:
    return np.argsort(np.array(numbers, int))


def _is_shuffled(order: Indices | None) -> bool:
    return order is not None and bool((np.diff(order) < 0).any())


class _Axis:
    """The labels of rows or of columns. A file may name them in several ways, such as by a code and by a title."""

    def __init__(self, path: str = "", levels: Sequence[Level] = (), is_keyed: bool = False) -> None:
        self.path = path
        keys = [list(map(key, level)) for level in levels[-_DEEPEST_INDEX:] if len(level) > 1]
        self.numbers = next(filter(are_numbers, keys), None)
        named = [level for level in keys if any(level) and not are_numbers(level)]
        named += [list(map(" ".join, zip(*named[start:], strict=True))) for start in range(len(named) - 1)]
        # Case counts only where it tells two labels apart.
        folded = ([label.casefold() for label in level] for level in named)
        named = [low if len(set(low)) == len(set(level)) else level for level, low in zip(named, folded, strict=True)]
        self.names = list(filter(_is_unique, named)) or named
        # Whether the order is only that of a JSON object's keys, which programs feel free to change.
        self.is_keyed = is_keyed and bool(self.names)

    def reorder(self, order: Indices | None) -> None:
        if order is not None:
            self.names = [[level[k] for k in order] for level in self.names]
            self.numbers = self.numbers and [self.numbers[k] for k in order]


class Labels:
    """The labels of a problem's equations and unknowns, as far as the files read so far give them."""

    def __init__(self, ignored: bool = False) -> None:
        self._ignored = ignored
        self._equations, self._unknowns = _Axis(), _Axis()
        self._size: int | None = None
        self._rows_were_sorted = self._has_warned = False

    def known(self) -> frozenset[str]:
        axes = (self._equations, self._unknowns)
        return frozenset(label for axis in axes for level in (*axis.names, axis.numbers or ()) for label in level)

    def align(self, source: Source, data: Data) -> Values:
        """The values in the problem's order."""
        size = data.values.shape[0]
        if self._ignored or self._size not in (None, size):  # The solver reports a B of another size.
            return data.values
        rows, columns = _Axis(source.path, data.rows, data.keyed[0]), _Axis(source.path, data.columns, data.keyed[1])
        if source.size is not None:
            return self._align_vector(source, data.values, rows if rows.names or rows.numbers else columns)
        if self._size is None:
            self._size = size
            if rows.numbers and not rows.names and rows.numbers != columns.numbers:
                by_rows = _positions(rows.numbers)
                self._rows_were_sorted = _is_shuffled(by_rows)
            else:
                by_rows = None
            rows.reorder(by_rows)
            self._equations = rows
            if rows.is_keyed:
                source.notes.append(f"x is in the order of the keys of the rows ({_listed(rows.names[0])})")
            by_columns = self._order(source, columns, "columns", self._unknowns)
        else:
            by_rows = self._order(source, rows, "rows", self._equations)
            by_columns = self._order(source, columns, "columns", self._unknowns)
            # A side that has no labels follows the other.
            by_rows, by_columns = (
                by_columns if by_rows is None else by_rows,
                by_rows if by_columns is None else by_columns,
            )
        values = data.values
        if _is_shuffled(by_rows):
            source.notes.append("rows put in order by their labels")
            values = values[by_rows]
        if _is_shuffled(by_columns):
            source.notes.append(f"columns, and so x, put in the order of the rows of {self._equations.path}")
            values = values[:, by_columns]
        if not self._unknowns.path:
            columns.reorder(by_columns)
            self._unknowns = columns
        return values

    def _align_vector(self, source: Source, values: Values, own: _Axis) -> Values:
        is_for_equations = source.roles[0] in _EQUATION_ROLES
        axis = self._equations if is_for_equations else self._unknowns
        order = self._order(source, own, "entries", axis)
        if order is None and is_for_equations and self._rows_were_sorted:
            raise source.error(
                f"the rows of {axis.path} are numbered out of order, and this file has no numbers to tell which order "
                "it follows; number it too, or pass --ignore-labels to take every file as it stands"
            )
        if order is None and (own.names or axis.names) and not source.warnings:
            source.notes.append("has no labels in common with the matrix, so it is taken as it stands")
        if own.names and not axis.names:
            own.reorder(order)
            axis.path, axis.names = own.path, own.names
        if not _is_shuffled(order):
            return values
        source.notes.append("entries put in order by their labels")
        return values[order]

    def _order(self, source: Source, own: _Axis, what: str, peer: _Axis) -> Indices | None:
        """Where each of the problem's labels stands in `own`, or None if its labels do not say.

        Equations and unknowns may have names of their own, so only the peer's names must be the same.
        """

        def disagreement(mine: Level, theirs: Level, path: str) -> InputError:
            strangers = sorted(set(mine) - set(theirs))
            cause = f"{strangers[0]!r} is not among them" if strangers else "some are missing or repeated"
            return source.error(
                f"the labels of its {what} ({_listed(mine)}) disagree with those in {path} ({_listed(theirs)}): "
                f"{cause}. Mend them, or pass --ignore-labels to take every file as it stands"
            )

        axes = (peer, self._unknowns if peer is self._equations else self._equations)
        pairs = [(mine, theirs, axis.path) for axis in axes for mine, theirs in product(own.names, axis.names)]
        for mine, theirs, _ in pairs:
            if mine == theirs or (_is_unique(mine) and set(mine) == set(theirs)):
                own.is_keyed = False
                return _matched(mine, theirs)
        numbered = next((axis for axis in axes if axis.numbers), peer)
        # The names 1, 2, 4 contradict the numbers 1, 2, 3.
        pairs += [(mine, numbered.numbers or [], numbered.path) for mine in own.names if "".join(mine).isdecimal()]
        pairs += [(own.numbers or [], n, axis.path) for axis in axes for n in axis.names if "".join(n).isdecimal()]
        for mine, theirs, path in pairs:
            if not set(mine).isdisjoint(theirs):
                raise disagreement(mine, theirs, path)
        if own.names and peer.names:
            raise disagreement(own.names[0], peer.names[0], peer.path)
        if not self._has_warned and (keyed := next((axis for axis in (own, *axes) if axis.is_keyed), None)):
            self._has_warned = True
            source.warnings.append(
                f"{keyed.path}: its keys ({_listed(keyed.names[0])}) are taken in the order in which they stand, since "
                f"the {what} of {source.path} cannot be matched by label. Programs reorder JSON's keys freely, so "
                "label both sides alike, or pass --ignore-labels if this order is right"
            )
        if own.numbers is None:
            return None
        if numbered.numbers is None or not _is_shuffled(_positions(numbered.numbers)):
            return _positions(own.numbers)
        if set(own.numbers) != set(numbered.numbers):
            raise disagreement(own.numbers, numbered.numbers, numbered.path)
        return _matched(own.numbers, numbered.numbers)


def _matched(mine: Level, theirs: Level) -> Indices:
    places = {label: place for place, label in enumerate(mine)}
    return np.arange(len(mine)) if mine == theirs else np.array([places[label] for label in theirs])


def _listed(level: Level) -> str:
    return ", ".join(label[:20] for label in level[:4]) + (", ..." if len(level) > 4 else "")
