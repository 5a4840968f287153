"""Row and column scales that even out the 2-norms of a matrix, by Sinkhorn's sweeps on its squared entries."""

from typing import Any, NamedTuple

import numpy as np

from fastinexp.arrays import Array
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.validation import trusted_csr
from fastinexp.watch import Watch

_MOST_SWEEPS = 20
_EVEN_ENOUGH = 1.1
# Rows whose norms are within this factor of the median count as being in the same units.
_SPREAD = 16
_SHARE_OF_OUTLIERS = 0.05


class Scales(NamedTuple):
    """None stands for ones."""

    rows: Array | None
    columns: Array | None


def equilibrate(V: Any, watch: Watch, gently: bool = False) -> Scales:
    """Scales for an array or a CSR array, which give its columns, or a wide matrix's rows, unit norm.

    A tall matrix keeps its rows, which weight the least-squares fit, and a wide one its columns, which weight the
    least norm. `gently` rescales only the outliers among rows that are mostly alike. Reweighting the rest would gain
    little, and would undo any cancellation in VᵀV.
    """
    m, n = V.shape
    values = V if isinstance(V, np.ndarray) else V.data
    unit = float(max(values.max(initial=0.0), -values.min(initial=0.0), 1e-280))
    if 1e-30 < unit < 1e30:
        unit, squared = 1.0, values * values
    else:
        squared = np.square(values / unit)
    squares = Matrix(squared if values is V else trusted_csr(squared, V.indices, V.indptr, V.shape))
    if m > n:
        return Scales(None, np.sqrt(_inverse(squares.tdot(np.ones(m)))) / unit)
    rows = _inverse(squares.dot(np.ones(n)))
    if m < n:
        return Scales(np.sqrt(rows) / unit, None)

    if gently:
        gentle = _outliers_only(rows)
        if gentle is None:  # The rows may differ only because the columns do.
            gentle = _outliers_only(_inverse(squares.dot(_inverse(squares.tdot(np.ones(m))))))
        if gentle is not None:
            return Scales(np.sqrt(gentle) / unit, np.sqrt(_inverse(squares.tdot(gentle))))
    columns = _inverse(squares.tdot(rows))
    for _ in range(_MOST_SWEEPS):
        watch.tick("scaling the matrix")
        before, rows = rows, _inverse(squares.dot(columns))
        columns = _inverse(squares.tdot(rows))
        change = rows / before
        if change.max() < _EVEN_ENOUGH * change.min():
            break
    return Scales(np.sqrt(rows) / unit, np.sqrt(columns))


def _outliers_only(weights: Array) -> Array | None:
    """These weights for the rows far from the median and the median for the rest, or None if many are far."""
    usual = np.partition(weights, weights.size // 2)[weights.size // 2]
    far = (weights < usual / _SPREAD**2) | (weights > usual * _SPREAD**2)
    return np.where(far, weights, usual) if np.count_nonzero(far) <= _SHARE_OF_OUTLIERS * far.size else None


def _inverse(squares: Array) -> Array:
    """An empty row or column is left alone."""
    squares[squares < 1e-200] = 1.0
    return np.divide(1.0, squares, out=squares)
