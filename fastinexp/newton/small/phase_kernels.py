"""The decisions in a step of the compiled loop. Each function is a phase, and returns the next.

Steps are Newton's, with Broyden's updates of V. One that does not lower the merit is tried again with a fresh V, then
shortened, and then damped, as in the general loop. Only the verdict's kernels, or a `tol`, accept a point.
"""

import math

from fastinexp.arrays import Array
from fastinexp.compiled.jit import inlined_part
from fastinexp.compiled.measures import norm
from fastinexp.newton.globalisation.kernels import SHORTENINGS, is_enough, shorter_length
from fastinexp.newton.small import layout as at
from fastinexp.newton.small.layout import POINTS, SCALE, SIZE, TRIAL, F, Scalars, X
from fastinexp.newton.small.point_kernels import has_long_differences, place_probe
from fastinexp.newton.small.size_kernels import short_loops
from fastinexp.newton.small.step_kernels import damped_step, form_inverse, merit, newton_step, secant_update
from fastinexp.newton.verdict.kernels import backward_error, bracketed_root, plain_root

# Merits are squared, and so are the shares of them below.
# A step this many times the scale of an unknown must cut the merit to the second share, or it may be mere luck.
_LEAP, _SOUND_LEAP = 100.0, 1e-6
# A step that has to be cut below this share has a poor direction, and a damped one does better.
_SHORTEST = 0.05
# A damped step must win this share of what V promised. The radius grows as the share passes the other two.
_POOR, _FAIR, _GOOD = 0.01, 0.5, 0.9
# With this many damped steps refused, or a promise below this share within the widest radius, x is a local minimum.
_DAMPINGS, _NEGLIGIBLE, _WIDEST = 7, 1e-6, 1e5
# An unknown's scale and size may fall to these shares of themselves at each step.
_SCALE_FADING, _SIZE_FADING = 0.9, 0.1
# V is updated, and not formed again, after a step that cut the merit to this share,
_SECANT_RATIO = 0.8
# unless the next step will be this short: the verdict needs a fresh V, which a little earlier also saves slow steps.
_CLOSE = 1e-6
# Over a step this short V does not change, so only rounding error can spoil it. For an updated V it is the second.
_TINY_STEP, _NOISY_STEP = 1e-5, 1e-12
# An attempt ends after this many steps in which the residual has not fallen to this share.
_IDLE_STEPS, _PROGRESS = 8, 0.7
# Fewer will do where the residual is within this share of what earlier attempts reached.
_IDLE_STEPS_AGAIN, _SAME = 3, 0.9
# A step does not count among them if it gains this multiple of the last one's gain, as on the way into a valley.
_SPEEDING = 1.2


@inlined_part
def take_trial(s: Scalars, w: Array, m: int) -> int:
    """Accept the trial point, or choose what to try in its place."""
    before = s.level
    after = s.reached = merit(w, POINTS + m, m)
    if s.kind == at.DAMPED:
        agreement = (before - after) / s.promised
        if agreement > _POOR:
            s.radius = min(s.radius * (8.0 if agreement > _GOOD else 2.5 if agreement > _FAIR else 0.5), _WIDEST)
            return at.ACCEPT
        s.tries += 1
        s.radius /= 2.0 + 2.0 * s.tries
        return at.DAMP if s.tries < _DAMPINGS else at.GIVE_UP
    is_leap = s.length * s.reach > _LEAP
    if after < (_SOUND_LEAP if is_leap else _SECANT_RATIO) * before:
        return at.ACCEPT
    if not is_leap and is_enough(s.length, math.sqrt(before), math.sqrt(after)):
        return at.ACCEPT
    if s.patience and after < math.inf and not (is_leap or s.is_secant or s.motion <= _TINY_STEP):
        s.patience, s.idle = s.patience - 1, 0
        return at.ACCEPT
    if is_leap:
        s.refused_norm = min(s.refused_norm, s.norm * math.sqrt(after / before))
    if s.snapped:
        s.may_snap = False
        return at.MOVE
    if s.motion <= (_NOISY_STEP if s.is_secant else _TINY_STEP):
        s.is_stalled, s.probes = True, 0
        return at.EXAMINE if s.tol < 0.0 else at.GIVE_UP
    if s.is_secant:
        return at.REFRESH
    s.length = shorter_length(s.length, math.sqrt(before), math.sqrt(after))
    s.tries += 1
    if is_leap or s.tries > SHORTENINGS or not s.length >= _SHORTEST:
        s.tries = 0
        return at.DAMP
    s.kind = at.SHORTENED
    return at.MOVE


@inlined_part
def accept(s: Scalars, w: Array, log: Array, m: int, n: int) -> int:
    """Move to TRIAL, and keep V if it has served well."""
    short_loops()
    size = s.norm = norm(w[POINTS + m, : min(m, s.equations)])
    keeps_V = False
    if s.kind == at.STARTED:
        if s.attempt == 0:
            s.first_norm = size
    else:
        if s.nit < len(log):
            log[s.nit, 0], log[s.nit, 1] = size, s.kind
        s.nit += 1
        s.steps += 1
        gain = 1.0 - s.reached / s.level
        s.idle, s.gain = s.idle + (not gain > _SPEEDING * s.gain > 0.0), gain
        keeps_V = s.kind != at.DAMPED and s.motion <= (_NOISY_STEP if s.is_secant else _TINY_STEP)
        if s.kind <= at.HELD_BACK and not (keeps_V or s.has_jacobian) and s.reached <= _SECANT_RATIO * s.level:
            is_close = n > 1 and s.motion * s.motion * s.reached <= _CLOSE**2 * s.level
            keeps_V = s.is_secant = not is_close and secant_update(w, m, n)
    for j in range(n):
        x = w[X, j] = w[TRIAL, j]
        w[at.LATEST, j] = w[POINTS, j]
        if x != 0.0:
            w[SCALE, j] = max(abs(x), _SCALE_FADING * w[SCALE, j])
            w[SIZE, j] = max(abs(x), _SIZE_FADING * abs(w[SIZE, j]))
    for i in range(m):
        w[F, i] = w[POINTS + m, i]
    if size < s.best_norm or s.nfev == 1:
        s.best_norm = size
        for j in range(m):
            w[at.BEST_X, j], w[at.BEST_F, j] = w[POINTS, j], w[F, j]
    s.least_norm, s.probes, s.is_stalled = min(s.least_norm, size), 0, False
    if size <= _PROGRESS * s.checkpoint:
        s.checkpoint, s.idle = size, 0
    if size <= s.tol:
        s.outcome = at.ROOT
        return at.DONE
    return at.GIVE_UP if size == math.inf else at.EXAMINE if keeps_V else at.REFRESH


@inlined_part
def examine(s: Scalars, w: Array, m: int, n: int) -> int:
    """Ask the verdict about x, if its residual is small enough."""
    short_loops()
    V, x, f = w[POINTS + 2 * m :], w[X, :n], w[F, :m]
    if (backward_error(V, x, f, w[at.TERMS]) > 1.0 and not s.is_stalled) or s.tol >= 0.0:
        return at.NEWTON
    if s.probes < 1 + s.is_stalled:
        place_probe(s, w, n)
        return at.TAKE_PROBE
    sizes, work = w[at.PROBE_SIZE], w[POINTS + 4 * m :]
    is_secant = s.is_secant or (not s.has_jacobian and has_long_differences(w, n))
    if s.is_stalled:
        is_root = bracketed_root(V, x, f, sizes, w[at.PROBES :], w[at.PROBED :], is_secant, work)
    else:
        is_root = plain_root(V, x, f, sizes, w[at.PROBES], w[at.PROBED], is_secant, work)
    if is_root or (s.is_stalled and not s.is_secant):
        s.outcome = at.ROOT if is_root else at.OPEN
        return at.DONE
    if s.is_secant:
        return at.REFRESH
    s.is_stalled, s.probes = True, 0
    return at.EXAMINE


@inlined_part
def take_probe(s: Scalars, w: Array, m: int) -> None:
    for i in range(m):
        w[at.PROBED + s.probes, i] = w[POINTS + m, i]
    s.probes += 1


@inlined_part
def newton(s: Scalars, w: Array, m: int, n: int) -> int:
    short_loops()
    if s.nit >= s.maxiter:
        s.outcome = at.OPEN
        return at.DONE
    s.level = merit(w, F, m)
    idle_steps = _IDLE_STEPS_AGAIN if s.rival_norm * _SAME < s.least_norm < s.rival_norm / _SAME else _IDLE_STEPS
    if s.steps >= at.MOST_STEPS or s.idle >= idle_steps * (1 + s.is_secant):
        return at.GIVE_UP
    s.tries, s.length, s.kind = 0, 1.0, at.FULL
    if not s.is_inverted:
        s.is_inverted = form_inverse(w, m, n)
    s.reach, s.motion = newton_step(w, m, n) if s.is_inverted else (math.inf, math.inf)
    if s.is_secant and s.reach > _LEAP:
        return at.REFRESH
    return at.MOVE if s.reach < math.inf else at.DAMP


@inlined_part
def damp(s: Scalars, w: Array, m: int, n: int) -> int:
    s.kind, s.length = at.DAMPED, 1.0
    s.promised = damped_step(w, s.radius, m, n)
    if s.promised > _NEGLIGIBLE * s.level:
        return at.MOVE
    s.radius *= 100.0
    return at.DAMP if s.tries == 0 < s.radius <= _WIDEST else at.GIVE_UP
