"""One solve's view of a set: step 2 of the method, and the geometry that finite differences need."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fastinexp.arrays import EPS, Array, Mask
from fastinexp.sets.active_vertices import ActiveVertices, capacity
from fastinexp.sets.frank_wolfe import ActiveSet, Projection, frank_wolfe
from fastinexp.sets.kinds import Block
from fastinexp.watch import Watch

# To make room for differences, a point moves by at most this fraction of the set's width.
RETREAT = 1e-4
_FARTHEST_RETREAT = 0.5  # Whatever the rounding, the point stays nearer to where it was than to the centre.
# A restart moves this share of the way from the boundary toward the middle, so as not to begin on a kink.
INWARD = 0.1
# The shares of a step that are tried in turn where only a membership test says whether it fits.
SHRINKING_STEPS = 0.25 ** np.arange(20)
# Oracle calls for one projection, and more for each vertex that can be kept. Wolfe's method needs a few for each vertex
# of the face. With too little memory there are rounds, each twice as long, while each cuts the gap to this share.
_CALLS_BEFORE_EXACT, _CALLS_WITH_ROOM, _CALLS_IN_A_ROUND, _GAIN = (100, 2), (2000, 100), (200, 5), 0.75
# A step that ends on a limit is shortened by this share, which is far above its rounding.
_SHORT_OF_LIMIT = 1e-6


class ProjectionError(ArithmeticError):
    """A library could not find the projection or the oracle's answer."""


class Region:
    """A set in a known dimension. It holds what one solve learns, so that sets stay immutable and can be shared.

    A family of sets supplies `contains`, `nearest` and, if bounded, `vertex`. Methods never modify their arguments,
    but may return them.
    """

    is_box = False  # whether the set is exactly `lower` ≤ x ≤ `upper`
    has_oracle = False
    has_projection = True
    closed_form = True  # whether the exact projection does without a point of the set
    # Set by `configure`.
    inexact = False
    watch: Watch | None = None

    def __init__(self, size: int) -> None:
        self.size = size

    def configure(self, projection: str, watch: Watch | None) -> None:
        """Take the solve's `projection` option and its clock."""
        self.inexact = projection == "inexact" and self.has_oracle
        self.watch = watch

    @cached_property
    def lower(self) -> Array:
        """Lower bounds that hold on the set."""
        return np.full(self.size, -np.inf)

    @cached_property
    def upper(self) -> Array:
        """Upper bounds that hold on the set."""
        return np.full(self.size, np.inf)

    @property
    def is_bounded(self) -> bool:
        """Whether the set is known to be bounded, so that `vertex` always has an answer."""
        return not self.has_projection or bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    @property
    def block(self) -> Block | None:
        """The set as one block of a product, if the kernels know its kind."""
        return None

    def contains(self, x: Array) -> bool:
        """Whether x is known to be in the set: exactly for bounds, and within a few ulp for sums and norms."""
        raise NotImplementedError

    def nearest(self, y: Array) -> Array:
        """The exact projection of a y outside the set."""
        raise NotImplementedError

    def vertex(self, c: Array) -> Array:
        """A point of the set that minimises ⟨c, z⟩."""
        raise NotImplementedError

    def face(self, y: Array, x: Array) -> tuple[Mask, csr_array] | None:
        """Of a polyhedron: the unknowns that no bound holds at x, the projection of y, and the unit rows that hold."""
        return None

    def start(self, x0: Array | None) -> Array:
        """The first iterate. A solve needs one to report, so no time limit applies."""
        return self.repair(np.zeros(self.size) if x0 is None else x0)

    def repair(self, y: Array) -> Array:
        """y if it is in the set, or else its exact projection."""
        return y if self.contains(y) else self.nearest(y)

    def project(self, y: Array, x: Array, theta: float) -> Projection:
        """Step 2: a w in the set with ⟨y − w, z − w⟩ ≤ θ‖y − x‖² for all z in it. x is any point of the set."""
        if self.contains(y):
            return Projection(y, "none")
        kind, calls = "exact", 0
        if not self.has_projection or (self.inexact and theta > 0):
            found = self.approach(y, x, theta)
            if found.kind != "uncertified" or not self.has_projection:
                return found
            kind, calls = "fallback", found.oracle_calls
        try:
            return Projection(self.nearest(y), kind, 0.0, calls)
        except ProjectionError:
            return Projection(x, "uncertified", np.inf, calls)

    def approach(self, y: Array, x: Array, theta: float) -> Projection:
        """Frank–Wolfe. With too little memory for a whole face it is slow, so it goes on for as long as it gains."""
        limit, calls, last_gap = self.most_calls, 0, np.inf
        while True:
            found = frank_wolfe(self.active, y, x, theta, limit)
            calls += found.oracle_calls
            if found.kind != "uncertified" or self.has_projection or capacity(self.size) > self.size:
                break
            if isinstance(self.active, ActiveVertices) and (compressed := self.active.compressed()) is not None:
                self.active = compressed
            elif found.oracle_calls >= limit and found.gap < _GAIN * last_gap:
                limit, last_gap = 2 * limit, found.gap
            else:
                break
        return found._replace(oracle_calls=calls)

    @property
    def most_calls(self) -> int:
        """Frank–Wolfe gives up sooner where an exact projection can take over."""
        if self.has_projection:
            return _CALLS_BEFORE_EXACT[0] + _CALLS_BEFORE_EXACT[1] * self.size
        held = capacity(self.size)
        least, for_each = _CALLS_WITH_ROOM if held > self.size else _CALLS_IN_A_ROUND
        return least + for_each * min(held, self.size)

    @cached_property
    def active(self) -> ActiveSet:
        """Frank–Wolfe's memory between Newton steps."""
        return ActiveVertices(self.vertex, self.size, self.watch, hands_over=not self.has_projection)

    def between(self, x: Array, w: Array, t: float) -> Array:
        """x + t(w − x) for two points of the set and 0 ≤ t ≤ 1, with its rounding repaired."""
        if t == 1:
            return w
        try:
            return self.repair(np.clip(x + t * (w - x), np.minimum(x, w), np.maximum(x, w)))
        except ProjectionError:
            return x

    def sample(self, target: Array, x: Array) -> Array:
        """A point of the set near `target`, to restart from."""
        return self.project(target, x, 0.0).point

    def explore(self) -> None:
        """Find the affine hull even where that is dear. Until then it may be taken to be the whole space."""

    @cached_property
    def equalities(self) -> csr_array | None:
        """Unit rows E with E s = 0 along the set's affine hull, leaving out coordinates with `lower` = `upper`."""
        return None

    def hull_basis(self) -> csr_array | None:
        """Orthonormal columns that span the directions of the affine hull. None stands for the coordinates."""
        return None

    def to_hull(self, d: Array) -> Array:
        """The orthogonal projection of a direction on the affine hull."""
        return d

    def inner_point(self, x: Array, h: Array) -> Array:
        """A point close to x from which d or −d mostly fits, for directions d of the hull with |d| ≤ h."""
        return x

    def reach(self, base: Array, d: Array) -> float:
        """A t in [0, 1] with base + t·d in the set, for d in the hull. It is within a factor 4 of the largest."""
        return next((t for t in SHRINKING_STEPS if self.contains(base + t * d)), 0.0)


def ball_retreat(size: Array | float, radius: Array | float) -> Array:
    """`RETREAT`, or more for points of such a size that the ball holds few floats, and a short step is all rounding."""
    return np.clip(np.sqrt(EPS * size / radius), RETREAT, _FARTHEST_RETREAT)


def longest_step(room: Array, rate: Array) -> float:
    """The largest t in [0, 1] with t·rate ≤ room, shortened so that rounding cannot pass a limit."""
    room = np.maximum(room, 0.0)
    blocked = rate > room
    return float((room[blocked] / rate[blocked]).min()) * (1 - _SHORT_OF_LIMIT) if blocked.any() else 1.0
