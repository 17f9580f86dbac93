"""Linear algebra on stacks of small interval matrices, shaped (row, column, case)."""

import numpy as np

from mmeq.analysis.proofs.intervals import EPSILON, TINY, Interval, joined
from mmeq.model import Bools, Floats

_LEAST_PIVOT = 1e-11


def rough_inverse(matrix: Floats) -> Floats:
    """Always finite. For a singular matrix it is huge along the equations that cancel, which shows up a conflict."""
    size = len(matrix)
    matrix = np.where(np.isfinite(matrix), matrix, 0.0)
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    system = np.concatenate([matrix, np.broadcast_to(np.eye(size)[..., None], matrix.shape)], axis=1)
    system /= np.where(rows > 1e-100, rows, 1.0)
    for i in range(size):
        if i < size - 1:
            best = i + np.abs(system[i:, i]).argmax(axis=0)
            swapped = np.flatnonzero(best != i)
            other = best[swapped]
            system[i, :, swapped], system[other, :, swapped] = system[other, :, swapped], system[i, :, swapped]
        row = system[i, i + 1 :] / np.where(np.abs(system[i, i]) > _LEAST_PIVOT, system[i, i], _LEAST_PIVOT)
        system[:, i + 1 :] -= system[:, i, None] * row
        system[i, i + 1 :] = row
    return np.where(np.isfinite(system[:, size:]), system[:, size:], 0.0)


def product(left: Floats, right: Interval) -> Interval:
    """An exact matrix times an interval one."""
    middle, rounding = right.middle, (len(right.lo) + 4) * EPSILON
    radius = np.maximum(right.hi - middle, middle - right.lo) + rounding * right.magnitude
    centre = np.einsum("ijl,jkl->ikl", left, middle)
    spread = np.einsum("ijl,jkl->ikl", np.abs(left), radius) * (1 + rounding) + TINY
    return Interval(centre - spread, centre + spread)


def preconditioned(square: Floats, matrix: Interval, residual: Interval) -> tuple[Interval, Interval]:
    """The equations residual + matrix y = 0, combined by the inverse of `square`. No solution is lost."""
    system = product(rough_inverse(square), joined([matrix, residual[:, None]], axis=1))
    return system[:, :-1], system[:, -1]


def solutions_within(matrix: Interval, residual: Interval, radius: Floats) -> Interval:
    """(equation, unknown, case): what each equation of residual + matrix y = 0 says of each y, given |y| <= radius.

    Unknown where the coefficient may be zero.
    """
    unknowns = len(radius)
    others = np.einsum("ikl,kj->ijl", matrix.magnitude * radius, 1 - np.eye(unknowns))
    others = others * (1 + (unknowns + 2) * EPSILON) + TINY
    return ((Interval(-others, others) - residual[:, None]) / matrix).only(matrix.nonzero)


def has_no_solution(matrix: Interval, residual: Interval, radius: Floats) -> Bools:
    reach = (matrix.magnitude * radius).sum(axis=1) * (1 + (len(radius) + 2) * EPSILON) + TINY
    return ((residual.lo > reach) | (residual.hi < -reach)).any(axis=0)


def schur_complement(matrix: Interval, count: int) -> Interval:
    """What is left after eliminating the first `count` unknowns; unknown if their block may be singular."""
    if count > 1:  # combining those rows changes nothing, and keeps their intervals from growing
        rows = product(rough_inverse(matrix[:count, :count].middle), matrix[:count])
        matrix = joined([rows, matrix[count:]])
    for _ in range(count):
        pivot = matrix[:1, :1]
        matrix = matrix[1:, 1:] - matrix[1:, :1] * (matrix[:1, 1:] / pivot.only(pivot.nonzero))
    return matrix


def is_positive(matrix: Interval, strictly: bool) -> Bools:
    """Whether the symmetric part of every matrix within the bounds is positive definite, or at least semidefinite."""
    matrix = matrix + _transposed(matrix)
    positive = _has_positive_pivots(matrix, strictly)
    if len(matrix.lo) > 2 and (cases := np.flatnonzero(~positive & matrix.finite.all(axis=(0, 1)))).size:
        # Elimination widens intervals at each step, but hardly so along the eigenvectors.
        matrix = matrix[..., cases]
        axes = np.linalg.eigh(matrix.middle.transpose(2, 0, 1))[1].T.copy()
        positive[cases] = _has_positive_pivots(product(axes, _transposed(product(axes, matrix))), strictly=True)
    return positive


def _transposed(matrix: Interval) -> Interval:
    return matrix.each(lambda end: end.swapaxes(0, 1))


def _has_positive_pivots(matrix: Interval, strictly: bool) -> Bools:
    positive = np.ones(matrix.lo.shape[-1], dtype=bool)
    while len(matrix.lo):
        pivot, column = matrix.lo[0, 0], matrix[1:, 0]  # a greater diagonal only helps
        positive &= pivot > 0 if strictly else (pivot > 0) | ((pivot == 0) & column.zero.all(axis=0))
        matrix = matrix[1:, 1:] - column[:, None] * (column / Interval(np.where(pivot > 0, pivot, 1.0)))
    return positive
