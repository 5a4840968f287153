"""LSQR (Paige and Saunders, 1982) on K = (diag(p) A + diag(q)) M, where M = diag(c) L⁻ᵀ.

The bidiagonalisation alternates two phases, each one pass over A or Aᵀ:

    backward:  α v = Kᵀ u − β v
    forward:   β u = K v − α u

u and v are kept unnormalised, and their norms folded into the next phase. A plane rotation after each forward phase
gives the step x += (φ/ρ) w, where w = M v − (θ/ρ) w, and the backward phase takes it while M v is in cache. Since w is
built from M v, x is in the original unknowns throughout.

Norms are summed chunk by chunk and then in chunk order, so the bits do not depend on which thread did what.
"""

import math
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.board import claim, finish, next_phase
from fastinexp.compiled.jit import fast_part, lean_kernel, part
from fastinexp.compiled.records import Record, Records
from fastinexp.linear.lsqr.layout_kernels import CHUNK, Sliced, multiply_chunk
from fastinexp.linear.lsqr.triangular_kernels import Factor, solve_lower, solve_upper

# Stop codes 1 to 6 are Paige and Saunders's. 4 to 6 repeat 1 to 3 with the machine's precision as the tolerance.
RUNNING, SOLVED, LEAST_SQUARES, ILL_CONDITIONED, NOT_FINITE = 0, 1, 2, 3, 8

_SETTINGS = "damp target atol least_squares_tol inverse_conlim precision bnorm"
_RECURRENCE = "alpha beta rho rhobar phibar cosine sine damped_squares anorm ddnorm gain decay w_gain w_decay step"
_ESTIMATES = "rnorm arnorm acond xnorm"
STATE = np.dtype(
    [(name, np.float64) for name in f"{_SETTINGS} {_RECURRENCE} {_ESTIMATES}".split()]
    + [(name, np.int64) for name in ("phase", "stop")]
)


class Side(NamedTuple):
    """One phase: vector = gain · (outer · (matrix @ operand) + diagonal · partner) − decay · vector.

    Empty `outer` and `diagonal` stand for ones and zeros. With an empty `matrix` the caller supplies the products.
    """

    matrix: Sliced
    operand: Array
    partner: Array
    outer: Array
    diagonal: Array
    vector: Array
    scaled: Array  # outer · vector, the other phase's operand. It is `vector` itself when `outer` is empty.


class Work(NamedTuple):
    x: Array
    w: Array
    variances: Array  # Empty unless wanted.
    products: Array  # A chunk of scratch for each thread, or the whole product that the caller supplies.
    squares: Array  # ‖vector‖², ‖w‖² and ‖x‖² of each chunk.
    v: Array  # This and `solved` are in the factor's order, and empty when there is none.
    solved: Array


@fast_part
def _sum_of_squares(x: Array) -> float:
    total = 0.0
    for i in range(x.size):
        total += x[i] * x[i]
    return total


@part
def _combine(side: Side, start: int, stop: int, product: Array, gain: float, decay: float) -> None:
    # Short passes over one chunk stay in the first cache, and each is simple enough to be vectorised.
    vector, outer, diagonal = side.vector[start:stop], side.outer[start:stop], side.diagonal[start:stop]
    partner, scaled = side.partner[start:stop], side.scaled[start:stop]
    for i in range(outer.size):
        product[i] *= outer[i]
    for i in range(diagonal.size):
        product[i] += diagonal[i] * partner[i]
    for i in range(vector.size):
        vector[i] = gain * product[i] - decay * vector[i]
    for i in range(outer.size):
        scaled[i] = outer[i] * vector[i]


@part
def _take_step(x: Array, w: Array, variances: Array, direction: Array, state: Record) -> None:
    gain, decay, step, weight = state.w_gain, state.w_decay, state.step, 1 / state.rho
    for i in range(x.size):
        w[i] = gain * direction[i] - decay * w[i]
        x[i] += step * w[i]
    for i in range(variances.size):
        variances[i] += (weight * w[i]) * (weight * w[i])


@part
def _precondition(L: Factor, side: Side, v: Array, solved: Array, decay: float) -> None:
    """Finish a backward phase: v = L⁻¹ side.vector − decay · v, and side.scaled = M v."""
    for k in range(v.size):
        solved[k] = side.vector[L.order[k]]
    solve_lower(L, solved)
    for k in range(v.size):
        v[k] = solved[k] = solved[k] - decay * v[k]
    solve_upper(L, solved)
    for k in range(v.size):
        side.scaled[L.order[k]] = side.outer[L.order[k]] * solved[k]


@part
def _after_forward(state: Record, beta: float) -> None:
    """Rotate away the damping and then β, which fixes the next step."""
    state.anorm = math.sqrt(
        state.anorm * state.anorm + state.alpha * state.alpha + beta * beta + state.damp * state.damp
    )
    if state.damp > 0:
        length = math.hypot(state.rhobar, state.damp)
        lost = state.damp / length * state.phibar
        state.damped_squares += lost * lost
        state.phibar *= state.rhobar / length
        state.rhobar = length
    state.rho = math.hypot(state.rhobar, beta)
    state.cosine, state.sine = state.rhobar / state.rho, beta / state.rho
    state.step = state.cosine * state.phibar / state.rho
    state.phibar *= state.sine
    state.w_gain = 1 / state.alpha
    state.gain, state.decay, state.beta = 1 / beta if beta > 0 else 0.0, beta / state.alpha, beta


@part
def _after_backward(state: Record, alpha: float, w_squares: float, x_squares: float) -> None:
    """Finish the rotation, update the estimates and test them."""
    state.rhobar = -state.cosine * alpha
    state.w_decay = state.sine * alpha / state.rho
    state.gain, state.decay, state.alpha = 1 / alpha, alpha / state.beta, alpha
    state.ddnorm += w_squares / (state.rho * state.rho)
    state.acond = state.anorm * math.sqrt(state.ddnorm)
    state.xnorm = math.sqrt(x_squares)
    state.rnorm = math.sqrt(state.phibar * state.phibar + state.damped_squares)
    state.arnorm = abs(state.rhobar * state.phibar)
    reach, slope = state.anorm * state.xnorm, state.anorm * state.rnorm
    if not math.isfinite(state.rnorm + alpha + state.xnorm):
        state.stop = NOT_FINITE
    elif state.phase == 1:
        state.stop = LEAST_SQUARES if alpha == 0 else RUNNING
    elif state.rnorm <= state.target + state.atol * reach:
        state.stop = SOLVED
    elif state.arnorm <= state.least_squares_tol * slope:
        state.stop = LEAST_SQUARES
    elif state.acond * state.inverse_conlim >= 1:
        state.stop = ILL_CONDITIONED
    elif state.rnorm <= state.precision * (state.bnorm + reach):
        state.stop = SOLVED + 3
    elif state.arnorm <= state.precision * slope:
        state.stop = LEAST_SQUARES + 3
    elif state.acond * state.precision >= 1:
        state.stop = ILL_CONDITIONED + 3


@lean_kernel
def iterate(
    forward: Side,
    backward: Side,
    L: Factor,
    work: Work,
    states: Records,
    board: Indices,
    last: int,
    member: int,
    team: int,
) -> None:
    """Run until phase `last` or a stop. Odd phases are backward, and phase 2k + 1 ends iteration k.

    Every thread of the team calls this. Member 0 leads, and the others return when they are dismissed.
    """
    state = states[0]
    leading = member == 0
    phase = state.phase if leading else 0
    while not leading or (phase < last and state.stop == RUNNING):
        phase = next_phase(board, phase, leading)
        if phase == 0:
            return
        going_back = phase % 2 == 1
        side = backward if going_back else forward
        chunks = (side.vector.size + CHUNK - 1) // CHUNK
        factored = going_back and work.v.size > 0

        # Work up from a home chunk until meeting another member, then down, with the chunks as a ring. Thus each
        # member mostly keeps the same chunks, and their data in its cache.
        home = chunks * member // team
        chunk, direction, done = home, 1, 0
        while True:
            if not claim(board, phase, chunk):
                if direction < 0:
                    break
                chunk, direction = home, -1
            else:
                start, stop = chunk * CHUNK, (chunk + 1) * CHUNK
                supplied = side.matrix.chunk_starts.size == 0
                product = work.products[start if supplied else 2 * member * CHUNK :]
                if not supplied:
                    multiply_chunk(side.matrix, chunk, side.operand, product)
                if going_back:
                    x, w = work.x[start:stop], work.w[start:stop]
                    _take_step(x, w, work.variances[start:stop], side.scaled[start:stop], state)
                    work.squares[chunk, 1], work.squares[chunk, 2] = _sum_of_squares(w), _sum_of_squares(x)
                _combine(side, start, stop, product, state.gain, 0.0 if factored else state.decay)
                work.squares[chunk, 0] = _sum_of_squares(side.vector[start:stop])
                done += 1
            chunk = (chunk + direction + chunks) % chunks
        finish(board, done, chunks, leading)

        if leading:
            squares = w_squares = x_squares = 0.0
            for chunk in range(chunks):
                squares += work.squares[chunk, 0]
                w_squares += work.squares[chunk, 1]
                x_squares += work.squares[chunk, 2]
            if factored:
                _precondition(L, side, work.v, work.solved, state.decay)
                squares = _sum_of_squares(work.v)
            state.phase = phase
            if going_back:
                _after_backward(state, math.sqrt(squares), w_squares, x_squares)
            else:
                _after_forward(state, math.sqrt(squares))


def new_state(beta: float) -> Records:
    """The recurrence before its first phase, for a right-hand side of norm beta > 0, as an array of one record."""
    states = np.zeros(1, STATE)
    state = states[0]
    state["beta"] = state["phibar"] = state["rnorm"] = state["bnorm"] = beta
    state["gain"], state["rho"], state["cosine"] = 1 / beta, 1.0, -1.0
    return states
