"""Where a user function's Jacobian comes from, in order of preference.

1. The user's `jac`.
2. Broyden's secant update (1965) of a dense Jacobian, while the residual falls fast enough.
3. Coloured differences on the user's pattern, or, for a large system, on a detected one.
4. For a large system with dense rows, products by differences, until they cost as much as the entries or stall.
5. A difference for each unknown.
"""

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, Mask
from fastinexp.compiled.measures import largest_ratio, remember_sizes
from fastinexp.derivatives.detection import FAR, Detector
from fastinexp.derivatives.differences import Differences
from fastinexp.derivatives.functions import ShapeMismatch, UserFunction
from fastinexp.derivatives.kernels import secant_update
from fastinexp.derivatives.pattern import Pattern
from fastinexp.derivatives.units import Units
from fastinexp.hints import MatrixLike
from fastinexp.linear.matrix import Matrix
from fastinexp.sets.region import Region
from fastinexp.watch import Watch

# With more unknowns, a pattern or products cost far fewer evaluations than a difference for each.
MOST_DENSE_UNKNOWNS = 500
# Up to this many, a dense Jacobian with its secant updates is the better even where a pattern is at hand.
_MOST_ALWAYS_DENSE = 100
# A solver that can do more with entries than with products pays for this many times as many unknowns.
_WORTH_OF_ENTRIES = 3
# A dense Jacobian takes over from products up to 200 MB, and is formed up to 800 MB if nothing else will do.
_MOST_DENSE_ENTRIES, _MOST_NEEDED_ENTRIES = 25e6, 100e6
# Products are given up when one step took this many for each unknown: their solver has costs of its own.
_MOST_PRODUCTS = 0.5
# An unknown's remembered size falls by this at most in a step, and to this share of its peak for a second try.
_FADING, _SHARE_OF_PEAK = 0.1, 1e-4
# A second and third try step by this power of f's precision, where the first has 1/2.
_RETRIES, _RETRY_POWER = 2, 0.4
# Far from a root, only differences can suffer from unknown units. Below this share of ‖f‖, the verdict can too.
_NEARLY_SOLVED = 1e-4
# A secant update is kept if the residual fell to this times n², or by half: a new Jacobian costs n evaluations.
_RATIO_PER_ENTRY, _SLOWEST_RATIO = 1e-3, 0.5
# Within this many steps of a difference from a multiple root a secant is the more accurate, and converges at 0.62.
_NEAR_STEPS, _SLOWEST_RATIO_NEAR = 100, 0.7


class Jacobians:
    """`count` is the number formed, and `is_stale` says that the last one was only a secant update.

    With `needs_entries` a Jacobian is never matrix-free, and with `prefers_entries` only if it is very large.
    """

    def __init__(
        self,
        function: UserFunction,
        sparsity: MatrixLike | None,
        region: Region,
        watch: Watch,
        *,
        needs_entries: bool,
        updates: bool,
        prefers_entries: bool = False,
    ) -> None:
        n = region.lower.size
        self._function = function
        self._region, self._watch = region, watch
        self._differences = Differences(function, region)
        self.units = Units(function, region)
        self._given = None if sparsity is None else Pattern.given(sparsity, n, watch)
        self._detector = Detector(function, region, watch) if sparsity is None and n > MOST_DENSE_UNKNOWNS else None
        self._may_search_again = True
        self._allows_products = not needs_entries and n > MOST_DENSE_UNKNOWNS * (_WORTH_OF_ENTRIES**prefers_entries)
        self._prefers_products = self._allows_products
        # The count of evaluations when the present Jacobian was formed, if it is matrix-free.
        self._products_from: int | None = None
        self._updates = updates
        self._slowest_ratio = min(_SLOWEST_RATIO, _RATIO_PER_ENTRY * n * n)
        self._sizes = np.zeros(n)
        self._peak = np.zeros(n)
        self._x: Array | None = None
        self._f = self._sizes
        self._matrix: Matrix | None = None
        self._retried: Array | None = None
        self._retries = 0
        self.is_stale = False
        self.count = 0

    @property
    def steps(self) -> Array | float:
        """The length of each unknown's last difference, or 0."""
        return self._differences.steps

    @property
    def sparsity(self) -> sp.csr_array | None:
        """A boolean copy of the pattern that was given or has been detected."""
        pattern = self._given if self._detector is None else self._detector.pattern
        return None if pattern is None else pattern.matrix.copy()

    def structure(self, x: Array, f: Array) -> sp.csr_array | None:
        """The pattern, which is sought near x if there is none yet, even with `jac`. None if V is dense."""
        if self._given is not None:
            return self._given.matrix
        detector = self._detector or Detector(self._function, self._region, self._watch)
        if detector.pattern is None:
            detector.search(x, f, np.abs(x))
        if x.size > _MOST_ALWAYS_DENSE:
            self._detector = detector
        return None if detector.pattern is None else detector.pattern.matrix

    def at(self, x: Array, f: Array) -> Matrix | None:
        """The Jacobian of the function, whose value at x is f. None if it is not finite."""
        if x is not self._x:
            remember_sizes(x, self._sizes, _FADING)
            if not self._update(x, f):
                self._form(x, f)
        return self._matrix

    def fresh(self, x: Array, f: Array) -> Matrix | None:
        """The same, but never a secant update."""
        self.at(x, f)
        if self.is_stale:
            self._form(x, f)
        return self._matrix

    def refresh(self, x: Array, f: Array) -> Matrix | None:
        """The same, but formed anew even if x has not changed."""
        if x is not self._x:
            remember_sizes(x, self._sizes, _FADING)
        self._form(x, f)
        return self._matrix

    def improve(self, x: Array, f: Array) -> bool:
        """Replace a Jacobian that gave no useful step, if there is another way to form one."""
        function = self._function
        if x is not self._retried:
            self._retried, self._retries = x, 0
        if self.is_stale:
            self._form(x, f)
        elif function.has_jacobian or self._retries == _RETRIES:
            return False
        elif self._give_up_products(f.size) or self._search_again(x, f):
            self._form(x, f)
        else:
            # Longer steps, to either side in turn, see past a kink and past rounding error that f hides inside.
            self._retries += 1
            share = (-1) ** self._retries * max(function.eps, function.difference_eps) ** _RETRY_POWER
            self._x, self._f, self._matrix = x, f, self._difference(x, f, self._long_sizes(), share)
        return self._matrix is not None

    def forget(self) -> None:
        """Before a restart, whose unknowns may have other sizes."""
        self._sizes[:] = self._peak[:] = 0
        self._x = self._matrix = None

    def find_units(self, from_zero: Mask, x: Array, left: float) -> bool:
        """Whether f shows new units for these unknowns, near a stall x that leaves this share of ‖f(x0)‖."""
        is_cheap = x.size <= _MOST_ALWAYS_DENSE and not self._function.has_jacobian
        found = left < (np.inf if is_cheap else _NEARLY_SOLVED) and self.units.measure(from_zero, x)
        if found:
            self.forget()
        return found

    def _long_sizes(self) -> Array:
        """Sizes for a noisy f, inside which an unknown that is near 0 may be added to larger numbers."""
        return np.maximum(self._sizes, _SHARE_OF_PEAK * self._peak)

    def _give_up_products(self, m: int) -> bool:
        """Turn from products to entries, if those fit."""
        has_pattern = self._detector is not None and self._detector.has_dense_rows and not self._detector.is_dense
        fits = has_pattern or m * self._sizes.size <= _MOST_DENSE_ENTRIES
        if self._products_from is None or not self._prefers_products or not fits:
            return False
        self._prefers_products = False
        return True

    def _search_again(self, x: Array, f: Array) -> bool:
        """Look further off for entries that a detected pattern lacks, until that has once been in vain."""
        if self._detector is None or self._detector.pattern is None or not self._may_search_again:
            return False
        self._may_search_again = self._detector.search(x, f, self._long_sizes(), FAR)
        return self._may_search_again

    def _update(self, x: Array, f: Array) -> bool:
        last = self._matrix
        if not self._updates or self._function.has_jacobian or last is None or last.kind != "dense":
            return False
        assert self._x is not None
        updated = np.empty(last.shape)
        ratio = secant_update(last.data, self._x, self._f, x, f, self._sizes, updated)
        near = _NEAR_STEPS * self._function.eps**0.5
        if not ratio <= self._slowest_ratio and not (
            ratio < _SLOWEST_RATIO_NEAR and largest_ratio(x - self._x, self._sizes) < near
        ):
            return False
        self._x, self._f, self._matrix, self.is_stale = x, f, Matrix(updated), True
        return True

    def _form(self, x: Array, f: Array) -> None:
        function = self._function
        np.maximum(self._peak, self._sizes, out=self._peak)
        matrix = function.jacobian(x) if function.has_jacobian else None
        if matrix is not None:
            self.count += 1
        else:
            # An infinite slope, as of √x at 0, still has a finite difference.
            matrix = self._difference(x, f, self._sizes, function.step_share)
        self._x, self._f, self._matrix, self.is_stale = x, f, matrix, False

    def _difference(self, x: Array, f: Array, sizes: Array, share: float) -> Matrix | None:
        self.count += 1
        self._region.explore()
        m, n = f.size, x.size
        if self.units.are_known:
            sizes = np.maximum(sizes, self.units.steps / abs(share))
        if self._products_from is not None and self._function.calls - self._products_from > _MOST_PRODUCTS * n:
            self._give_up_products(m)
        self._products_from = None
        if self._given is not None and self._given.matrix.shape[0] != m:
            raise ShapeMismatch(f"jac_sparsity must have shape {(m, n)}, but has shape {self._given.matrix.shape}")
        # A step in a few coordinates would leave the affine hull of a set such as a simplex.
        if self._given is not None and self._region.equalities is None:
            return self._differences.coloured(x, f, sizes, share, self._given)
        if self._detector is not None and self._region.equalities is None:
            matrix = self._on_detected_pattern(self._detector, x, f, sizes, share)
            if self._detector.pattern is not None:
                return matrix
        if m == n and self._allows_products and (self._prefers_products or m * n > _MOST_DENSE_ENTRIES):
            self._products_from = self._function.calls
            return self._differences.matrix_free(x, f, sizes, share)
        if m * n > _MOST_NEEDED_ENTRIES:
            reason = "this linear_solver" if m == n else "a system that is not square"
            raise ValueError(
                f"{reason} needs the Jacobian's entries, and {m} by {n} is too many: give jac or jac_sparsity"
            )
        return self._differences.dense(x, f, sizes, share)

    def _on_detected_pattern(self, detector: Detector, x: Array, f: Array, sizes: Array, share: float) -> Matrix | None:
        if detector.pattern is None:
            detector.screen(x, f, sizes)
            # One dense row gives each column a colour of its own.
            if not (detector.has_dense_rows and self._prefers_products and f.size == x.size):
                detector.search(x, f, sizes)
        if detector.pattern is None:
            return None
        matrix = self._differences.coloured(x, f, sizes, share, detector.pattern)
        if matrix is not None and detector.repair(x, f, sizes, matrix) and detector.pattern is not None:
            return self._differences.coloured(x, f, sizes, share, detector.pattern)
        return matrix
