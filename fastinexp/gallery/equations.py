"""A bounded partial differential equation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, as_count, as_number


class Bratu(NamedTuple):
    """−Δu = λ eᵘ on the unit square, with u = 0 on its edge.

    Attributes:
        fun: The residual of the five-point scheme, times h².
        jac: Its Jacobian, in CSR format.
        x0: A start, all zeros.
    """

    fun: Callable[[Array], Array]
    jac: Callable[[Array], sp.csr_array]
    x0: Array


def bratu(m: int, heat: float = 6.0) -> Bratu:
    """Bratu's problem: the temperature of a plate that a reaction heats.

    Args:
        m: Interior grid points along each axis, which gives m² unknowns.
        heat: λ. Below about 6.808 there are two solutions, and above it none. At 6 the cooler one stays under 1.
    """
    m = as_count(m, "m", 1)
    source, diffusion = as_number(heat, "heat") / (m + 1) ** 2, five_point_laplacian(m)
    return Bratu(
        lambda u: diffusion @ u - source * np.exp(u),
        lambda u: diffusion - sp.diags_array(source * np.exp(u), format="csr"),
        np.zeros(m * m),
    )


def five_point_laplacian(m: int) -> sp.csr_array:
    """−Δ on an m by m grid of spacing 1."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m + 1, m + 1), format="csr")[:m, :m]
    return sp.csr_array(sp.kronsum(line, line, format="csr"))
