"""The types of public arguments, for type checkers and editors."""

import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.random import BitGenerator, Generator, SeedSequence
from numpy.typing import ArrayLike

if sys.version_info >= (3, 11):
    from typing import Unpack
elif TYPE_CHECKING:
    from typing_extensions import Unpack
else:

    class Unpack:
        """Stands in at run time, where annotations are never read."""

        def __class_getitem__(cls, item: object) -> object:
            return item


__all__ = ["Function", "Jacobian", "MatrixLike", "Seed", "Unpack"]


class Shaped(Protocol):
    """A sparse matrix, a `LinearOperator`, or what `prepare` made of one."""

    @property
    def shape(self) -> tuple[int, ...]: ...


MatrixLike: TypeAlias = ArrayLike | Shaped
# A user's function takes further arguments of any type, and may return a pair.
Function: TypeAlias = Callable[..., Any]
Jacobian: TypeAlias = Function | bool | None
# What `numpy.random.default_rng` takes.
Seed: TypeAlias = int | np.integer | Sequence[int] | np.ndarray | SeedSequence | BitGenerator | Generator | None
