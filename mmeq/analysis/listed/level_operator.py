"""The Jacobian of one level at given flows: that of its own classes, with the inner classes responding.

The response enters as a Schur complement over the inner classes' used paths (Wynter 2001, definition 3.6).
"""

import numpy as np

from mmeq.analysis.equilibria import Level
from mmeq.analysis.listed.faces import face_basis, is_padding, mean_cost, row_demand
from mmeq.model import Bools, Floats, Flows, Slopes
from mmeq.model.linalg import diagonal, least_symmetric_eigenvalue
from mmeq.model.listed.jacobian import blocks, jacobian_along
from mmeq.model.listed.moves import moves_among
from mmeq.model.listed.problem import ListedProblem
from mmeq.solvers import SolverSettings, Status, solve

_ROUNDING = 1e-13  # of the largest entries that went into a matrix
_RESPONSE_ERROR = 1e-8  # the same, where those entries depend on a response that is only computed to a tolerance
_RESPONSE = SolverSettings(tolerance=1e-11, max_iterations=32)


def respond(problem: ListedProblem, inner: frozenset[int], state: Floats) -> tuple[Floats, Bools]:
    """The state with the inner classes at equilibrium, and whether that was reached."""
    if not inner:
        return state, np.ones(problem.cases, dtype=bool)
    solution = solve(problem, Flows(state), _RESPONSE, classes=tuple(sorted(inner)))
    return solution.state, solution.status == Status.CONVERGED


def level_margin(problem: ListedProblem, level: Level, state: Floats, snap: bool = False) -> Floats:
    """The least eigenvalue of the symmetrised Jacobian along the feasible directions; NaN where a cost is not finite.

    With `snap`, a margin within rounding of zero is zero. Without, it is raised by what rounding may have taken off,
    so that a search does not prefer flows at which one steep link drowns all others.
    """
    inner, own = sorted(level[0]), level[1]
    flows = problem.class_flows(state)
    costs, slopes = problem.finite_slopes(flows, (*inner, *own))
    used = {k: _used(problem, k, state, flows, cost) for k, cost in zip(inner, costs, strict=False)}
    moves = {k: moves_among(problem.routes[k], used[k], state[problem.rows[k]]) for k in inner}
    bases = {k: _feasible_basis(problem, k) for k in own}
    directions = {k: class_moves.directions for k, class_moves in moves.items()} | bases
    matrix = jacobian_along(problem.model.costs, slopes, directions, problem.cases)
    count = sum(len(class_moves.active) for class_moves in moves.values())
    sizes = np.abs(matrix[count:, count:]) + _before_cancelling(problem, slopes, bases) if snap else None
    noise = _RESPONSE_ERROR if inner and not problem.model.costs.affine else _ROUNDING * max(len(matrix), 4)
    doubt = 0.0 if snap else noise * np.abs(diagonal(matrix)[count:]).max(axis=0, initial=0)
    if count:
        _eliminate_used(matrix, np.concatenate([class_moves.active for class_moves in moves.values()]))
    reduced = matrix[count:, count:]
    margin = _least_eigenvalue(reduced, bases) + doubt
    if sizes is not None:
        # Scaling both sides alike keeps the signs of the eigenvalues, and stops one class's units hiding another.
        sizes += np.abs(reduced)
        unit = np.empty(sizes.shape[1:])
        for rows in blocks(bases).values():
            unit[rows] = np.sqrt(sizes[rows, rows].max(axis=(0, 1), initial=0))
        unit = np.maximum(unit, 1e-10 * np.sqrt(sizes.max(axis=(0, 1), initial=1e-200)))
        balanced = _least_eigenvalue(reduced / unit / unit[:, None], bases)
        margin = np.where(np.abs(balanced) <= noise, 0.0, np.copysign(margin, balanced))
    if not all(np.isfinite(cost.sum()) for cost in costs):
        margin = np.where(np.isfinite(np.sum(costs, axis=(0, 1))), margin, np.nan)
    return margin


def _before_cancelling(problem: ListedProblem, slopes: Slopes, bases: dict[int, Floats]) -> Floats:
    """The size of the terms in each entry: a rising and a falling link may add up to nothing but rounding."""
    steepness = {key: np.abs(slope) for key, slope in slopes.items()}
    lengths = {k: np.abs(basis) for k, basis in bases.items()}
    return np.abs(jacobian_along(problem.model.costs, steepness, lengths, problem.cases))


def _used(problem: ListedProblem, k: int, state: Floats, flows: list[Floats], costs: Floats) -> Bools:
    routes, carried = problem.routes[k], state[problem.rows[k]]
    excess, _ = routes.excess_costs(costs, problem.demand[k])
    used = (carried > 1e-9 * row_demand(problem, k)) & (excess <= 1e-6 * mean_cost(problem, flows, costs, k))
    return used if routes.binary else used | routes.best(carried)


def _feasible_basis(problem: ListedProblem, k: int) -> Floats:
    routes = problem.routes[k]
    if (problem.demand[k] > 0).all():
        return routes.basis
    return face_basis(problem, k, np.ones((routes.count, problem.cases), dtype=bool))


def _eliminate_used(matrix: Floats, active: Bools) -> None:
    """Leave the Schur complement of the first moves, passing over those that are inactive or repeat earlier ones."""
    least = 1e-11 * np.abs(diagonal(matrix)[: len(active)])
    for i, wanted in enumerate(active):
        pivot = np.where(wanted & (np.abs(matrix[i, i]) > least[i]), matrix[i, i], np.inf)
        matrix[i + 1 :, i + 1 :] -= (matrix[i + 1 :, i] / pivot)[:, None] * matrix[i, i + 1 :]


def _least_eigenvalue(matrix: Floats, bases: dict[int, Floats]) -> Floats:
    if all(basis.ndim == 2 for basis in bases.values()):
        return least_symmetric_eigenvalue(matrix)
    padding = is_padding(bases, matrix.shape[-1])
    padded = matrix.copy()
    diagonal(padded)[:] += padding * np.abs(matrix).sum(axis=(0, 1))  # above every eigenvalue
    return np.where(padding.all(axis=0), np.inf, least_symmetric_eigenvalue(padded))
