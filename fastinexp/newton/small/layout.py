"""The memory of the compiled loop: one record of scalars, and one table `w` with a row for each vector.

A system of m equations in n ≤ m unknowns uses the first n or m entries of a row. The matrices follow the vectors.
"""

from typing import TypeAlias

import numpy as np

from fastinexp.compiled.records import Record
from fastinexp.newton.result import Status

Scalars: TypeAlias = Record  # With the fields below.

# The fields that a driver sets. A plain tuple is the quickest to pass to a kernel.
SETTINGS = ("m", "n", "equations", "unknowns", "total", "tol", "maxiter", "restarts", "has_jacobian")
Settings: TypeAlias = tuple[int, int, int, int, float, float, int, int, bool]

FIELDS = np.dtype(
    [
        # Set by the driver.
        ("unknowns", "i8"),  # as the user counts them, without the slack of a budget
        ("equations", "i8"),  # likewise, without the equation of a sum
        ("n", "i8"),
        ("m", "i8"),
        ("total", "f8"),  # of a budget or simplex, and 0 for a box
        ("tol", "f8"),  # negative for the default verdict
        ("maxiter", "i8"),
        ("restarts", "i8"),
        ("has_jacobian", "?"),
        ("bounded", "?"),
        # The whole solve.
        ("is_secant", "?"),  # V has been updated since it was formed
        ("is_inverted", "?"),
        ("is_stalled", "?"),  # only rounding error seems to be left at x
        ("may_snap", "?"),
        ("snapped", "?"),
        ("phase", "i8"),
        ("outcome", "i8"),
        ("nit", "i8"),
        ("nfev", "i8"),
        ("njev", "i8"),
        ("attempt", "i8"),
        ("failures", "i8"),  # attempts that ended with a finite residual
        ("alike", "i8"),  # those that ended with about the best
        ("first_norm", "f8"),
        ("best_norm", "f8"),
        ("refused_norm", "f8"),  # about the least at the end of a leap that was refused
        ("rival_norm", "f8"),  # the best of the attempts before this one
        # One attempt.
        ("steps", "i8"),
        ("idle", "i8"),  # steps since the residual last fell well
        ("probes", "i8"),  # taken at x
        ("patience", "i8"),  # full steps that may still go uphill
        ("gain", "f8"),  # the share by which the last step lowered the merit
        ("least_norm", "f8"),
        ("checkpoint", "f8"),
        ("radius", "f8"),
        # One step. Merits are squared.
        ("kind", "i8"),
        ("tries", "i8"),
        ("level", "f8"),
        ("reached", "f8"),
        ("promised", "f8"),
        ("length", "f8"),
        ("reach", "f8"),  # the largest change in an unknown, over its scale
        ("motion", "f8"),  # the same, over its size
        ("norm", "f8"),
        # In a batch.
        ("row", "i8"),
        ("request", "i8"),
        ("place", "i8"),  # of its values among those of all machines
    ],
    align=True,
)
# As records, so that kernels also run with compilation turned off.
SCALARS = np.dtype((np.record, FIELDS))

# The rows of w. SCALE measures steps, and SIZE, which follows x down faster, sets the steps of differences.
X, F, START, LOWER, UPPER, SCALE, SIZE, WEIGHT, TERMS, STEP, TRIAL, SPARE = range(12)
# LATEST is X as f saw it, which differs only where the set limits a sum.
LATEST, BEST_X, BEST_F, PROBE_SIZE = range(12, 16)
PROBES, PROBED = 16, 18  # two rows each
# Then come m rows each for the points where f is wanted, its values there, V and [I | H], and m + 2 of workspace.
POINTS = 20

# Phases that wait for the driver,
DONE, TAKE_START, TAKE_DIFFERENCES, TAKE_JACOBIAN, TAKE_TRIAL, TAKE_PROBE = range(6)
# and phases that do not.
BEGIN, ACCEPT, REFRESH, DIFFERENCE, WEIGH, EXAMINE, NEWTON, DAMP, MOVE, GIVE_UP = range(6, 16)
# A request is a count of points, 0 at the end, or this.
WANTS_JACOBIAN = -1

# Outcomes. What is open goes to the general loop: a point in doubt, or attempts that did not end alike.
ROOT, NO_ROOT, NOT_FINITE, OPEN = int(Status.CONVERGED), int(Status.NO_ROOT_FOUND), int(Status.NOT_FINITE), -1

# An attempt that has not arrived by then is creeping, as it does to a multiple root.
MOST_STEPS = 60

KINDS = ("newton", "held back", "shortened", "damped")
FULL, HELD_BACK, SHORTENED, DAMPED, STARTED = range(5)


def table_shape(m: int, n: int) -> tuple[int, int]:
    return POINTS + 5 * m + 2, m + n
