"""Linear algebra on stacks of small matrices, shaped (row, column, lane).

LAPACK pays a microsecond or more per matrix; these pay per entry, with the lanes in the inner loop.
"""

import numpy as np

from mmeq.model.arrays import Floats, dot


def eliminate(matrix: Floats, count: int) -> None:
    """Gaussian elimination of the first `count` variables, in place and in the order given.

    The pivots are left on the diagonal, and the Schur complement in matrix[count:, count:].
    """
    for i in range(min(count, matrix.shape[0] - 1)):
        matrix[i + 1 :, i + 1 :] -= (matrix[i + 1 :, i] / matrix[i, i])[:, None] * matrix[i, i + 1 :]


def solve_augmented(system: Floats) -> Floats:
    """Solve [A | b], of shape (n, n + 1, lane), in place."""
    size = system.shape[0]
    eliminate(system, size)
    solution = system[:, size]
    for i in reversed(range(size)):
        solution[i] /= system[i, i]
        if i:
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
