"""Systems whose unknowns can be found one group after another, as in a recursion or a plant with few recycle loops.

Newton's method on such a system passes each error down the chain, where it may grow beyond all bounds. The groups are
the strongly connected parts of the pattern, once each equation is matched to an unknown (Duff and Reid, 1978).
"""

from graphlib import TopologicalSorter

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Indices, Mask


def links(pattern: sp.csr_array, movable: Mask) -> list[tuple[Indices, Indices]]:
    """The rows and columns of each group, in an order that solves them. Empty if no group is under half the system."""
    from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

    columns = np.flatnonzero(movable)
    square = sp.csr_array(pattern[:, columns] != 0)
    if square.shape[0] != columns.size:
        return []
    rows = maximum_bipartite_matching(square, perm_type="row")
    if (rows < 0).any():
        return []
    graph = square[rows]
    count, labels = connected_components(graph, connection="strong")
    if 2 * np.bincount(labels).max() > columns.size:
        return []
    order = TopologicalSorter[int](dict.fromkeys(range(count), ()))
    for later, earlier in zip(*(labels[ends].tolist() for ends in graph.nonzero()), strict=True):
        if later != earlier:
            order.add(later, earlier)
    return [(rows[labels == group], columns[labels == group]) for group in order.static_order()]
