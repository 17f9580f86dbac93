"""Linear algebra on stacks of small matrices, shaped (row, column, lane).

LAPACK pays a microsecond or more per matrix; these pay per entry, with the lanes in the inner loop.
"""

import numpy as np

from mmeq.model.arrays import Floats, dot

_LARGEST_BY_ENTRY = 16
_TURNED = -1e-3


def solve_augmented(system: Floats, downhill: bool = False) -> Floats:
    """Solve [A | b], of shape (n, n + 1, lane), overwriting it.

    With `downhill`, the variables are eliminated in order and a negative pivot is replaced by a small positive
    one, which turns a step towards a saddle into a long step away from it. For a large system that is done only
    where the determinant shows a saddle.
    """
    if len(system) <= _LARGEST_BY_ENTRY:
        return _eliminate(system, downhill)
    stack = np.ascontiguousarray(system.transpose(2, 0, 1))
    try:
        solution = np.linalg.solve(stack[..., :-1], stack[..., -1:])[..., 0].T.copy()
    except np.linalg.LinAlgError:
        return _eliminate(system, downhill)
    if downhill and (saddles := np.flatnonzero(np.linalg.slogdet(stack[..., :-1]).sign < 0)).size:
        solution[:, saddles] = _eliminate(system.take(saddles, axis=-1), downhill)
    return solution


def _eliminate(system: Floats, downhill: bool) -> Floats:
    size = len(system)
    for i in range(size):
        pivot, row = system[i, i], system[i, i + 1 :]
        if downhill and not np.minimum.reduce(pivot, initial=1.0) > 0:
            pivot = np.maximum(pivot, _TURNED * pivot)
        row /= pivot
        if i + 1 < size:
            system[i + 1 :, i + 1 :] -= system[i + 1 :, i, None] * row
    solution = system[:, size]
    for i in range(size - 1, 0, -1):
        solution[:i] -= system[:i, i] * solution[i]
    return solution


def diagonal(matrix: Floats) -> Floats:
    """A writable (row, lane) view of the diagonal."""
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
    """All eigenvalues, as (row, lane) complex numbers."""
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
    """Gram-Schmidt on (vector, component, lane) of order 1; a vector that depends on earlier ones becomes zero."""
    basis = vectors.copy()
    for i, vector in enumerate(basis):
        length = np.sqrt(dot(vector, vector))
        vector *= (length > 1e-7) / np.maximum(length, 1e-7)
        later = basis[i + 1 :]
        later -= np.einsum("vcl,cl->vl", later, vector)[:, None] * vector
    return basis


def _for_lapack(matrix: Floats) -> tuple[Floats, Floats]:
    """The stack with lanes first and broken lanes zeroed, and NaN to add to the results of those."""
    finite = np.isfinite(matrix).all(axis=(0, 1))
    return np.where(finite, matrix, 0.0).transpose(2, 0, 1), np.where(finite, 0.0, np.nan)
