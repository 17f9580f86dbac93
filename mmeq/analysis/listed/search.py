"""Looks for equilibria that no start reached, by Newton's method, which is drawn to unstable ones as well."""

import numpy as np

from mmeq.analysis.algebra import Equilibria
from mmeq.analysis.listed.design import boundary_design
from mmeq.model.arrays import Floats, Ints
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.listed.starts import shares_from_cube
from mmeq.solvers.loop import iterate
from mmeq.solvers.newton import undamped_step
from mmeq.solvers.run import Stage
from mmeq.solvers.settings import SolverSettings
from mmeq.solvers.solution import Status

_NEWTON = SolverSettings(tolerance=1e-11, max_iterations=20)


def search(problem: ListedProblem, points: Ints, known: Equilibria, seeds: int) -> Equilibria:
    """Start from a fixed design of `seeds` states at each of `points`, and from between the known equilibria."""
    design = boundary_design(sum(len(routes.moves) for routes in problem.routes), seeds)
    point = np.repeat(points, design.shape[1])
    shares = np.tile(shares_from_cube(problem.routes, design, even=True), points.size)
    spread = _newton_from(problem, point, shares * problem.take(point).row_demand)
    pairs = np.flatnonzero((known.point[1:] == known.point[:-1]) & np.isin(known.point[1:], points))
    between = _newton_from(problem, known.point[pairs], 0.5 * (known.state[:, pairs] + known.state[:, pairs + 1]))
    return Equilibria.pooled([spread, between])[0]


def _newton_from(problem: ListedProblem, point: Ints, state: Floats) -> Equilibria:
    stage = Stage(undamped_step, slopes=True, may_stall=False)
    solution = iterate([stage], problem.take(point), state, problem.classes, _NEWTON)
    return Equilibria(point, solution.state, solution.gap).take(np.flatnonzero(solution.status == Status.CONVERGED))
