"""Left-looking incomplete Cholesky factorisation with a drop tolerance.

An entry of the Schur complement is dropped when it is small beside the two diagonal entries that the complement has
now. A bold factorisation just forgets it. That harms small eigenvalues only to second order, but can break down. A
careful one adds it to those diagonal entries (Ajiz and Jennings, 1984), and cannot.

All of this needs double precision: rounding L to single precision on the way would hide every eigenvalue below 1e-7.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uintp

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import lean_kernel
from fastinexp.compiled.records import Records

_SMALLEST_PIVOT = 1e-14  # Of a unit diagonal. Anything less is rounding error.

PROGRESS = np.dtype([(name, np.int64) for name in ("column", "work", "breakdowns", "cut_short")])


class Triangle(NamedTuple):
    """The entries below a diagonal, by columns."""

    starts: Indices
    rows: Indices
    values: Array


class Scratch(NamedTuple):
    waiting: Indices  # For each row, the first column of L whose next entry is in it, or −1.
    links: Indices  # For each such column: the next one, the place of that entry, and the column's end.
    sums: Array
    touched: Indices
    kept_rows: Indices
    kept_values: Array


@lean_kernel
def factor_columns(
    N: Triangle,
    diagonal: Array,
    drop: float,
    careful: bool,
    most_work: int,
    pause_at: int,
    L: Triangle,
    scratch: Scratch,
    progresses: Records,
) -> None:
    """Go on with L until it is done or the work reaches `pause_at`. `diagonal` turns from N's into the inverse of L's.

    A careful factorisation cuts columns short to stay within `most_work` and L's arrays. A bold one returns, with
    `cut_short` set, when it cannot. A pivot that breaks down is replaced by 1 with an empty column. That leaves LSQR
    one small singular value to find, whereas a pivot that is too small would spoil every later column.
    """
    progress, n, one = progresses[0], diagonal.size, uintp(1)
    waiting, links, sums, touched, kept_rows, kept_values = scratch
    while progress.column < n and progress.work < pause_at:
        column, count = progress.column, uintp(0)
        for at in range(uintp(N.starts[column]), uintp(N.starts[column + 1])):
            sums[N.rows[at]] += N.values[at]
            touched[count] = N.rows[at]
            count += one
        earlier = waiting[column]
        while earlier >= 0:
            following, first, stop = links[earlier, 0], uintp(links[earlier, 1]), uintp(links[earlier, 2])
            progress.work += np.int64(stop - first)
            weight = L.values[first]
            for at in range(first + one, stop):
                row = L.rows[at]
                before = sums[row]
                sums[row] = before - weight * L.values[at]
                touched[count] = row
                count += uintp(before == 0.0)
            if first + one < stop:
                row = L.rows[first + one]
                links[earlier, 0], links[earlier, 1], waiting[row] = waiting[row], first + one, earlier
            earlier = following
        progress.work += np.int64(count) + 1

        free = L.starts[column]
        room = L.values.size - free
        if careful:
            # A column may have twice its even share of what is left. One of k entries causes k²/2 of work.
            share = 2 / (n - column)
            room = min(room, int(share * room), 2 + int(math.sqrt(2 * share * max(most_work - progress.work, 0))))
        pivot = diagonal[column]
        size, threshold = abs(pivot) + _SMALLEST_PIVOT, drop * drop
        while careful and np.int64(count) > room and threshold < math.inf:
            large = 0
            for at in range(count):
                row = touched[at]
                large += sums[row] * sums[row] > threshold * size * (abs(diagonal[row]) + _SMALLEST_PIVOT)
            if large <= room:
                break
            threshold *= 4
            progress.cut_short = 1

        kept, sound = 0, True
        for at in range(count):
            row = touched[at]
            value, other = sums[row], abs(diagonal[row]) + _SMALLEST_PIVOT
            sums[row] = 0.0
            if value * value > threshold * size * other and (kept < room or not careful):
                kept_rows[kept], kept_values[kept] = row, value
                kept += 1
            elif careful:
                balance = math.sqrt(size / other)
                pivot += abs(value) * balance
                diagonal[row] += abs(value) / balance
        if kept > room or (progress.work > most_work and not careful):
            progress.cut_short = 1
            return
        for at in range(kept):
            sound &= kept_values[at] * kept_values[at] < 2 * pivot * (abs(diagonal[kept_rows[at]]) + _SMALLEST_PIVOT)
        if not (sound and pivot > _SMALLEST_PIVOT):
            progress.breakdowns += 1
            pivot, kept = 1.0, 0

        diagonal[column] = scale = 1 / math.sqrt(pivot)
        for at in range(kept):
            # Sorting by counting the smaller rows has no branch, and costs far less than the column will cause.
            row, value, smaller = kept_rows[at], scale * kept_values[at], 0
            for other_at in range(kept):
                smaller += kept_rows[other_at] < row
            L.rows[free + smaller], L.values[free + smaller] = row, value
            diagonal[row] -= value * value
        if kept:
            row = L.rows[free]
            links[column, 0], links[column, 1], links[column, 2], waiting[row] = waiting[row], free, free + kept, column
        L.starts[column + 1] = free + kept
        progress.work += kept * kept // 16
        progress.column += 1
