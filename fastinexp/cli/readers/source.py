"""What the command wants from a file, what a reader hands back, the size limits, and the error that names the file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

MAX_UNKNOWNS = 20_000_000
MAX_ENTRIES = 200_000_000
MAX_BYTES = 2 << 30

Values: TypeAlias = np.ndarray | sp.sparray
# A label for each row, or for each column.
Level = list[str]


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the line where there is one, and the cause."""


class Data(NamedTuple):
    """An array and its labels, outermost level first."""

    values: Values
    rows: Sequence[Level] = ()
    columns: Sequence[Level] = ()
    keyed: tuple[bool, bool] = False, False  # whether rows, and columns, are in the order of a JSON object's keys


@dataclass
class Source:
    """One file, and what the command wants from it."""

    path: str
    roles: tuple[str, ...]  # the usual names of the wanted array, such as ("x0", "x")
    size: int | None = None  # the length of the wanted vector, or None for a square matrix
    variable: str | None = None  # the NAME of FILE:NAME
    decimal: str | None = None  # the decimal mark, if the user gave it
    header: bool | None = None  # whether a first row of numbers is a header, if the user said
    index: bool | None = None  # the same for a first column
    allow_infinite: bool = False
    known_labels: frozenset[str] = frozenset()  # those of the problem's other files
    # The rest is filled in by the readers.
    notes: list[str] = field(default_factory=list)  # what was inferred, for the user to see
    warnings: list[str] = field(default_factory=list)  # whole messages, of guesses that could make x wrong
    has_variables: bool = False  # whether the array was one of several in the file
    unit: str = "line"  # what the numbers in messages count

    def message(self, cause: str, line: int | None = None) -> str:
        return f"{self.path}{'' if line is None else f', {self.unit} {line}'}: {cause}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self.message(cause, line))

    def fits(self, shape: Sequence[int]) -> bool:
        if self.size is None:
            return math.prod(shape) == 1 or (len(shape) == 2 and shape[0] == shape[1] > 0)
        return math.prod(shape) == max(shape, default=1) == self.size

    def misfit(self, shape: Sequence[int]) -> str:
        wanted = "a square matrix" if self.size is None else f"a vector of {self.size} entries"
        is_vector = self.size is not None and math.prod(shape) == max(shape, default=1)
        found = f"has {math.prod(shape)}" if is_vector or len(shape) < 2 else "is " + " by ".join(map(str, shape))
        return f"{self.roles[0]} must be {wanted}, but this one {found}"

    def refuse_variable(self) -> None:
        if self.variable not in (None, *self.roles):
            raise self.error(f"holds one array with no name, so it has no variable {self.variable!r}")

    def check_limits(self, shape: Sequence[int], entries: int | None = None, line: int | None = None) -> None:
        """Refuse a size past the limits. `entries` is the stored count, if the array is sparse."""
        size = " by ".join(map(str, shape))
        if min(shape, default=0) < 0:
            raise self.error(f"declares the impossible size {size}", line)
        if max(shape, default=0) > MAX_UNKNOWNS:
            raise self.error(f"has the size {size}, past the limit of {MAX_UNKNOWNS:,} unknowns", line)
        self.check_entries(math.prod(shape) if entries is None else entries, line)

    def check_entries(self, entries: int, line: int | None = None) -> None:
        if entries > MAX_ENTRIES:
            raise self.error(f"has {entries:,} entries, past the limit of {MAX_ENTRIES:,}", line)

    def check_bytes(self, count: int, verb: str = "expands to") -> None:
        if count > MAX_BYTES:
            raise self.error(f"{verb} more than the limit of {MAX_BYTES:,} bytes")
