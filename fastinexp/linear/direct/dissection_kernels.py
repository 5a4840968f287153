"""Finds small sets of nodes that cut a graph in two. A cut costs its weight over the product of the sides' weights."""

from typing import NamedTuple

from numpy import uint32

from fastinexp.arrays import Indices
from fastinexp.compiled.jit import lean_kernel, part
from fastinexp.linear.direct.heap_kernels import TICKET, drop_least, push

CUT = 2
_LEAST_SHARE = 0.2  # Of the weight on each side. Chipping off less gains too little for a level of the dissection.
_MOST_PASSES = 10
_FRUITLESS_MOVES = 20  # With half the size of the cut, how far a pass climbs in the hope of a better cut beyond.


class Graph(NamedTuple):
    starts: Indices
    neighbours: Indices
    strengths: Indices  # How many of the first graph's edges each edge stands for.
    weights: Indices  # Likewise for nodes.


@lean_kernel
def pair_up(graph: Graph, heaviest: int, groups: Indices, pairs: Indices) -> int:
    """Pair each node with its most strongly tied free neighbour, or with itself. `groups` starts as -1."""
    starts, neighbours, strengths, weights = graph
    count = 0
    for i in range(weights.size):
        if groups[i] < 0:
            mate, strongest = i, 0
            for k in range(uint32(starts[i]), uint32(starts[i + 1])):
                j = neighbours[k]
                if (groups[j] < 0) & (strengths[k] > strongest) & (weights[i] + weights[j] <= heaviest):
                    mate, strongest = j, strengths[k]
            groups[i] = groups[mate] = count
            pairs[2 * count], pairs[2 * count + 1] = i, mate
            count += 1
    return count


@lean_kernel
def contract(graph: Graph, groups: Indices, pairs: Indices, new: Graph, places: Indices) -> int:
    """Write the graph of the groups, without the nodes of group -1. Returns its number of edges."""
    starts, neighbours, strengths, weights = graph
    used = new.starts[0] = 0
    for group in range(new.weights.size):
        places[group] = -1
    for group in range(new.weights.size):
        first, new.weights[group] = used, 0
        for member in range(2 * group, 2 * group + 1 + (pairs[2 * group] != pairs[2 * group + 1])):
            i = uint32(pairs[member])
            new.weights[group] += weights[i]
            for k in range(uint32(starts[i]), uint32(starts[i + 1])):
                other = groups[neighbours[k]]
                if (other >= 0) & (other != group):
                    is_new = places[uint32(other)] < first
                    place = places[uint32(other)] = used if is_new else places[uint32(other)]
                    new.neighbours[uint32(used)], new.strengths[uint32(used)] = other, 0
                    new.strengths[uint32(place)] += strengths[k]
                    used += is_new
        new.starts[group + 1] = used
    return used


@part
def _cost(cut: int, one: int, other: int) -> float:
    shortfall = _LEAST_SHARE * (cut + one + other) - (one if one < other else other)
    return (cut + 1.0) / ((one + 1.0) * (other + 1.0)) + (shortfall if shortfall > 0.0 else 0.0)


@lean_kernel
def grow(graph: Graph, seed: int, sides: Indices, queue: Indices) -> int:
    """Search breadth first, and cut by what the queue held when that cost least. Returns the last node reached."""
    starts, neighbours, _, weights = graph
    n, beyond = weights.size, 0
    for i in range(n):
        sides[i], beyond = 1, beyond + weights[i]
    behind = cut = tail = root = best_head = best_tail = 0
    least = 1e300
    for head in range(n):
        if head == tail:
            while sides[seed] != 1:
                seed, root = root, root + 1
            queue[tail], sides[seed], tail = seed, 0, tail + 1
            cut, beyond = cut + weights[seed], beyond - weights[seed]
        node, found = uint32(queue[head]), 0
        for k in range(uint32(starts[node]), uint32(starts[node + 1])):
            j = queue[uint32(tail)] = neighbours[k]
            tail, found, sides[j] = tail + sides[j], found + sides[j] * weights[j], 0
        behind, cut, beyond = behind + weights[node], cut + found - weights[node], beyond - found
        cost = _cost(cut, behind, beyond)
        if cost < least:
            least, best_head, best_tail = cost, head + 1, tail
    for k in range(best_head, n):
        sides[uint32(queue[k])] = CUT if k < best_tail else 1
    return queue[n - 1]


@lean_kernel
def refine(graph: Graph, sides: Indices, work: Indices, heap: Indices, items: Indices) -> float:
    """Improve a cut by passes in the manner of Fiduccia and Mattheyses (1982), and return its cost. `work` is 3 by n.

    A pass moves nodes from the cut to one side, the best first. Each draws its neighbours on the other side into the
    cut. The pass is then undone back to the best cut that it saw.
    """
    starts, neighbours, _, weights = graph
    members, losses, moved = work[0], work[1], work[2]
    count = cut = ones = total = 0
    for i in range(weights.size):
        members[uint32(count)] = i
        count, cut, total = count + (sides[i] == CUT), cut + (sides[i] == CUT) * weights[i], total + weights[i]
        ones += (sides[i] == 1) * weights[i]
    to = int(2 * ones + cut < total)
    near, idle = ones if to else total - cut - ones, 0
    least = _cost(cut, near, total - cut - near)
    for _ in range(_MOST_PASSES):
        far, waiting, tickets, moves, weighed = 1 - to, 0, 0, 0, 0
        best_moves, best_count, best_cut, best_near = 0, count, cut, near
        while moves - best_moves < _FRUITLESS_MOVES + best_cut // 2 * weights.size // total:
            for member in range(weighed, count):  # Weigh the newcomers to the cut.
                node = uint32(members[member])
                loss = -weights[node]
                for k in range(uint32(starts[node]), uint32(starts[node + 1])):
                    loss += (sides[neighbours[k]] == far) * weights[neighbours[k]]
                losses[node], items[tickets] = loss, node
                push(heap, waiting, loss, tickets)
                waiting, tickets = waiting + 1, tickets + 1
            weighed = count
            if waiting == 0:
                break
            node, waiting = uint32(items[heap[0] & TICKET]), waiting - 1
            drop_least(heap, waiting)
            if sides[node] != CUT:
                continue
            sides[node], moved[moves], moves = to, node, moves + 1
            cut, near = cut + losses[node], near + weights[node]
            for k in range(uint32(starts[node]), uint32(starts[node + 1])):
                j = neighbours[k]
                if sides[j] == far:
                    members[count], count = j, count + 1
                    for edge in range(uint32(starts[j]), uint32(starts[j + 1])):
                        other = neighbours[edge]
                        if sides[other] == CUT:
                            losses[other] -= weights[j]
                            items[tickets] = other
                            push(heap, waiting, losses[other] + 0, tickets)
                            waiting, tickets = waiting + 1, tickets + 1
            for member in range(weighed, count):
                sides[members[member]] = CUT
            cost = _cost(cut, near, total - cut - near)
            if cost < least:
                least, best_moves, best_count, best_cut, best_near = cost, moves, count, cut, near
        for move in range(best_moves, moves):
            sides[moved[move]] = CUT
        for member in range(best_count, count):
            sides[members[member]] = far
        count = 0
        for member in range(best_count):
            node = members[count] = uint32(members[member])
            count += sides[node] == CUT
        cut, near, to, idle = best_cut, total - best_cut - best_near, far, 0 if best_moves else idle + 1
        if idle == 2:
            break
    return least
