"""Sobol's indices of values on a full grid, where they are sums over its points."""

import numpy as np

from mmeq.model import Floats


def variance_within(values: Floats, axes: tuple[int, ...]) -> float:
    """The mean square distance of the values from their mean along these axes. NaN stands for no value."""
    known = ~np.isnan(values)
    mean = np.nansum(values, axes, keepdims=True) / np.maximum(known.sum(axes, keepdims=True), 1)
    return float(np.nansum((values - mean) ** 2) / known.sum())


def grid_indices(values: Floats, axis: int) -> tuple[float, float]:
    """The total and the first-order index of one axis, for values of variance 1."""
    others = tuple(each for each in range(values.ndim) if each != axis)
    return variance_within(values, (axis,)), 1 - variance_within(values, others)
