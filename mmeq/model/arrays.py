"""Array types. A *case* is one (parameter point, start) pair, and cases always lie along the last axis."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Arrays = dict[str, np.ndarray]


def take_cases(values: Any, cases: Ints) -> Any:
    """Select cases. A value that is the same in all cases (a number, or a last axis of 1) is passed through."""
    if np.ndim(values) == 0 or values.shape[-1] == 1:
        return values
    return values.take(cases, axis=-1, mode="wrap")  # "wrap" skips the bounds check


def dot(left: Floats, right: Floats) -> Floats:
    """Inner product over the first axis, case by case."""
    return np.einsum("i...,i...->...", left, right)


def consecutive(sizes: Iterable[int]) -> list[slice]:
    """Slices of these lengths, each beginning where the last one ends."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def least_positive(values: Floats) -> Floats:
    """Along the first axis; 0 where none is positive."""
    least = values.min(axis=0, initial=np.inf, where=values > 0)
    return np.where(least < np.inf, least, 0.0)
