"""Newton's equations for the amounts that move between the free paths: one for each such path but a pair's first."""

import numpy as np

from mmeq.model.arrays import Bools, Floats
from mmeq.model.linalg import diagonal, solve_augmented, solve_large
from mmeq.model.listed.jacobian import blocks, jacobian_along
from mmeq.model.listed.moves import moves_among
from mmeq.model.listed.path_flows import PathFlowProblem
from mmeq.model.problem import Evaluation

FEW_MOVES = 20
RIDGE = 1e-12  # path flows are not unique, so the system is singular unless its diagonal is raised a little


class _System:
    """The equations [A | b] for the amounts of the moves among the free paths."""

    def __init__(self, problem: PathFlowProblem, at: Evaluation, free: dict[int, Bools]) -> None:
        self.moves = {k: moves_among(problem.routes[k], free[k], at.state[problem.rows[k]]) for k in free}
        directions = {k: moves.directions for k, moves in self.moves.items()}
        self.matrix = matrix = jacobian_along(
            problem.model.costs, at.slopes, directions, problem.cases, extra_columns=1
        )
        size, pivots = len(matrix), diagonal(matrix)
        if not np.isfinite(np.add.reduce(matrix[:, :size], axis=None)):
            _, slopes = problem.finite_slopes(problem.class_flows(at.state), tuple(free))
            matrix[:, :size] = jacobian_along(problem.model.costs, slopes, directions, problem.cases)
        self.rows = blocks(directions)
        self.lowest, self.highest = np.empty((2, size, problem.cases))
        for k, moves in self.moves.items():
            gain_cost, lose_cost = moves.ends(at.costs[k])
            np.subtract(lose_cost, gain_cost, out=matrix[self.rows[k], size])
            gain_flow, self.highest[self.rows[k]] = moves.ends(at.state[problem.rows[k]])
            np.negative(gain_flow, out=self.lowest[self.rows[k]])
        pivots *= 1 + RIDGE
        if not pivots.all():  # where costs are flat, the step is to be far longer than the flows allow, yet finite
            pivots += (pivots == 0) * (1e-12 * np.abs(matrix[:, size]) / (self.highest - self.lowest + 1e-100) + 1e-100)
        self.active = np.concatenate([moves.active for moves in self.moves.values()])
        # Not by the size of this matrix, which would make a case's step depend on the others in its batch.
        self.solve = solve_augmented if sum(len(problem.routes[k].moves) for k in free) <= FEW_MOVES else solve_large


def move_space_step(problem: PathFlowProblem, at: Evaluation, classes: tuple[int, ...], downhill: bool) -> Floats:
    system = _System(problem, at, problem.free_paths(at, classes))
    amounts = _solve_within(system, downhill)
    state = at.state.copy()
    for k, moves in system.moves.items():
        moves.apply(state[problem.rows[k]], amounts[system.rows[k]], problem.demand[k])
    return state


def pivoting_step(problem: PathFlowProblem, at: Evaluation, classes: tuple[int, ...]) -> Floats:
    """Goes only as far as the first such path allows, drops it, and begins again, until a whole step fits.

    That costs more, but copes with classes that share a weighted flow and differ in tolls: there the plain step is
    almost infinite along the exchange of one class for another.
    """
    result, cases, free = at.state.copy(), np.arange(problem.cases), problem.free_paths(at, classes)
    for _ in range(len(result)):
        system = _System(problem, at, free)
        unbounded = np.full(system.lowest.shape, np.inf)
        amounts = system.solve(system.matrix, system.active, -unbounded, unbounded, True)
        change = np.zeros(at.state.shape)
        for k, moves in system.moves.items():
            change[problem.rows[k]] = moves.change(amounts[system.rows[k]])
        room = np.where(change < 0, at.state / -change, np.inf)
        step = room.min(axis=0, initial=1.0)
        emptied = room <= step
        result[:, cases] = state = np.where(emptied, 0.0, np.maximum(at.state + step * change, 0.0))
        blocked = np.flatnonzero(step < 1)
        if not blocked.size:
            break
        free = {k: (free[k] & ~emptied[problem.rows[k]]).take(blocked, axis=-1) for k in classes}
        problem, cases = problem.take(blocked), cases.take(blocked)
        at = problem.evaluate(state.take(blocked, axis=-1), classes, slopes=True)
    return result


def _solve_within(equations: _System, downhill: bool) -> Floats:
    """The amounts of the active moves. Those that had to be clipped are held, and the others solved for again."""
    system, active, lowest, highest = equations.matrix, equations.active, equations.lowest, equations.highest
    found = equations.solve(system.copy(), active, lowest, highest, downhill)
    amounts = np.minimum(np.maximum(found, lowest), highest)
    if (within := amounts == found).all():
        return amounts
    active = active & within
    if (cases := np.flatnonzero(~within.all(axis=0) & active.any(axis=0))).size:
        system, held, lowest, highest = (part.take(cases, axis=-1) for part in (system, amounts, lowest, highest))
        active = active.take(cases, axis=-1)
        held *= ~active
        system[:, -1] -= np.einsum("ijl,jl->il", system[:, :-1], held)
        found = equations.solve(system, active, lowest, highest, downhill) + held
        amounts[:, cases] = np.minimum(np.maximum(found, lowest), highest)
    return amounts
