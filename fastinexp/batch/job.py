"""What runs on a worker: the solver with its shared arguments."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from fastinexp.hints import Function
from fastinexp.newton.result import Result, Status


def failed_result(error: BaseException, context: str = "") -> Result:
    """Stands in for the result of a case that could not be run."""
    return Result(
        x=None,
        fun=None,
        residual=math.nan,
        success=False,
        status=Status.ERROR,
        message=f"{context}{type(error).__name__}: {error}",
        nit=0,
        nfev=0,
        njev=0,
        history=[],
        initial_residual=math.nan,
    )


class Job(NamedTuple):
    solver: Function
    common: dict[str, object]

    def solve(self, case: object) -> object:
        try:
            if not isinstance(case, Mapping):
                raise TypeError(f"a case must be a dict of keyword arguments, not {type(case).__name__}")
            return self.solver(**self.common, **case)
        except Exception as error:
            return failed_result(error)
