"""What a sparse factorisation works out once for a pattern: the order, and where each entry goes.

An unknown's *position* is its place in the order. Within a diagonal block, entry (i, j) belongs to the *hook* of the
later of its positions: that row up to the diagonal, and that column above it.
"""

from typing import NamedTuple

from numpy import uint32

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import lean_kernel

NONE = -1
# A front of its own costs this many nanoseconds, and one more for each entry that it passes on. Merged into its parent
# it stores zeros, each of which costs this many and an eighth of the front's size.
_FRONT_COST, _ZERO_COST = 100, 6


class Hooks(NamedTuple):
    """A matrix's entries by hook, and after those the entries outside the diagonal blocks, by the block of their row.

    Each row has one more entry at its end, for q, if the matrix is diag(p) A + diag(q).
    """

    starts: Indices  # For the n hooks, and then the blocks.
    earlier: Indices  # Twice the earlier position, and 1 more if that is the row's.
    later: Indices
    places: Indices  # Where each entry of the matrix has gone.


class Fronts(NamedTuple):
    """The fronts, children first. Front f eliminates the positions firsts[f] to firsts[f + 1]."""

    firsts: Indices
    parents: Indices
    youngest: Indices  # The last child.
    elder: Indices  # The sibling before.
    border_starts: Indices
    border_sizes: Indices
    borders: Indices  # The other positions of each front, in rising order.
    slots: Indices  # Where each of those sits in the parent's front.
    entry_starts: Indices
    entry_rows: Indices  # Where each entry of the matrix sits in its front.
    entry_columns: Indices


@lean_kernel
def arrange_tree(
    pivots: Indices, widths: Indices, borders: Indices, owners: Indices, merges: bool, order: Indices, tree: Indices
) -> int:
    """Number the fronts of a `Forest`, which is overwritten, and order the unknowns. Returns the number of fronts.

    `tree` is 5 by n + 1 zeros. It receives each front's first position, its parent, and a bound on its border.
    """
    n = order.size
    firsts, parents, bounds, span, cursor = tree[0], tree[1], tree[2], tree[3], tree[4]
    for child in pivots:
        parent, border = owners[child], borders[child]
        size = widths[parent] + borders[parent] if parent != n else 0
        if merges and size and widths[child] * (size - border) * (_ZERO_COST + size // 8) <= _FRONT_COST + border**2:
            widths[parent] += widths[child]
            widths[child] = 0
        else:
            span[child] += 1
        span[parent] += span[child]
    # Parents hand out ranges of front numbers to their children, from the top down. `span` becomes the front's number.
    count = cursor[n] = span[n]
    span[n] = NONE
    for k in range(pivots.size - 1, -1, -1):
        child = pivots[k]
        parent = owners[child]
        if parent != n and widths[parent] == 0:
            parent = owners[child] = owners[parent]
        if widths[child] > 0:
            front = cursor[child] = cursor[parent] - 1
            cursor[parent] -= span[child]
            span[child] = front
            firsts[front + 1], parents[front], bounds[front] = widths[child], span[parent], borders[child]
    for front in range(count):
        firsts[front + 1] += firsts[front]
        cursor[front] = firsts[front]
    for i in range(n):
        node = i
        while widths[node] == 0:
            node = owners[node]
        if node != i:
            owners[i] = node
        order[cursor[span[node]]] = i
        cursor[span[node]] += 1
    return count


@lean_kernel
def sort_into_hooks(
    indptr: Indices,
    indices: Indices,
    is_shifted: bool,
    row_order: Indices,
    order: Indices,
    blocks: Indices,
    firsts: Indices,
    hooks: Hooks,
    positions: Indices,
) -> None:
    """`blocks` is by position and `firsts` by block. `hooks.starts` is zeros, and `positions` is 2 by n."""
    starts, earlier, later, places = hooks
    n = blocks.size
    for k in range(n):
        positions[0, row_order[k]] = positions[1, order[k]] = k
    for writes in range(2):  # Count, and then write each group from its end.
        for i in range(n):
            row, end = positions[0, i], indptr[i + 1]
            first = firsts[uint32(blocks[row])]
            for k in range(uint32(indptr[i]), uint32(end + is_shifted)):
                column = positions[1, uint32(indices[k] if k < end else i)]
                last = max(row, column)
                group = uint32(n + blocks[row] if column < first else last)
                if writes:
                    place = starts[group] = starts[group] - uint32(1)
                    earlier[place], later[place] = 2 * (row + column - last) + (row < column), last
                    places[uint32(k + is_shifted * i)] = place
                else:
                    starts[group] += 1
        for k in range(1, 0 if writes else starts.size):
            starts[k] += starts[k - 1]


@lean_kernel
def link_fronts(hooks: Hooks, fronts: Fronts, moves: Indices, work: Indices) -> None:
    """Find the borders, and regroup the entries by front. `moves` receives their new places, and `work` is 3 by n.

    Position i is in the border of each front on the way up from an entry of its hook to its own front.
    """
    firsts, parents, youngest, elder, starts, sizes, borders, slots, entry_starts, entry_rows, entry_columns = fronts
    front_of, latest, slot_of = work[0], work[1], work[2]
    count, n = parents.size, firsts[parents.size]
    for f in range(count):
        youngest[f] = NONE
        sizes[f] = entry_starts[f] = 0
        for i in range(firsts[f], firsts[f + 1]):
            front_of[i] = f
        latest[f] = n
    for f in range(count):
        if parents[f] != NONE:
            elder[f], youngest[parents[f]] = youngest[parents[f]], f
    for k in range(hooks.starts[n]):
        entry_starts[front_of[hooks.earlier[k] >> 1]] += 1
    for f in range(1, count):
        entry_starts[f] += entry_starts[f - 1]
    entry_starts[count] = hooks.starts[n]
    for i in range(n):
        latest[front_of[i]], slot_of[front_of[i]] = i, i - firsts[front_of[i]]
        for k in range(hooks.starts[i], hooks.starts[i + 1]):
            j = uint32(hooks.earlier[k] >> 1)
            up = home = front_of[j]
            while latest[up] != i:
                at, parent = uint32(starts[up] + sizes[up]), uint32(parents[up])
                latest[up], slot_of[up], borders[at] = i, firsts[up + 1] - firsts[up] + sizes[up], i
                sizes[up] += 1
                free = firsts[parent + 1] - firsts[parent] + sizes[parent]
                slots[at], up = slot_of[parent] if latest[parent] == i else free, parent
            place = moves[k] = entry_starts[home] = uint32(entry_starts[home] - 1)
            near, far, is_upper = uint32(j - firsts[home]), slot_of[home], hooks.earlier[k] & 1
            entry_rows[place], entry_columns[place] = near if is_upper else far, far if is_upper else near


@lean_kernel
def sum_subtrees(parents: Indices, totals: Array) -> None:
    for f in range(parents.size):
        if parents[f] != NONE:
            totals[parents[f]] += totals[f]


@lean_kernel
def place_values(
    indptr: Indices, indices: Indices, data: Array, p: Array, q: Array, scales: Array, places: Indices, values: Array
) -> None:
    """Write the entries of (diag(p) A + diag(q)) diag(scales) to their places. An empty array stands for none."""
    is_shifted = places.size > data.size
    for i in range(indptr.size - 1):
        weight, skipped = p[i] if p.size else 1.0, is_shifted * i
        for k in range(uint32(indptr[i]), uint32(indptr[i + 1])):
            value = weight * data[k]
            values[places[uint32(k + skipped)]] = value * scales[uint32(indices[k])] if scales.size else value
        if is_shifted:
            values[places[indptr[i + 1] + i]] = (q[i] if q.size else 0.0) * (scales[i] if scales.size else 1.0)


@lean_kernel
def equals_transpose(indptr: Indices, indices: Indices, data: Array, tolerance: float, cursor: Indices) -> bool:
    """Whether a matrix with sorted rows equals its transpose, to a share of each entry. `cursor` has n places."""
    for i in range(cursor.size):
        cursor[i] = indptr[i + 1]
    for i in range(cursor.size - 1, -1, -1):
        # What the later rows have not claimed of this row must lie at or before its diagonal.
        for k in range(uint32(indptr[i]), uint32(cursor[i])):
            j = uint32(indices[k])
            if j != i:
                at = cursor[j] = cursor[j] - 1
                if j > i or at < indptr[j] or indices[at] != i or abs(data[at] - data[k]) > tolerance * abs(data[k]):
                    return False
    return True
