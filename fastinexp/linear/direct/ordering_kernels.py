"""A fill-reducing ordering, which also tells what a sparse LU would cost.

The method is approximate minimum degree (Amestoy, Davis and Duff, 1996). Eliminating a node turns it into a *clique*:
the list of its remaining neighbours, which are now all joined. A node's list holds its cliques first and then the
neighbours that no clique covers. Nodes with equal lists merge into one of greater *weight*. The next pivot is the node
that would make the least fill for the root of its weight, among those whose *stage* has come. Such scores are
Rothberg and Eisenstat's (1998).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint32

from fastinexp.arrays import Indices
from fastinexp.compiled.jit import lean_kernel, part
from fastinexp.compiled.records import Records

NONE = -1
# Pairs that the last clique has joined make no fill. Counting a tenth of them keeps large cliques from going first.
_JOINED = 0.9
_FIELDS = "start length cliques weight degree owner seen outside next previous score stage"
NODE = np.dtype([(name, np.int32) for name in _FIELDS.split()], align=True)
_COUNTS = "used pivots remaining lowest stamp stage hubs entries"
TALLY = np.dtype([*((name, np.int64) for name in _COUNTS.split()), ("flops", np.float64)], align=True)


class Elimination(NamedTuple):
    """The state of the ordering between calls.

    A pivot has `weight` unknowns and `degree` others in its front, and its `owner` is its parent in the assembly tree.
    Any other node ends with weight 0, and its `owner` is the node that it merged with. Hubs, which have too many
    neighbours to be worth tracking, have weight 0 and no owner, and come last.
    """

    lists: Indices
    nodes: Records
    by_score: Indices  # The first node of each score.
    by_hash: Indices
    pivots: Indices
    tally: Records


@lean_kernel
def symmetric_pattern(indptr: Indices, indices: Indices, starts: Indices, neighbours: Indices, work: Indices) -> None:
    """The graph of A + Aᵀ without loops. `starts` has n + 1 zeros, `neighbours` room for 2 nnz and `work` for n."""
    n = indptr.size - 1
    for k in range(indptr[n]):
        starts[uint32(indices[k] + 1)] += 1
    for i in range(n):
        starts[i + 1] += starts[i] + indptr[i + 1] - indptr[i]
        work[i] = starts[i] + indptr[i + 1] - indptr[i]
    for i in range(n):
        at = starts[i] - indptr[i]
        for k in range(uint32(indptr[i]), uint32(indptr[i + 1])):
            j = uint32(indices[k])
            neighbours[uint32(at + k)], neighbours[uint32(work[j])] = j, i
            work[j] += 1
    for i in range(n):
        work[i] = NONE
    kept = 0
    for i in range(n):
        first, starts[i], work[i] = starts[i], kept, i
        for k in range(uint32(first), uint32(starts[i + 1])):
            j = neighbours[uint32(kept)] = neighbours[k]
            kept += work[j] != i
            work[j] = i
    starts[n] = kept


@part
def _form_clique(lists: Indices, nodes: Records, by_score: Indices, pivot: int, end: int, stage: int) -> int:
    """Append the pivot's neighbours at `end`, mark them by a negative weight and take them off the lists by score."""
    first, cliques = nodes[pivot].start, nodes[pivot].cliques
    for c in range(cliques + 1):
        if c < cliques:
            clique = nodes[lists[first + c]]
            begin, count, clique.owner = clique.start, clique.length, pivot
        else:
            begin, count = first + cliques, nodes[pivot].length - cliques
        for k in range(uint32(begin), uint32(begin + count)):
            node = nodes[lists[k]]
            if node.weight > 0:
                node.weight, lists[uint32(end)] = -node.weight, lists[k]
                end += 1
                if node.stage <= stage:
                    if node.next != NONE:
                        nodes[uint32(node.next)].previous = node.previous
                    if node.previous != NONE:
                        nodes[uint32(node.previous)].next = node.next
                    else:
                        by_score[uint32(node.score)] = node.next
    return end


@part
def _update_neighbours(
    lists: Indices, nodes: Records, by_hash: Indices, pivot: int, begin: int, end: int, stamp: int
) -> int:
    """Prune the lists of the new clique's nodes, bound their degrees outside it and hash them. Returns the work."""
    work = 0
    for k in range(uint32(begin), uint32(end)):
        node = nodes[lists[k]]
        for c in range(uint32(node.start), uint32(node.start + node.cliques)):
            clique = nodes[lists[c]]
            clique.outside = (clique.outside if clique.seen == stamp else clique.degree) + node.weight
            clique.seen = stamp
    for k in range(uint32(begin), uint32(end)):
        node = nodes[lists[k]]
        first = uint32(node.start)
        kept, degree, checksum = np.int64(first), 0, 0
        for c in range(first, uint32(first + node.cliques)):
            name = lists[c]
            clique = nodes[name]
            if clique.owner == NONE:
                if clique.outside > 0:
                    degree, checksum, lists[uint32(kept)] = degree + clique.outside, checksum + name, name
                    kept += 1
                else:
                    clique.owner = pivot
        cliques_end = kept
        for c in range(uint32(first + node.cliques), uint32(first + node.length)):
            name = lists[uint32(kept)] = lists[c]
            weight = nodes[name].weight
            is_outside = weight > 0
            degree, checksum, kept = degree + is_outside * weight, checksum + is_outside * name, kept + is_outside
        work += node.length
        if kept == first:  # No neighbour outside the clique: it goes with the pivot at no extra fill.
            nodes[pivot].weight += node.weight
            node.weight, node.owner = 0, pivot
            continue
        # There is room for the new clique, because the pivot or one of its cliques has left this list.
        lists[uint32(kept)] = lists[uint32(cliques_end)]
        lists[uint32(cliques_end)] = lists[first]
        lists[first] = pivot
        node.cliques, node.length = cliques_end - first + 1, kept - first + 1
        node.degree = degree if degree < node.degree else node.degree
        bucket = uint32(checksum & (by_hash.size - 1))
        node.previous, node.next, by_hash[bucket] = bucket, by_hash[bucket], lists[k]
    return work


@part
def _merge_twins(lists: Indices, nodes: Records, by_hash: Indices, begin: int, end: int, stamp: int) -> int:
    """Merge the nodes of the new clique that have equal lists. Returns the last stamp used."""
    for k in range(uint32(begin), uint32(end)):
        if nodes[lists[k]].weight == 0:
            continue
        bucket = uint32(nodes[lists[k]].previous)
        i, by_hash[bucket] = by_hash[bucket], NONE
        while i != NONE and nodes[uint32(i)].next != NONE:
            node, stamp = nodes[uint32(i)], stamp + 1
            for c in range(uint32(node.start), uint32(node.start + node.length)):
                nodes[lists[c]].seen = stamp
            last = node
            while last.next != NONE:
                other, matched = nodes[uint32(last.next)], 0
                if other.length == node.length:
                    while matched < node.length and nodes[lists[uint32(other.start + matched)]].seen == stamp:
                        matched += 1
                if matched == node.length:
                    node.weight += other.weight
                    other.weight, other.owner, last.next = 0, i, other.next
                else:
                    last = other
            i = node.next
    return stamp


@part
def _file(nodes: Records, by_score: Indices, i: int, lowest: int) -> int:
    """Put a node first on the list of its score. Returns the lowest score in use."""
    node = nodes[i]
    node.next, node.previous, by_score[uint32(node.score)] = by_score[uint32(node.score)], NONE, i
    if node.next != NONE:
        nodes[uint32(node.next)].previous = i
    return node.score if node.score < lowest else lowest


@lean_kernel
def eliminate(state: Elimination, work_limit: int, flop_limit: float) -> bool:
    """Go on choosing pivots, and pause after `work_limit` list entries or when the LU needs over `flop_limit`.

    False means that `lists` is too short to go on. `by_hash` has a power of two of places.
    """
    lists, nodes, by_score, by_hash, pivots, tallies = state
    tally, work, n = tallies[0], 0, nodes.size
    while tally.remaining > 0 and work <= work_limit and tally.flops <= flop_limit:
        begin, lowest = tally.used, tally.lowest
        if begin + tally.remaining > lists.size:
            return False
        while lowest < n and by_score[uint32(lowest)] == NONE:
            lowest += 1
        if lowest == n:
            tally.stage += 1
            for i in range(n):
                if nodes[i].stage == tally.stage and nodes[i].weight > 0:
                    lowest = _file(nodes, by_score, uint32(i), lowest)
            tally.lowest = lowest
            continue
        name = uint32(by_score[lowest])
        pivot = nodes[name]
        by_score[lowest], pivot.weight = pivot.next, -pivot.weight
        if pivot.next != NONE:
            nodes[uint32(pivot.next)].previous = NONE

        end = _form_clique(lists, nodes, by_score, name, begin, tally.stage)
        work += 1 + _update_neighbours(lists, nodes, by_hash, name, begin, end, tally.stamp + 1)
        tally.stamp = _merge_twins(lists, nodes, by_hash, begin, end, tally.stamp + 1)

        width, border, kept = -pivot.weight, 0, begin
        tally.remaining -= width
        for k in range(uint32(begin), uint32(end)):
            weight = nodes[lists[k]].weight
            lists[uint32(kept)] = lists[k]
            border, kept = border - weight, kept + (weight != 0)
        for k in range(uint32(begin), uint32(kept)):
            node = nodes[lists[k]]
            weight = node.weight = -node.weight
            degree = node.degree + border
            degree = node.degree = (degree if degree < tally.remaining else tally.remaining) - weight
            fill = degree * degree - _JOINED * (border - weight) * (border - weight)
            node.score = int(math.sqrt(fill / math.sqrt(weight)))
            if node.stage <= tally.stage:
                lowest = _file(nodes, by_score, lists[k], lowest)
        pivot.start, pivot.length, pivot.weight, pivot.degree = begin, kept - begin, width, border
        pivots[tally.pivots] = name
        tally.pivots, tally.used, tally.lowest = tally.pivots + 1, kept, lowest
        border += tally.hubs
        tally.entries += width * (width + 2 * border)
        tally.flops += 2.0 * width * (border * (border + width) + width * width / 3.0)
    return True
