"""The Jacobian of the costs along given directions in link flows."""

from typing import Any

import numpy as np

from mmeq.model.arrays import Floats, consecutive
from mmeq.model.costs import CostModel, Slopes

_MOST_PRODUCTS = 1 << 21  # of two directions on a link, to be tabulated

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


def jacobian_by_case(costs: CostModel, slopes: Slopes, directions: Directions, cases: int) -> dict[int, Floats]:
    """The rows of each class in the same matrix, as (case, column, row), along directions that all cases share."""
    rows = blocks(directions)
    if costs.couplings:
        matrix = jacobian_along(costs, slopes, directions, cases)
        return {k: np.ascontiguousarray(matrix[own].T) for k, own in rows.items()}
    size, parts = sum(map(len, directions.values())), {}
    for k, left in directions.items():
        part = np.empty((cases, size * len(left)))
        for j, right in directions.items():
            block = part[:, rows[j].start * len(left) : rows[j].stop * len(left)]
            weights, products = _by_link(slopes.get(("local", k, j), 0.0), costs).T, right[:, None] * left
            products = products.reshape(-1, costs.link_count).T
            if len(weights) == cases:
                np.matmul(weights, products, out=block)
            else:  # the same in all cases
                block[:] = weights @ products
        parts[k] = part.reshape(cases, size, len(left))
    return parts


class StackedJacobian:
    """The Jacobian along (class, direction, link) bases, in a few array operations however many the classes are."""

    def __init__(self, costs: CostModel, classes: tuple[int, ...], bases: Floats) -> None:
        self._costs, self._classes, self._bases = costs, classes, bases
        self._by_link = np.ascontiguousarray(bases.swapaxes(1, 2))

    def times(self, slopes: Slopes, scales: Floats, symmetric: Floats, out: Floats) -> None:
        """Write S E J E^T C as (case, column, row). Slopes that are not finite count as 0.

        S has a number for each (class, case), and C is a block for each: (class, case, direction, direction).
        """
        (count, size, links), cases = self._bases.shape, len(out)
        result = out.reshape(cases, count, size, count, size).transpose(3, 1, 0, 2, 4)
        if self._costs.couplings:
            matrix = jacobian_along(self._costs, slopes, dict(zip(self._classes, self._bases, strict=True)), cases)
            parts = np.nan_to_num(matrix, posinf=0, neginf=0).reshape(count, size, count, size, cases)
            result[:] = symmetric @ (parts * scales[:, None, None, None]).transpose(0, 2, 4, 3, 1)
            return
        local = np.empty((count, count, cases, links))
        for k, row in zip(self._classes, local.swapaxes(2, 3), strict=True):
            for j, entry in zip(self._classes, row, strict=True):
                entry[:] = slopes.get(("local", k, j), 0.0)
        local *= scales[:, None, :, None]
        if not np.isfinite(local.sum()):
            np.nan_to_num(local, copy=False, posinf=0, neginf=0)
        flows = (symmetric.reshape(count, -1, size) @ self._bases).reshape(count, cases, size, links)
        costs = (local[:, :, :, None] * flows).reshape(count, -1, links)
        result[:] = (costs @ self._by_link).reshape(result.shape)


def _by_link(slope: Any, costs: CostModel) -> Floats:
    if np.ndim(slope) == 2 and len(slope) == costs.link_count:
        return slope
    return np.broadcast_to(slope, (costs.link_count, np.shape(slope)[-1] if np.ndim(slope) else 1))


def _weighted_products(left: Floats, weights: Floats, right: Floats, out: Floats) -> None:
    """The sum over links of left[i] * weights * right[j], as (i, j, case)."""
    if left.ndim > 2 or right.ndim > 2 or left.size * len(right) > _MOST_PRODUCTS:
        out[:] = ((left * weights.T[:, None]) @ right.swapaxes(-1, -2)).transpose(1, 2, 0)
    elif weights.shape[-1] == out.shape[-1]:
        np.matmul(left[:, None] * right, weights, out=out)
    else:  # the same in all cases
        out[:] = (left[:, None] * right) @ weights
