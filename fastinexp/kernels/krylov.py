"""The vector work of one iteration of GMRES or of conjugate gradients, in as few passes over memory as it takes."""

import math

from fastinexp.arrays import Array
from fastinexp.kernels.jit import fast_kernel

# What is left of a new direction below this share of its length is rounding error.
_DEPENDENT = 1e-14


@fast_kernel
def extend_basis(basis: Array, k: int, image: Array, weights: Array, triangle: Array, rotations: Array) -> float:
    """One step of Arnoldi's process by modified Gram-Schmidt, and of the QR factorisation of its Hessenberg matrix.

    `image` is V times direction k. Row k of `triangle` receives column k of the triangular factor. `rotations` holds
    the cosines, the sines and the rotated right-hand side. Returns the norm of the least residual so far, or NaN if
    the direction adds nothing.
    """
    n = image.size
    w, column = basis[k + 1], triangle[k]
    length = overlap = 0.0
    for i in range(n):
        value = w[i] = image[i] * weights[i]
        length += value * value
        overlap += value * basis[0, i]
    for j in range(k):
        column[j] = coefficient = overlap
        overlap = 0.0
        for i in range(n):
            value = w[i] = w[i] - coefficient * basis[j, i]
            overlap += value * basis[j + 1, i]
    column[k] = overlap
    rest = 0.0
    for i in range(n):
        value = w[i] = w[i] - overlap * basis[k, i]
        rest += value * value
    below = math.sqrt(rest)
    shrink = 1.0 / below if below > 0.0 else 0.0
    for i in range(n):
        w[i] *= shrink
    cosines, sines, rotated = rotations[0], rotations[1], rotations[2]
    for j in range(k):
        first, second = column[j], column[j + 1]
        column[j], column[j + 1] = cosines[j] * first + sines[j] * second, cosines[j] * second - sines[j] * first
    pivot = math.sqrt(column[k] * column[k] + rest)
    if not pivot > _DEPENDENT * math.sqrt(length):
        return math.nan
    cosines[k], sines[k], column[k] = column[k] / pivot, below / pivot, pivot
    rotated[k + 1] = -sines[k] * rotated[k]
    rotated[k] *= cosines[k]
    return abs(rotated[k + 1])


@fast_kernel
def combine_directions(count: int, triangle: Array, rotated: Array, directions: Array, s: Array) -> None:
    """Add the combination of the first `count` directions that has the least residual to s."""
    for k in range(count - 1, -1, -1):
        coefficient = rotated[k] / triangle[k, k]
        for j in range(k):
            rotated[j] -= coefficient * triangle[k, j]
        for i in range(s.size):
            s[i] += coefficient * directions[k, i]


@fast_kernel
def turn_direction(r: Array, z: Array, weights: Array, previous: float, direction: Array) -> float:
    """The next conjugate direction. Returns the weighted product of r and z, which is the next call's `previous`."""
    product = 0.0
    for i in range(r.size):
        product += r[i] * z[i] * weights[i]
    beta = product / previous
    for i in range(r.size):
        direction[i] = z[i] + beta * direction[i]
    return product


@fast_kernel
def advance_conjugate(direction: Array, image: Array, weights: Array, product: float, state: Array) -> float:
    """One step of conjugate gradients, smoothed so that the residual never grows (Schönauer and Weiss).

    The rows of `state` are the iterate, its residual, the smoothed iterate and its residual, whose norm is returned.
    """
    x, r, best, best_r = state[0], state[1], state[2], state[3]
    curvature = 0.0
    for i in range(r.size):
        curvature += direction[i] * image[i] * weights[i]
    alpha = product / curvature
    overlap = spread = 0.0
    for i in range(r.size):
        x[i] += alpha * direction[i]
        value = r[i] = r[i] - alpha * image[i]
        difference = best_r[i] - value
        overlap += best_r[i] * difference
        spread += difference * difference
    if not 0.0 < spread < math.inf:
        return math.nan
    share, total = overlap / spread, 0.0
    for i in range(r.size):
        best[i] += share * (x[i] - best[i])
        value = best_r[i] = best_r[i] + share * (r[i] - best_r[i])
        total += value * value
    return math.sqrt(total)
