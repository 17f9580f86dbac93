"""The paper's two conditions for diagonalisation to converge locally (Wynter 2001, section 1).

Both concern the Jacobian in all link flows, with D its diagonal and B the rest: the norm test
||D^-1/2 B D^-1/2|| < 1, and dominance of D by rows and by columns. Flows that a class cannot have are left out.
"""

import numpy as np

from mmeq.model import Bools, Floats, Ints, Problem
from mmeq.model.linalg import spectral_norm

_LARGEST_DENSE = 200


def diagonal_conditions(problem: Problem, flows: Floats) -> tuple[Floats, Bools]:
    """The norm and the dominance, per case, at (class, link, case) flows."""
    classes, links, cases = flows.shape
    size = classes * links
    allowed = np.stack([user_class.allowed for user_class in problem.model.classes])
    present = allowed[..., None] & (problem.total_demand > 0)[:, None]
    present = np.broadcast_to(present, flows.shape).reshape(size, cases)
    rows, columns, values = jacobian_entries(problem, flows)
    values = values * (present[rows] & present[columns])
    own = np.zeros((size, cases))
    own[rows[rows == columns]] = values[rows == columns]
    rows, columns, values = (entries[rows != columns] for entries in (rows, columns, values))
    sums = [_sum_by(ends, np.abs(values), size) for ends in (rows, columns)]
    dominant = np.all((np.abs(own) > np.maximum(*sums)) | ~present, axis=0)
    scaled = np.where(values == 0, 0.0, values / np.sqrt(own[rows] * own[columns]))
    defined = np.isfinite(scaled).all(axis=0) & (own >= 0).all(axis=0)
    return np.where(defined, _norm(rows, columns, np.where(defined, scaled, 0.0), classes, links), np.inf), dominant


def jacobian_entries(problem: Problem, flows: Floats) -> tuple[Ints, Ints, Floats]:
    """The Jacobian's entries, each once: row, column, and values by case."""
    costs, (classes, links, cases) = problem.model.costs, flows.shape
    _, found = problem.finite_slopes(flows, problem.classes)
    slopes = {key: np.broadcast_to(slope, (links, cases)) for key, slope in found.items()}
    size, link = classes * links, np.arange(links)
    places, values = [link[:0]], [np.zeros((0, cases))]
    for k in problem.classes:
        for j in problem.classes:
            if ("local", k, j) in slopes:
                places.append((k * links + link) * size + j * links + link)
                values.append(slopes["local", k, j])
            for received, weights, sent in costs.cross_terms(slopes, k, j):
                table = weights.tocoo()
                places.append((k * links + table.row.astype(int)) * size + j * links + table.col)
                values.append(received[table.row] * table.data[:, None] * sent[table.col])
    unique, position = np.unique(np.concatenate(places), return_inverse=True)
    return unique // size, unique % size, _sum_by(position, np.concatenate(values), unique.size)


def _sum_by(targets: Ints, values: Floats, size: int) -> Floats:
    cases = values.shape[-1]
    cells = targets[:, None] * cases + np.arange(cases)
    return np.bincount(cells.ravel(), values.ravel(), size * cases).astype(float, copy=False).reshape(size, cases)


def _norm(rows: Ints, columns: Ints, values: Floats, classes: int, links: int) -> Floats:
    size, cases = classes * links, values.shape[-1]
    if (rows % links == columns % links).all():  # one small block per link
        per_link = np.zeros((classes, classes, links, cases))
        per_link[rows // links, columns // links, rows % links] = values
        return spectral_norm(per_link.reshape(classes, classes, -1)).reshape(links, cases).max(axis=0)
    if size <= _LARGEST_DENSE:
        matrix = np.zeros((size, size, cases))
        matrix[rows, columns] = values
        return spectral_norm(matrix)
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import svds

    matrices = (csr_array((entries, (rows, columns)), shape=(size, size)) for entries in values.T)
    start = np.linspace(1, 2, size)
    return np.array([svds(m, 1, v0=start, return_singular_vectors=False)[0] if m.data.any() else 0.0 for m in matrices])
