"""Array types, and the conversion of users' input at the boundary."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Each kernel's caller fixes the width.
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
EPS = float(np.finfo(np.float64).eps)


def real_array(value: Any, name: str) -> Array:
    """A new writable C-ordered float64 copy, which is the one array type that kernels compile for."""
    if value is None:
        raise TypeError(f"{name} must be real numbers, not None")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a regular array of real numbers: {error}") from None
    found = "complex values" if array.dtype.kind == "c" else f"values of type {array.dtype}"
    raise TypeError(f"{name} must be real numbers, but has {found}")


def as_vector(
    value: object, name: str, size: int | None = None, *, allow_infinite: bool = False, copy: bool = True
) -> Array:
    """A checked 1-D array from a scalar, a sequence, a row or a column. Unless `copy`, it may be the user's own."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        array = value.copy() if copy or not value.flags.carray else value
    else:
        array = real_array(value, name)
    if array.ndim != 1:
        if sum(length != 1 for length in array.shape) > 1:
            raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
        array = array.reshape(-1)
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but has {array.size}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    valid = array == array if allow_infinite else np.isfinite(array)
    if np.count_nonzero(valid) < valid.size:  # Quicker than all().
        index = int(valid.argmin())
        raise ValueError(f"{name}[{index}] is {array[index]}, but must be {'a number' if allow_infinite else 'finite'}")
    return array


def as_number(value: object, name: str, *, allow_infinite: bool = False) -> float:
    """A checked non-negative real scalar."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(value)
    if not number >= 0 or (number == np.inf and not allow_infinite):
        raise ValueError(f"{name} must be {'' if allow_infinite else 'finite and '}at least 0, but is {number}")
    return number


def as_count(value: object, name: str, minimum: int = 0) -> int:
    """A checked whole number. A float such as 1e3 counts as one."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if (count := int(value)) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but is {count}")
    return count
