"""Which methods to try on a square system, in which order, and when to give each up.

A factorisation's cost can be known beforehand, but an iteration's only by running it. So a factorisation goes first
where it is cheap. Elsewhere an iteration runs for as long as its own forecast beats the methods behind it. Costs are
in units of work, which `step` explains.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

from fastinexp.linear.direct import pivoted
from fastinexp.linear.direct.sparse import SparseLU
from fastinexp.linear.krylov import aggregation, multigrid, preconditioners
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.step import GiveUp, Inverse, never, within
from fastinexp.linear.survey import LOOSE_SEPARATOR, Survey, is_surveyable
from fastinexp.watch import Watch

# For each entry of V, the work of a factor that beats any iteration, a good one, and a poor one.
_BEATS_ALL, _BEATS_GOOD, _BEATS_POOR = 40, 200, 450
_SOLID_ROW = 6  # Entries a row in the sparsest 3-D mesh. A wide graph with fewer is a network, and may factor cheaply.
_BAND_CALLS = 50_000  # Any other method spends this much on its calls.
_SMALL_WORK = 2_000_000  # Less than this is not worth saving by an iteration, whose calls cost as much.
_SURE_WORK = 50_000_000  # This much more is worth paying for a factor, which cannot fail as multigrid may.
_FEW_ENTRIES = 100_000  # An ordering of these that proves of no use has cost little.
# The ratio of the diagonal to the rest of the row from which these converge at once, quickly, or probably at all.
_SUITS_JACOBI, _SUITS_ILU, _SUITS_GMRES = 2, 1.1, 0.2
# The products that an iteration may take: on a mesh, where ILU and multigrid are next, and elsewhere.
_JACOBI_ON_A_MESH, _ILU_BEFORE_MULTIGRID, _MULTIGRID, _OFF_A_MESH = 40, 100, 3000, 1500
_DENSE_PRODUCTS = 50  # A dense LU that costs fewer is not worth a try of GMRES.
_STARTED, _STALLED = 100, 10_000  # Products done, and products still to come.
_STEPS_TO_COME = 3  # Later Newton steps gain from a better method too.
_BOLDNESS = 8  # A forecast can be wrong, so a method may cost only this many times what has been spent.
_MOST_EXPANDED = 3_000  # Unknowns of an operator that may be turned into its entries, which then take 72 MB.


class Method(NamedTuple):
    """GMRES with the inverse that `build` makes, or LSQR if there is no `build`. A `final` one proves V singular."""

    name: str
    build: Callable[[], Inverse | None] | None = None
    give_up: GiveUp = never
    final: bool = False


_SPARSE_LU = "sparse LU"
_SINGULAR = Method("singular", lambda: None, final=True)


class Choice:
    """The methods of one Newton solve. Each is drawn only when those before it have failed."""

    def __init__(self, solver: str, preconditioned: bool, users: Matrix | None, watch: Watch) -> None:
        self._solver, self._preconditioned, self._users, self._watch = solver, preconditioned, users, watch
        self._lu = SparseLU(watch)
        self._failed: set[str] = set()
        self._most_spent, self._is_careful, self._calls = 0.0, False, 0

    def methods(self, V: Operator) -> Iterator[Method]:
        kind, only_gmres = V.matrix.kind, self._solver == "gmres"
        self._calls += 1
        if self._solver == "direct" and kind != "sparse":
            yield self._lapack(V)
        elif self._solver == "direct" and is_surveyable(V.matrix):
            yield from self._factors(V)
        if (users := self._users) is not None and users.shape == V.shape:
            user = Method("user", lambda: Inverse("user", users.dot, 0, users.product_work))
            if only_gmres:
                yield user
                return
            yield from self._once(V, user._replace(give_up=_stalled(V)))
        if is_surveyable(V.matrix):
            yield from self._gmres(V, Survey(V), never) if only_gmres else self._sparse(V)
        elif only_gmres:
            yield self._plain_gmres(V, never)
        elif kind == "sparse":
            yield Method("lsqr")
        else:
            yield from self._dense(V) if kind == "dense" else self._operator(V)

    def work_to_prepare(self, method: Method, V: Operator) -> float:
        """What building this method for V would take beyond what it took before: an analysis, if the pattern is new."""
        is_new = method.name == _SPARSE_LU and not (V.matrix.kind == "sparse" and self._lu.has_fitted(V))
        return _BEATS_POOR * V.matrix.product_work if is_new else 0.0

    def _sparse(self, V: Operator) -> Iterator[Method]:
        if not self._lu.has_fitted(V):
            yield from self._until_a_factor_fits(V, Survey(V))
        if self._lu.has_fitted(V):
            yield from self._factors(V)
            yield from self._until_a_factor_fits(V, Survey(V))  # Memory has run out, so none will.

    def _until_a_factor_fits(self, V: Operator, survey: Survey) -> Iterator[Method]:
        lu, entries, bands = self._lu, survey.entries, (survey.lower, survey.upper)
        if not survey.has_diagonal and survey.has_empty_row:
            yield _SINGULAR
        if pivoted.band_lu_work(V.shape[0], *bands) <= _BEATS_ALL * entries + _BAND_CALLS:
            yield self._kept(V, Method("band", partial(pivoted.band_lu, V, *bands)))
        if lu.analyse(V, _work_to_spare(survey)):
            return

        def factor_is_better(spent: float, forecast: float) -> bool:
            self._most_spent = max(self._most_spent, spent)
            work = min(_STEPS_TO_COME * forecast, _BOLDNESS * self._most_spent)
            is_hopeless = survey.is_like_mesh and LOOSE_SEPARATOR * work < survey.separator**3
            return not is_hopeless and lu.analyse(V, work)

        if survey.dominates(_SUITS_GMRES) or (survey.has_diagonal and survey.is_like_mesh):
            stalled = _stalled(V)
            for method in self._gmres(V, survey, lambda *work: factor_is_better(*work) or stalled(*work)):
                yield method
                if lu.has_fitted(V):
                    return
        if not lu.analyse(V, _work_before_lsqr(survey)):
            yield Method("lsqr", None, factor_is_better)

    def _factors(self, V: Operator) -> Iterator[Method]:
        """These settle the matter, unless memory runs out."""
        has_factor = False

        def build() -> Inverse | None:
            nonlocal has_factor
            factor = self._lu.factor(V, self._is_careful, keep=self._may_recur(V))
            has_factor = factor is not None
            return None if factor is None else factor.as_inverse()

        yield Method(_SPARSE_LU, build)
        if has_factor and not self._is_careful:
            self._is_careful = True
            yield Method(_SPARSE_LU, build)
            self._is_careful = False  # It was not the pivots' fault.
        if not self._lu.is_out_of_memory:
            yield _SINGULAR

    def _gmres(self, V: Operator, survey: Survey, give_up: GiveUp) -> Iterator[Method]:
        is_last_resort = self._solver == "gmres"
        if not (self._preconditioned and survey.has_diagonal):
            plain = self._plain_gmres(V, give_up)
            yield from [plain] if is_last_resort else self._once(V, plain)
            return

        def after(products: float) -> GiveUp:
            return _or_dearer_than(products * survey.entries + _SMALL_WORK, give_up)

        ilu, methods = cache(partial(preconditioners.ilu, V, self._watch)), []
        # Off a mesh, incomplete LU drops nearly all its fill, and seldom gains what it costs.
        if survey.dominates(_SUITS_JACOBI) or not survey.is_like_mesh:
            jacobi = self._plain_gmres(V, after(_JACOBI_ON_A_MESH if survey.is_like_mesh else _OFF_A_MESH))
            yield from self._once(V, jacobi)
        if survey.is_like_mesh and survey.is_like_transport:
            if survey.dominates(_SUITS_ILU):
                methods.append(Method("ilu before multigrid", ilu, after(_ILU_BEFORE_MULTIGRID)))
            by_sums = Method("aggregation", partial(aggregation.aggregation, V, self._watch), after(_MULTIGRID))
            classical = Method("multigrid", partial(multigrid.multigrid, V, self._watch), after(_MULTIGRID))
            # Classical levels converge faster, but fill in with a third dimension and are unstable with convection.
            if not survey.is_like_diffusion:
                methods.append(by_sums)
            elif survey.is_like_surface and survey.is_symmetric:
                methods += classical, by_sums
            else:
                methods += by_sums, classical
        methods.append(Method("ilu", ilu, give_up if survey.is_like_mesh or is_last_resort else after(_OFF_A_MESH)))
        for method in methods:
            yield from self._once(V, self._kept(V, method))
        if is_last_resort:
            yield Method("plain", lambda: preconditioners.IDENTITY)

    def _dense(self, V: Operator) -> Iterator[Method]:
        work = pivoted.dense_lu_work(V.shape[0])
        if work > _DENSE_PRODUCTS * V.matrix.product_work + _SMALL_WORK:
            yield from self._once(V, self._plain_gmres(V, within(work / _STEPS_TO_COME)))
        yield self._lapack(V)

    def _operator(self, V: Operator) -> Iterator[Method]:
        n, stalled = V.shape[0], _stalled(V)
        # Products with the columns of the identity give the entries.
        expansion = 2 * n * V.matrix.product_work + pivoted.dense_lu_work(n) if n <= _MOST_EXPANDED else math.inf
        has_others = expansion < math.inf or V.matrix.has_transpose
        yield self._plain_gmres(V, _or_dearer_than(expansion, stalled) if has_others else never)
        if expansion < math.inf:
            yield self._lapack(V)
        elif has_others:
            yield Method("lsqr")

    def _plain_gmres(self, V: Operator, give_up: GiveUp) -> Method:
        scaled = self._preconditioned and V.matrix.kind != "operator"
        return Method("jacobi", lambda: preconditioners.jacobi(V) if scaled else preconditioners.IDENTITY, give_up)

    def _lapack(self, V: Operator) -> Method:
        return self._kept(V, Method("lapack", partial(pivoted.dense_lu, V), final=True))

    def _may_recur(self, V: Operator) -> bool:
        """A solve's first V may come again in another, so what is built for it stays with a prepared matrix."""
        return self._calls == 1 and V.matrix.is_shared

    def _kept(self, V: Operator, method: Method) -> Method:
        assert method.build is not None
        return method._replace(build=partial(V.kept, method.name, method.build)) if self._may_recur(V) else method

    def _once(self, V: Operator, method: Method) -> Iterator[Method]:
        """A preconditioner that has failed is not built again. An operator has too few others to lose one."""
        if method.name not in self._failed:
            yield method
            if V.matrix.kind != "operator":
                self._failed.add(method.name)


def _work_to_spare(survey: Survey) -> float:
    """The most that a factor may cost to go before all iterations. It is 0 where an ordering is not worth a try."""
    entries = survey.entries
    is_large = entries > _FEW_ENTRIES
    if _BEATS_POOR * entries < _SMALL_WORK:
        return _BEATS_GOOD * entries + _SMALL_WORK
    if _BEATS_GOOD * entries > _SMALL_WORK and survey.dominates(_SUITS_ILU if is_large else _SUITS_JACOBI):
        return 0.0
    is_solid = entries >= _SOLID_ROW * survey.n and survey.is_like_mesh and not survey.is_like_surface
    if is_solid and survey.separator**3 > _BEATS_GOOD * entries + _SMALL_WORK and survey.is_like_diffusion:
        return 0.0
    if not (is_large and survey.is_like_transport and survey.is_like_mesh):
        return _work_before_lsqr(survey)
    # In two dimensions a factor grows so slowly that only classical multigrid beats it.
    is_good = survey.is_like_diffusion and survey.is_symmetric
    work = (_BEATS_GOOD if is_good else _BEATS_POOR) * entries + _SURE_WORK
    if survey.separator**3 + _BEATS_GOOD * entries <= work + _SURE_WORK:
        return work
    return 0.0 if survey.is_like_diffusion else _BEATS_GOOD * entries  # A network may yet be nearly a tree.


def _work_before_lsqr(survey: Survey) -> float:
    is_promising = survey.is_like_mesh or survey.is_out_of_order
    work = (_BEATS_POOR if is_promising else _BEATS_GOOD) * survey.entries + _SMALL_WORK
    return work if is_promising or survey.may_factor_within(work) else 0.0


def _stalled(V: Operator) -> GiveUp:
    product = V.matrix.product_work + 8 * V.shape[0]
    return lambda spent, forecast: spent > _STARTED * product and forecast > _STALLED * product


def _or_dearer_than(work: float, give_up: GiveUp) -> GiveUp:
    """Also give up for a method that takes this much work."""
    return lambda spent, forecast: min(forecast, _BOLDNESS * spent) > work or give_up(spent, forecast)
