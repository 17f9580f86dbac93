"""Array types. A *lane* is one (parameter point, start) pair, and lanes always lie along the last axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def take_lanes(values: Any, lanes: Ints) -> Any:
    """Select lanes. A value that is the same in all lanes (a number, or a last axis of 1) is passed through."""
    if np.ndim(values) == 0 or values.shape[-1] == 1:
        return values
    return values.take(lanes, axis=-1, mode="wrap")  # "wrap" skips the bounds check


def dot(left: Floats, right: Floats) -> Floats:
    """Inner product over the first axis, lane by lane."""
    return np.einsum("i...,i...->...", left, right)
