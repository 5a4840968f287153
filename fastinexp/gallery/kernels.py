"""Plane rotations of the rows of a sparse matrix, which fill it in and keep its singular values."""

import math

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import kernel


@kernel
def rotate_rows(
    starts: Indices,
    ends: Indices,
    columns: Indices,
    values: Array,
    pairs: Indices,
    angles: Array,
    room: int,
) -> int:
    """Rotate each pair of rows by its angle, and return how many pairs were done.

    Row i is columns[starts[i]:ends[i]], sorted. Rotated rows are appended after the last row. The work stops when
    `room` entries have been gained, or the arrays are full.
    """
    free = ends[-1]
    for done in range(angles.size):
        upper, lower = pairs[done, 0], pairs[done, 1]
        a, a_end, b, b_end = starts[upper], ends[upper], starts[lower], ends[lower]
        most = a_end - a + b_end - b
        if room <= 0 or free + 2 * most > values.size:
            return done
        cosine, sine = math.cos(angles[done]), math.sin(angles[done])
        at = free
        while a < a_end or b < b_end:
            in_upper = a < a_end and (b == b_end or columns[a] <= columns[b])
            in_lower = b < b_end and (a == a_end or columns[b] <= columns[a])
            x = values[a] if in_upper else 0.0
            y = values[b] if in_lower else 0.0
            columns[at] = columns[at + most] = columns[a] if in_upper else columns[b]
            values[at], values[at + most] = cosine * x + sine * y, cosine * y - sine * x
            a += in_upper
            b += in_lower
            at += 1
        starts[upper], ends[upper], starts[lower], ends[lower] = free, at, free + most, at + most
        room -= 2 * (at - free) - most
        free += 2 * most
    return angles.size


@kernel
def pack_rows(starts: Indices, ends: Indices, columns: Indices, values: Array, indices: Indices, data: Array) -> None:
    """Copy the scattered rows into CSR arrays."""
    at = 0
    for row in range(starts.size):
        for source in range(starts[row], ends[row]):
            indices[at], data[at] = columns[source], values[source]
            at += 1
