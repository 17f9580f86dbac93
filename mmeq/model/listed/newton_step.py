"""One semismooth Newton step on min(path flow, excess cost) = 0, kept feasible.

The paths that carry flow or are cheapest are brought to equal linearised cost. Paths that this would take below
zero are emptied instead, and the others are solved for again.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mmeq.model.arrays import Bools, Floats
from mmeq.model.linalg import diagonal, solve_augmented
from mmeq.model.listed.jacobian import blocks, jacobian_along
from mmeq.model.listed.moves import moves_among
from mmeq.model.problem import Evaluation

if TYPE_CHECKING:
    from mmeq.model.listed.problem import ListedProblem

_ROUNDS = 4
# Path flows are not unique and costs may be flat, so the system is often singular. Its diagonal is raised by
_RIDGE = 1e-12  # of itself, and by
_DAMPING = 1e-12  # of cost difference over flow.


def newton_step(problem: ListedProblem, at: Evaluation, classes: tuple[int, ...], downhill: bool) -> Floats:
    moves = {}
    for k in classes:
        flows = at.state[problem.rows[k]]
        moves[k] = moves_among(problem.routes[k], (flows > 0) | (at.costs[k] == 0), flows)
    directions = {k: class_moves.directions for k, class_moves in moves.items()}
    system = jacobian_along(problem.model.costs, at.slopes, directions, problem.lanes, extra_columns=1)
    size, pivots = len(system), diagonal(system)
    if not np.isfinite(np.add.reduce(system[:, :size], axis=None)):
        _, slopes = problem.finite_slopes(problem.class_flows(at.state), classes)
        system[:, :size] = jacobian_along(problem.model.costs, slopes, directions, problem.lanes)
    rows = blocks(directions)
    lowest, highest = np.empty((2, size, problem.lanes))
    for k, class_moves in moves.items():
        gain_cost, lose_cost = class_moves.ends(at.costs[k])
        np.subtract(lose_cost, gain_cost, out=system[rows[k], size])
        gain_flow, highest[rows[k]] = class_moves.ends(at.state[problem.rows[k]])
        np.negative(gain_flow, out=lowest[rows[k]])
    pivots *= 1 + _RIDGE
    if not pivots.all():
        pivots += (pivots == 0) * (_DAMPING * np.abs(system[:, size]) / (highest - lowest + 1e-100) + 1e-100)
    active = np.concatenate([class_moves.active for class_moves in moves.values()])
    amounts = _solve_within(system, active, lowest, highest, downhill)
    state = at.state.copy()
    for k, class_moves in moves.items():
        class_moves.apply(state[problem.rows[k]], amounts[rows[k]], problem.demand[k])
    return state


def _solve_within(system: Floats, active: Bools, lowest: Floats, highest: Floats, downhill: bool) -> Floats:
    found = _solve_for(system.copy(), active, None, downhill)
    amounts = within = np.minimum(np.maximum(found, lowest), highest)
    lanes = None
    for _ in range(_ROUNDS - 1):
        unhindered = within == found
        if unhindered.all():
            break
        active = active & unhindered
        again = np.flatnonzero(~unhindered.all(axis=0) & active.any(axis=0))
        lanes = again if lanes is None else lanes.take(again)
        system, active, within, lowest, highest = (
            values.take(again, axis=-1) for values in (system, active, within, lowest, highest)
        )
        found = _solve_for(system.copy(), active, within, downhill)
        amounts[:, lanes] = within = np.minimum(np.maximum(found, lowest), highest)
    return amounts


def _solve_for(system: Floats, active: Bools, held: Floats | None, downhill: bool) -> Floats:
    """Solve for the active moves, with the others at the amounts `held`, or at zero."""
    if active.all():
        return solve_augmented(system, downhill)
    fixed = ~active
    system *= active[:, None]
    diagonal(system)[:] += fixed
    if held is not None:
        system[:, -1] += held * fixed
    return np.where(active, solve_augmented(system, downhill), 0.0 if held is None else held)
