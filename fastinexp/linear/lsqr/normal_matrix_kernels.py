"""The large entries in one triangle of VᵀV, column by column (Gustavson's method), dropped as they are formed."""

import numpy as np
from numba import uintp

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import lean_kernel
from fastinexp.linear.lsqr.layout_kernels import prefetch

AHEAD = 8  # How many rows ahead to prefetch. `tails` needs this many spare entries.
_WORK_PER_CALL = 20_000_000  # Between looks at the clock.


@lean_kernel
def index_tails(
    indptr: Indices,
    indices: Indices,
    data: Array,
    rows: Array,
    columns: Array,
    longest: int,
    diagonal: Array,
    ends: Indices,
    tails: Indices,
) -> None:
    """Scale `data` in place, and list each entry under its column as (its place, the end of its row).

    ends[j] comes in as the start of column j's space in `tails`. Rows longer than `longest` are left out, and their
    squares taken from `diagonal`.
    """
    for row in range(rows.size):
        start, stop = uintp(indptr[row]), uintp(indptr[row + 1])
        if indptr[row + 1] - indptr[row] <= longest:
            for at in range(start, stop):
                column = uintp(indices[at])
                data[at] *= rows[row] * columns[column]
                place = uintp(ends[column])
                tails[place, 0], tails[place, 1] = at, stop
                ends[column] += at + uintp(1) < stop
        else:
            for at in range(start, stop):
                diagonal[indices[at]] -= (data[at] * rows[row] * columns[indices[at]]) ** 2


@lean_kernel
def form_columns(
    indices: Indices,
    data: Array,
    starts: Indices,
    ends: Indices,
    tails: Indices,
    wanted: Indices,
    drop: float,
    sums: Array,
    touched: Indices,
    places: Indices,
    values: Array,
) -> tuple[int, np.int64]:
    """Write the entries above `drop` below the diagonal of the wanted columns, until it is time to pause or a
    full column might not fit.

    Returns the numbers of columns done and of entries written. `sums` is zero before and after.
    """
    one, two, three, free, work = uintp(1), uintp(2), uintp(3), uintp(0), np.int64(0)
    for done in range(wanted.size):
        column = wanted[done]
        if values.size - np.int64(free) < sums.size or work > _WORK_PER_CALL:
            return done, np.int64(free)
        count = uintp(0)
        for tail in range(uintp(starts[column]), uintp(ends[column])):
            ahead = tails[tail + uintp(AHEAD), 0]
            for line in range(3):
                prefetch(data, ahead + 8 * line)
            for line in range(2):
                prefetch(indices, ahead + 16 * line)
            at, stop = uintp(tails[tail, 0]) + one, uintp(tails[tail, 1])
            weight = data[at - one]
            work += np.int64(stop - at)
            # All four sums are loaded before any is stored, so that no load waits for an earlier store's address.
            while at + three < stop:
                a, b = uintp(indices[at]), uintp(indices[at + one])
                c, d = uintp(indices[at + two]), uintp(indices[at + three])
                old_a, old_b, old_c, old_d = sums[a], sums[b], sums[c], sums[d]
                new_a, new_b = old_a + weight * data[at], old_b + weight * data[at + one]
                new_c, new_d = old_c + weight * data[at + two], old_d + weight * data[at + three]
                sums[a], sums[b], sums[c], sums[d] = new_a, new_b, new_c, new_d
                # No branch: a new row is about as likely as not. A row listed twice is harmless.
                second = count + uintp(old_a == 0.0)
                third = second + uintp(old_b == 0.0)
                fourth = third + uintp(old_c == 0.0)
                touched[count], touched[second], touched[third], touched[fourth] = a, b, c, d
                count = fourth + uintp(old_d == 0.0)
                at += three + one
            while at < stop:
                row = uintp(indices[at])
                before = sums[row]
                sums[row], touched[count] = before + weight * data[at], row
                count += uintp(before == 0.0)
                at += one
        for at in range(count):
            row = uintp(touched[at])
            if abs(sums[row]) > drop:
                places[free, 0], places[free, 1], values[free] = row, column, sums[row]
                free += one
            sums[row] = 0.0
    return wanted.size, np.int64(free)


@lean_kernel
def reorder(
    places: Indices, values: Array, rank: Indices, counting: bool, starts: Indices, rows: Indices, out: Array
) -> None:
    """Renumber a symmetric matrix's entries by `rank`, for storage by columns of the lower triangle.

    Either count column j's entries in starts[j + 2], or store them from starts[j + 1] on.
    """
    for at in range(values.size):
        a, b = rank[places[at, 0]], rank[places[at, 1]]
        slot = uintp(min(a, b)) + uintp(1 + counting)
        if not counting:
            rows[uintp(starts[slot])], out[uintp(starts[slot])] = max(a, b), values[at]
        starts[slot] += 1
