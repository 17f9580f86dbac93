"""The Jacobian of the costs along given directions in link flows."""

from typing import Any

import numpy as np

from mmeq.model.arrays import Floats, consecutive
from mmeq.model.costs import CostModel, Slopes

# Per class, either (direction, link), the same in all cases, or (case, direction, link).
Directions = dict[int, Floats]


def blocks(directions: Directions) -> dict[int, slice]:
    """The rows of each class in a matrix over these directions."""
    return dict(zip(directions, consecutive(vectors.shape[-2] for vectors in directions.values()), strict=True))


def jacobian_along(
    costs: CostModel, slopes: Slopes, directions: Directions, cases: int, extra_columns: int = 0
) -> Floats:
    """E J E^T as (direction, direction, case), with the classes in the order of `directions`."""
    rows = blocks(directions)
    size = sum(vectors.shape[-2] for vectors in directions.values())
    matrix = np.empty((size, size + extra_columns, cases))
    for k, left in directions.items():
        for j, right in directions.items():
            block = matrix[rows[k], rows[j]]
            if (slope := slopes.get(("local", k, j))) is None:
                block[:] = 0.0
            else:
                _weighted_products(left, _by_link(slope, costs), right, block)
            for received, weights, sent in costs.cross_terms(slopes, k, j):
                scaled_left = left * _by_link(received, costs).T[:, None]
                scaled_right = right * _by_link(sent, costs).T[:, None]
                block += (scaled_left @ weights.toarray() @ scaled_right.swapaxes(-1, -2)).transpose(1, 2, 0)
    return matrix


def _by_link(slope: Any, costs: CostModel) -> Floats:
    if np.ndim(slope) == 2 and len(slope) == costs.link_count:
        return slope
    return np.broadcast_to(slope, (costs.link_count, np.shape(slope)[-1] if np.ndim(slope) else 1))


def _weighted_products(left: Floats, weights: Floats, right: Floats, out: Floats) -> None:
    """The sum over links of left[i] * weights * right[j], as (i, j, case)."""
    if left.ndim > 2 or right.ndim > 2:
        out[:] = ((left * weights.T[:, None]) @ right.swapaxes(-1, -2)).transpose(1, 2, 0)
    elif weights.shape[-1] == out.shape[-1]:
        np.matmul(left[:, None] * right, weights, out=out)
    else:  # the same in all cases
        out[:] = (left[:, None] * right) @ weights
