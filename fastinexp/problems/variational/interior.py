"""A primal-dual interior-point method, for a set that consists of bounds and small second-order cones.

The slacks s = ±x − offset and their multipliers z stay inside the cones, while F(x) = Σ ±z and s∘z = (μ², 0) are
linearised with the scaling of Nesterov and Todd, and μ is chosen as Mehrotra does. x and z move in straight lines, so
unlike the normal map this does not care how large forces are beside velocities, nor how curved the set is. Acary,
Armand and Nguyen found that it copes with the kinks of Coulomb's law too. It is the normal map that gives the last
digits.
"""

import math

import numpy as np

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.measures import norm
from fastinexp.linear.validation import trusted_csr
from fastinexp.problems.variational import interior_kernels as cones
from fastinexp.problems.variational.normal_map import NormalMap, Place
from fastinexp.sets.blocks import BlocksRegion
from fastinexp.sets.kinds import CONE
from fastinexp.sets.product import ProductRegion
from fastinexp.sets.region import Region
from fastinexp.sets.smoothing.base import Derivative
from fastinexp.sets.smoothing.families import LONGEST_DENSE_BLOCK

# A step goes this share of the way to the boundary. Going nearer saves a step or two, and is thrown by kinks.
_TO_BOUNDARY = 0.9
# The gap is never asked to fall by more than this in a step, since the next one would start too close to the boundary.
_BOLDEST = 1e-4
# Added to the balanced Jacobian, so that the step is finite where free unknowns are not determined.
_DAMPING = 1e-10
# The method has stalled when the gap has not halved in this many steps. The gap may have to grow at first, so the count
# waits until the steps have removed all but this share of the first imbalance, or one is shorter than that.
_PATIENCE, _LITTLE = 6, 0.02


def cones_of(region: Region) -> tuple[Indices, Indices] | None:
    """The unknowns of the cones, one after another, and their sizes. None if the method does not suit the set."""
    found: tuple[Indices, Indices] = np.empty(0, np.int64), np.empty(0, np.int64)
    for at, part in region.parts if isinstance(region, ProductRegion) else [(np.arange(region.size), region)]:
        if isinstance(part, BlocksRegion) and (part.blocks.kinds == CONE).all():
            found = np.append(found[0], at), np.append(found[1], np.diff(part.blocks.starts))
        elif not part.is_box:
            return None
    has_limits = ((np.isfinite(region.lower) | np.isfinite(region.upper)) & (region.lower < region.upper)).any()
    return found if has_limits and found[1].max(initial=0) <= LONGEST_DENSE_BLOCK else None


class InteriorPoints:
    def __init__(self, normal: NormalMap, in_cones: Indices, sizes: Indices) -> None:
        self._normal, self._count, self._pull = normal, sizes.size, 0.0
        region, units = normal.smoothing.region, normal.smoothing.units
        self._moves = region.lower < region.upper
        self._moves[in_cones] = False
        below, above = (np.flatnonzero(self._moves & np.isfinite(bound)) for bound in (region.lower, region.upper))
        self._unknowns = np.concatenate((in_cones, below, above))
        self._signs = np.repeat([1.0, -1.0], [in_cones.size + below.size, above.size])
        bounds = np.concatenate((np.zeros(in_cones.size), region.lower[below], region.upper[above]))
        self._offsets = bounds / units[self._unknowns]
        starts = np.concatenate(([0], np.cumsum(sizes), in_cones.size + 1 + np.arange(below.size + above.size)))
        self._G = cones.Scaling(starts.astype(np.int64), *np.ones((2, starts.size - 1)), *np.zeros((2, bounds.size)))
        # The pattern of D: a square for each cone, and then the diagonal of the other unknowns.
        self._others = np.setdiff1d(np.arange(region.size), in_cones, assume_unique=True)
        counts = sizes.repeat(sizes)
        row_starts, cone_starts = np.cumsum(counts) - counts, starts[: sizes.size].repeat(sizes)
        within = np.arange(counts.sum()) - (row_starts - cone_starts).repeat(counts)
        rows, columns = np.append(in_cones.repeat(counts), self._others), np.append(in_cones[within], self._others)
        order = np.lexsort((columns, rows))
        self._places = np.argsort(order)
        self._pattern = columns[order].astype(np.int32), np.append(0, np.cumsum(np.bincount(rows))).astype(np.int32)

    def run(self, y: Array, mu: float, least_mu: float, pull: float = 0.0) -> tuple[Place, Place] | None:
        """Steps from P_μ(y) while they gain, on F + pull·(x − c). Returns the best place and the last, without H."""
        normal, G, self._pull = self._normal, self._G, pull
        region, units = normal.smoothing.region, normal.smoothing.units
        x = normal.smoothing.point(y, mu, normal.origin.x)
        F, scaled = normal.mapping(x), x / units
        s = self._signs * (scaled[self._unknowns] - self._offsets)
        # z = μ²·s⁻¹ puts the start on the central path.
        mirrored = -s
        mirrored[G.starts[:-1]] *= -1
        z = mu * mu * mirrored / np.add.reduceat(s * mirrored, G.starts[:-1]).repeat(np.diff(G.starts))
        found, least, mark, waited, imbalance = None, math.inf, math.inf, 0, 1.0
        while mu > least_mu and waited <= _PATIENCE:
            normal.run.check_steps()
            if not cones.find_scaling(s, z, G) or (step := self._step(x, F, z)) is None:
                break
            dx, dz, t = step
            scaled, s, z = scaled + t * dx, s + t * self._signs * dx[self._unknowns], z + t * dz
            imbalance *= 1 - t
            x = region.repair(units * scaled)
            F, gap = normal.mapping(x), float(s @ z) / G.eta.size
            if not (gap > 0 and norm(F) < math.inf):
                break
            mu = math.sqrt(gap)
            place = Place(scaled - self._summed(z), mu, x, F, F, math.inf)
            residual = normal.offer("interior point", place)[0].norm
            found, least = (place if found is None or residual < least else found[0], place), min(residual, least)
            mark, waited = (gap, 0) if gap < mark / 2 or min(imbalance, t) > _LITTLE else (mark, waited + 1)
        return found

    def _step(self, x: Array, F: Array, z: Array) -> tuple[Array, Array, float] | None:
        """The step in x and z, and its length. With D = (I + Σ G⁻²)⁻¹, its equation is like the normal map's."""
        G, D = self._G, self._softness()
        normal, units = self._normal, self._normal.smoothing.units
        solve = normal.solver(x, F, self._pull + _DAMPING, D) if norm(F) < math.inf else None
        if solve is None:
            return None
        cones.scale(G, False, z, G.lam)
        imbalance = self._summed(z) - units * F - self._pull * (x / units - normal.centre)

        def toward(c: Array) -> tuple[Array, Array, Array, float]:
            dx = D.dot(solve(imbalance + self._summed(self._unscaled(c))))
            a = self._unscaled(self._signs * dx[self._unknowns])
            b = c - a
            return dx, a, b, max(cones.boundary_rate(G, a), cones.boundary_rate(G, b))

        _, a, b, rate = toward(-G.lam)
        c, share = np.empty(z.size), max((1 - 1 / max(rate, 1.0)) ** 3, _BOLDEST)
        cones.aim(G, share * float(G.lam @ G.lam) / G.eta.size, a, b, c)
        dx, _, b, rate = toward(c)
        t = _TO_BOUNDARY / max(rate, _TO_BOUNDARY)
        return (dx, self._unscaled(b), t) if norm(dx) < math.inf else None

    def _unscaled(self, a: Array) -> Array:
        out = np.empty(a.size)
        cones.scale(self._G, True, a, out)
        return out

    def _summed(self, z: Array) -> Array:
        """The force of the multipliers on each unknown."""
        return np.asarray(np.bincount(self._unknowns, self._signs * z, self._moves.size), dtype=np.float64)

    def _softness(self) -> Derivative:
        n, G, data = self._moves.size, self._G, np.empty(self._places.size)
        cones.fill_softness(G, self._count, self._places, data)
        if self._others.size:
            stiffness = np.bincount(self._unknowns[G.starts[self._count] :], G.eta[self._count :] ** -2, n)
            data[self._places[-self._others.size :]] = (self._moves / (1 + stiffness))[self._others]
        return Derivative(trusted_csr(data, *self._pattern, (n, n)), np.zeros(n))
