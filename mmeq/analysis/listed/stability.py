"""The spectrum of the Jacobian on the face that is used, for many equilibria at once."""

import numpy as np

from mmeq.analysis.listed.faces import face_basis, is_padding, mean_cost, row_demand
from mmeq.analysis.stability import Spectrum
from mmeq.model import Bools, Floats, Ints
from mmeq.model.linalg import diagonal, eigenvalues, least_symmetric_eigenvalue
from mmeq.model.listed.jacobian import blocks, jacobian_along
from mmeq.model.listed.problem import ListedProblem

_TIE = 1e-11  # of the mean trip cost
_USED = 1e-10  # of the pair's demand
_SINGULAR = 1e-9


def linearise(problem: ListedProblem, state: Floats) -> tuple[Spectrum, Bools]:
    """With the paths that are as cheap as any, as (row, case)."""
    flows, classes = problem.class_flows(state), problem.classes
    costs, slopes = problem.finite_slopes(flows, classes)
    tied, bases, degenerate, level = [], {}, np.zeros(problem.cases, dtype=bool), {}
    for k, routes in enumerate(problem.routes):
        level[k] = mean_cost(problem, flows, costs[k], k)
        tied.append(routes.excess_costs(costs[k], problem.demand[k])[0] <= _TIE * level[k])
        bases[k] = face_basis(problem, k, tied[k])
        # Path flows are not unique: a tied path counts as used if all its links are.
        link_unused = flows[k] <= _USED * problem.total_demand[k]
        used = (state[problem.rows[k]] > _USED * row_demand(problem, k)) | (routes.incidence.T @ link_unused == 0)
        if (tied[k] & ~used).any():
            degenerate |= _rank(face_basis(problem, k, tied[k] & used)) < _rank(bases[k])
    matrix = jacobian_along(problem.model.costs, slopes, bases, problem.cases)
    padding = is_padding(bases, problem.cases)
    # Rescaling classes keeps the determinant's sign, and tells singularity apart from a choice of units.
    balanced = matrix.copy()
    for k, rows in blocks(bases).items():
        balanced[:, rows] *= problem.total_demand[k]
    for k, rows in blocks(bases).items():
        balanced[rows] /= np.abs(balanced[rows]).max(axis=(0, 1), initial=0) + 100 * level[k] + 1e-300
    scale = np.abs(matrix).max(axis=(0, 1), initial=1e-300)
    matrix /= scale
    diagonal(matrix)[padding] = diagonal(balanced)[padding] = 1.0
    spectrum = eigenvalues(balanced)
    nonsingular = np.abs(spectrum).min(axis=0, initial=1) > _SINGULAR
    slowest = eigenvalues(matrix).real.min(axis=0, initial=1)
    positive = np.where(degenerate, least_symmetric_eigenvalue(matrix), slowest) > 1e-14
    negative = slowest < np.where(nonsingular, -1e-14, -1e-6)
    negative &= nonsingular | (np.abs(spectrum).max(axis=0, initial=0, where=spectrum.real < 0) > _SINGULAR)
    sign = np.sign(np.prod(spectrum / np.abs(spectrum), axis=0).real)
    return Spectrum(nonsingular, degenerate, positive, negative, sign), np.concatenate(tied)


def _rank(basis: Floats) -> Ints:
    return basis.any(axis=2).sum(axis=1)
