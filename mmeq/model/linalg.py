"""Linear algebra on stacks of small matrices, shaped (row, column, case).

LAPACK pays a microsecond or more per matrix; these pay per entry, with the cases in the inner loop.
"""

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints, dot

_MOST_ENTRIES = 1 << 20
_TURNED = -1e-14


def at_once(unknowns: int) -> int:
    """So many cases that their matrices stay in the cache."""
    return max(_MOST_ENTRIES // max(unknowns, 1) ** 2, 32)


def pieces(cases: Ints, unknowns: int) -> list[Ints]:
    return np.array_split(cases, -(-cases.size // at_once(unknowns))) if cases.size else []


def solve_augmented(system: Floats, active: Bools, lowest: Floats, highest: Floats, downhill: bool) -> Floats:
    """Solve [A | b], of shape (n, n + 1, case), overwriting it. The variables that are not `active` stay zero.

    The earlier variables are solved for with the later ones kept within their bounds. With `downhill`, a negative
    pivot is replaced by a tiny positive one, which turns a step towards a saddle into a long step away from it.
    """
    if not active.all():
        np.copyto(diagonal(system), np.inf, where=~active)  # dividing by it clears the row
    return _eliminate(system, lowest, highest, downhill)


def solve_large(system: Floats, active: Bools, lowest: Floats, highest: Floats, downhill: bool) -> Floats:
    """The same by LAPACK, without the bounds, unless the determinant or an uphill step shows a saddle to leave."""
    if not (size := len(system)):
        return system[:, 0]
    system *= active[:, None]
    diagonal(system)[:] += ~active
    stack = np.ascontiguousarray(system.T)
    positive = solve_stack(stack[:, :size], stack[:, size])
    solution = stack[:, size].T.copy()
    saddle = ~positive | (dot(solution, system[:, size]) < 0)
    if (redo := np.flatnonzero((saddle & downhill) | np.isnan(solution[0]))).size:
        solution[:, redo] = _eliminate(system.take(redo, axis=-1), lowest[:, redo], highest[:, redo], downhill)
    return np.where(active, solution, 0.0)


def solve_stack(transposed: Floats, sides: Floats) -> Bools:
    """Solve in place, with the cases first and each matrix transposed, as LAPACK has it; NaN where one is singular.

    `sides` is (case, row) or (case, side, row). Returns where the determinant is positive.
    """
    from scipy.linalg.lapack import dgesv  # unlike numpy's solve, it also gives the factors

    pairs = zip(transposed.swapaxes(1, 2), np.moveaxis(sides, -1, 1), strict=True)
    swaps = np.array([dgesv(matrix, side, True, True)[1] for matrix, side in pairs]).reshape(transposed.shape[:2])
    sides[~np.einsum("lii->li", transposed).all(axis=1)] = np.nan
    return _has_positive_determinant(transposed, swaps)


class Factors:
    """The LU factors of a matrix for each case, for solving more than once."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._factors: dict[int, tuple[Floats, Ints]] = {}

    def put(self, cases: Ints, transposed: Floats) -> Bools:
        """Factor in place, as `solve_stack` does."""
        from scipy.linalg.lapack import dgetrf

        found = [dgetrf(matrix, True)[:2] for matrix in transposed.swapaxes(1, 2)]
        self._factors.update(zip(cases.tolist(), found, strict=True))
        return _has_positive_determinant(transposed, np.array([swaps for _, swaps in found]))

    def solve(self, cases: Ints, sides: Floats) -> None:
        """Overwrite these rows of (case, row) with the solutions, which are not finite where a matrix is singular."""
        from scipy.linalg.lapack import dgetrs

        for case in cases.tolist():
            dgetrs(*self._factors[case], sides[case], 0, True)


def _has_positive_determinant(factors: Floats, swaps: Ints) -> Bools:
    return ((np.einsum("lii->li", factors) < 0) ^ (swaps != np.arange(swaps.shape[1]))).sum(axis=1) % 2 == 0


def turned(pivot: Floats) -> Floats:
    """Negative pivots become tiny positive ones."""
    return np.maximum(pivot, _TURNED * pivot)


def _eliminate(system: Floats, lowest: Floats, highest: Floats, downhill: bool) -> Floats:
    size = len(system)
    for i in range(size):
        pivot, row = system[i, i], system[i, i + 1 :]
        if not np.minimum.reduce(pivot, initial=1.0) > 0:
            pivot = np.where(pivot == 0, 1e-100, turned(pivot) if downhill else pivot)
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
