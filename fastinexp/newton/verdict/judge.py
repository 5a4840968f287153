"""Whether a point solves a problem, whatever found it. With the default `tol`, nothing else grants a success.

1. Is each equation down to its rounding error? (`rounding.py`)
2. Is that error negligible beside the size that the equation had on the way? (`conditioning.py`)
3. Did x arrive, or does f only fade as x runs off? (`arrival.py`)

A well-determined x answers the last two at once. An ordinary simple root takes one probe of f (`kernels.py`).
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import EPS, Array
from fastinexp.compiled.measures import largest_ratio, norm
from fastinexp.linear.solver import LinearSolver
from fastinexp.newton.point import Point
from fastinexp.newton.verdict import conditioning
from fastinexp.newton.verdict.arrival import has_arrived, steps_show_arrival
from fastinexp.newton.verdict.claim import Claim, DataClaim, Evidence, Finding, Verdict
from fastinexp.newton.verdict.kernels import FULL_PRECISION, LONGEST_DIFFERENCE, MOST_GROWTH, is_plain_root
from fastinexp.newton.verdict.noise import WORST_PER_TERM
from fastinexp.newton.verdict.probes import Probes
from fastinexp.newton.verdict.rounding import SETTLED_PRECISION, measure_rounding
from fastinexp.newton.verdict.trail import Trail
from fastinexp.sets.region import Region

# Dependent equations agree only as far as their data do, and data that was computed or printed is good to about this.
DATA_PRECISION = 1e-10
# Terms beyond this multiple of the data get no larger allowance for it.
_MODEST_GROWTH = 100.0
# A restart this many times further out than a stall may have found the same near miss, under more rounding error.
_BEYOND_A_STALL = 10.0
# A point that was refused this many times further out than the start casts doubt on later ones.
_FAR_OFF = 100.0
# A point that is not plainly a root is probed along this many patterns of rounding error.
_PATTERNS = 3
# Up to this many unknowns, inverting V in a kernel is cheaper than asking the questions one by one.
_MOST_INVERTED = 64

# Gives the solve's own linear solver, which may hold a factor of V.
Linear = Callable[[], LinearSolver]
_ROOT, _RESIDUAL = Verdict(Finding.ROOT), Verdict(Finding.RESIDUAL)


class Judge:
    """One solve's verdicts."""

    def __init__(self, evidence: Evidence, x0: Array, region: Region) -> None:
        self._evidence, self._x0, self._region = evidence, x0, region
        self.trail = Trail(evidence.needs_trail)
        # Restarts come back to a tail or a null direction time and again, and one would get the benefit of the doubt.
        self._has_seen_fading = self._has_seen_hiding = False

    def forget_doubts(self) -> None:
        self._has_seen_fading = self._has_seen_hiding = False

    def verdict(self, point: Point, settled: bool, linear: Linear) -> Verdict:
        """`settled` says that steps no longer gain, which makes the dearer measures of rounding error worth taking."""
        if not point.norm < math.inf:
            return _RESIDUAL
        start = self.trail.start or point
        if point.norm == 0 and point.x is self._x0:
            return _ROOT
        claim = self._evidence.claim(point, fresh=False)
        if claim is None:
            return _RESIDUAL
        if isinstance(claim, DataClaim):
            return self._judge_data(claim, settled, linear)
        probes = Probes(claim, point.x, start.x, self._region)
        if self._is_plain(probes, linear):
            return _ROOT
        if not claim.is_fresh:
            fresh = self._evidence.claim(point, fresh=True)
            if isinstance(fresh, Claim):
                probes.claim = fresh
                if self._is_plain(probes, linear):
                    return _ROOT
        return self._judge_function(probes, start, settled, linear)

    def _judge_data(self, claim: DataClaim, settled: bool, linear: Linear) -> Verdict:
        if largest_ratio(claim.f, claim.terms) > FULL_PRECISION:
            if not settled:
                return _RESIDUAL
            widest = claim.widest_terms()
            levels = SETTLED_PRECISION * np.maximum(claim.terms, EPS * widest)
            if claim.lengths is not None:
                levels = np.fmax(levels, WORST_PER_TERM * claim.lengths() * claim.terms / _immodesty(claim))
            doubted = ~(np.abs(claim.f) <= levels)
            if doubted.any() and not (claim.is_overdetermined and _is_within_data(claim, widest)):
                return Verdict(Finding.RESIDUAL, doubted)
        if claim.growth() <= MOST_GROWTH:
            return _ROOT
        is_determined = conditioning.data_determine(claim.V(), claim.terms, linear())
        return _ROOT if is_determined else Verdict(Finding.HIDDEN)

    def _is_plain(self, probes: Probes, linear: Linear) -> bool:
        """The cheap cases: a small square V, or a large one with which the last steps converged."""
        claim, x = probes.claim, probes.x
        if self.trail.stalls and norm(x) > _BEYOND_A_STALL * min(norm(stall.x) for stall in self.trail.stalls):
            return False
        if claim.V.matrix.kind == "dense" and max(claim.V.shape) <= _MOST_INVERTED:
            work, V = np.empty((claim.f.size + 2, claim.f.size + x.size)), claim.V.explicit()
            is_secant = not claim.is_fresh or bool((claim.steps > LONGEST_DIFFERENCE * probes.sizes).any())
            return is_plain_root(V, x, claim.f, probes.sizes, *probes.first, is_secant, work)
        if largest_ratio(claim.f, claim.terms) > FULL_PRECISION:
            return False
        rounding = measure_rounding(probes, claim.f, settled=False)
        if rounding.doubted.any() or not rounding.confirmed.all():
            return False
        if math.prod(claim.V.shape) > conditioning.MOST_DECOMPOSED or claim.V.matrix.kind != "dense":
            has_settled = x.size > _MOST_INVERTED and steps_show_arrival(probes, rounding, self.trail.path)
            if has_settled and not conditioning.has_run_off(probes, rounding, self.trail):
                return True
        return conditioning.is_determined(probes, rounding, _by_solver(probes, linear))

    def _judge_function(self, probes: Probes, start: Point, settled: bool, linear: Linear) -> Verdict:
        claim = probes.claim
        rounding = measure_rounding(probes, claim.recall(start)[0], settled)
        if rounding.doubted.any():
            return Verdict(Finding.RESIDUAL, rounding.doubted)
        entries = _entries(claim)
        is_linear = entries is None or steps_show_arrival(probes, rounding, [start])
        allowed = MOST_GROWTH if is_linear else conditioning.MOST_NONLINEAR_GROWTH
        allowed = conditioning.MOST_SUSPECT_GROWTH if self._has_seen_hiding else allowed
        has_run_off = conditioning.has_run_off(probes, rounding, self.trail, allowed)
        # The cheaper of the two ways to pass comes first: a small V is quickly inverted, and a large one is not.
        arrived = functools.cache(
            lambda: has_arrived(probes, rounding, self.trail.path, entries, self._has_seen_fading)
        )
        if entries is None and not has_run_off and arrived():
            return _ROOT
        inverse = _by_solver(probes, linear) if entries is None else conditioning.by_decomposition(probes, entries)
        if conditioning.is_determined(probes, rounding, inverse, patterns=_PATTERNS):
            return _ROOT
        if not arrived():
            self._has_seen_fading = True
            return Verdict(Finding.FADES)
        self._has_seen_hiding |= has_run_off and norm(probes.x) > _FAR_OFF * norm(start.x) > 0
        return Verdict(Finding.HIDDEN) if has_run_off else _ROOT


def _by_solver(probes: Probes, linear: Linear) -> conditioning.Inverse:
    return conditioning.by_solver(probes.claim.V, linear(), probes.claim.V.abs_dot(probes.sizes))


def _is_within_data(claim: DataClaim, widest: Array) -> bool:
    """Whether the residual is within the precision of the data, which large terms must not stretch."""
    return largest_ratio(claim.f, widest) <= max(SETTLED_PRECISION, DATA_PRECISION / _immodesty(claim))


def _immodesty(claim: DataClaim) -> float:
    return max(claim.growth() / _MODEST_GROWTH, 1.0)


def _entries(claim: Claim) -> Array | None:
    if max(claim.V.shape) ** 2 > conditioning.MOST_DECOMPOSED or (
        claim.V.matrix.kind != "dense" and max(claim.V.shape) > _MOST_INVERTED
    ):
        return None
    entries = claim.V.explicit()
    return entries.toarray() if sp.issparse(entries) else entries
