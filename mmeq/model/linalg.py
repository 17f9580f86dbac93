"""Linear algebra on stacks of small matrices, shaped (row, column, case).

LAPACK pays a microsecond or more per matrix; these pay per entry, with the cases in the inner loop.
"""

import numpy as np

from mmeq.model.arrays import Bools, Floats, dot

_LARGEST_BY_ENTRY = 20
_TURNED = -1e-14


def solve_augmented(system: Floats, active: Bools, lowest: Floats, highest: Floats, downhill: bool) -> Floats:
    """Solve [A | b], of shape (n, n + 1, case), overwriting it. The variables that are not `active` stay zero.

    In a small system the earlier variables are solved for with the later ones kept within their bounds.
    With `downhill`, a negative pivot is replaced by a tiny positive one, which turns a step towards a saddle into a
    long step away from it. For a large system that is done only where the determinant or an uphill step shows a saddle.
    """
    size = len(system)
    if size <= _LARGEST_BY_ENTRY:
        if not active.all():
            np.copyto(diagonal(system), np.inf, where=~active)  # dividing by it clears the row
        return _eliminate(system, lowest, highest, downhill)
    system *= active[:, None]
    diagonal(system)[:] += ~active
    from scipy.linalg.lapack import dgesv  # unlike numpy's solve, it also gives the factors

    stack = np.ascontiguousarray(system.transpose(2, 1, 0))  # each matrix in Fortran's order, to be factored in place
    swaps = np.array([dgesv(case[:size].T, case[size], overwrite_a=True, overwrite_b=True)[1] for case in stack])
    solution, pivots = stack[:, size].T.copy(), np.einsum("lii->li", stack[:, :size])
    saddle = ((pivots < 0).sum(axis=1) + (swaps != np.arange(size)).sum(axis=1)) % 2 == 1
    saddle |= dot(solution, system[:, size]) < 0
    if (redo := np.flatnonzero((saddle & downhill) | ~pivots.all(axis=1))).size:
        solution[:, redo] = _eliminate(system.take(redo, axis=-1), lowest[:, redo], highest[:, redo], downhill)
    return np.where(active, solution, 0.0)


def _eliminate(system: Floats, lowest: Floats, highest: Floats, downhill: bool) -> Floats:
    size = len(system)
    for i in range(size):
        pivot, row = system[i, i], system[i, i + 1 :]
        if not np.minimum.reduce(pivot, initial=1.0) > 0:
            pivot = np.where(pivot == 0, 1e-100, np.maximum(pivot, _TURNED * pivot) if downhill else pivot)
        row /= pivot
        if i + 1 < size:
            system[i + 1 :, i + 1 :] -= system[i + 1 :, i, None] * row
    solution = system[:, size]
    for i in range(size - 1, 0, -1):
        solution[:i] -= system[:i, i] * np.minimum(np.maximum(solution[i], lowest[i]), highest[i])
    return solution


def diagonal(matrix: Floats) -> Floats:
    """A writable (row, case) view of the diagonal."""
    size = matrix.shape[0]
    return np.einsum("iij->ij", matrix[:, :size])


def least_symmetric_eigenvalue(matrix: Floats) -> Floats:
    """The least eigenvalue of the symmetric part; infinite for an empty matrix, NaN for one that is not finite."""
    size = matrix.shape[0]
    if size == 0:
        return np.full(matrix.shape[-1], np.inf)
    if size == 1:
        return matrix[0, 0]
    if size == 2:
        spread, mixed = matrix[0, 0] - matrix[1, 1], matrix[0, 1] + matrix[1, 0]
        return 0.5 * (matrix[0, 0] + matrix[1, 1] - np.sqrt(spread * spread + mixed * mixed))
    stack, broken = _for_lapack(matrix + matrix.transpose(1, 0, 2))
    return 0.5 * np.linalg.eigvalsh(stack)[:, 0] + broken


def eigenvalues(matrix: Floats) -> np.ndarray:
    """All eigenvalues, as (row, case) complex numbers."""
    if matrix.shape[0] < 2:
        return diagonal(matrix).astype(complex)
    if matrix.shape[0] == 2:
        mean, spread = 0.5 * (matrix[0, 0] + matrix[1, 1]), 0.5 * (matrix[0, 0] - matrix[1, 1])
        root = np.sqrt((spread * spread + matrix[0, 1] * matrix[1, 0]).astype(complex))
        return np.stack([mean - root, mean + root])
    stack, broken = _for_lapack(matrix)
    return np.linalg.eigvals(stack).T + broken


def spectral_norm(matrix: Floats) -> Floats:
    if matrix.shape[0] == 0:
        return np.zeros(matrix.shape[-1])
    return np.sqrt(np.abs(least_symmetric_eigenvalue(-np.einsum("kij,klj->ilj", matrix, matrix))))


def orthonormalise(vectors: Floats) -> Floats:
    """Gram-Schmidt on (vector, component, case) of order 1; a vector that depends on earlier ones becomes zero."""
    basis = vectors.copy()
    for i, vector in enumerate(basis):
        length = np.sqrt(dot(vector, vector))
        vector *= (length > 1e-7) / np.maximum(length, 1e-7)
        later = basis[i + 1 :]
        later -= np.einsum("vcl,cl->vl", later, vector)[:, None] * vector
    return basis


def _for_lapack(matrix: Floats) -> tuple[Floats, Floats]:
    """The stack with cases first and broken cases zeroed, and NaN to add to the results of those."""
    finite = np.isfinite(matrix).all(axis=(0, 1))
    return np.where(finite, matrix, 0.0).transpose(2, 0, 1), np.where(finite, 0.0, np.nan)
