"""A kernel that pauses keeps its state in an array of NumPy records, whose fields type checkers cannot see."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Record: TypeAlias = Any
Records = NDArray[np.void]
