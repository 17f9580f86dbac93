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
# Path flows are not unique, so the system is often singular. Both terms added to its diagonal are free of units.
_RIDGE = 1e-11  # of the diagonal itself
_DAMPING = 1e-2  # of cost difference over flow, which vanishes at an equilibrium


def newton_step(problem: ListedProblem, at: Evaluation, classes: tuple[int, ...]) -> tuple[Floats, Bools]:
    moves = {}
    for k in classes:
        flows = at.state[problem.rows[k]]
        moves[k] = moves_among(problem.routes[k], (flows > 0) | (at.costs[k] == 0), flows)
    directions = {k: class_moves.directions for k, class_moves in moves.items()}
    system = jacobian_along(problem.model.costs, at.slopes, directions, problem.lanes, extra_columns=1)
    size = len(system)
    if not np.isfinite(system[:, :size].sum()):
        _, slopes = problem.finite_slopes(problem.class_flows(at.state), classes)
        system = jacobian_along(problem.model.costs, slopes, directions, problem.lanes, extra_columns=1)
    rows = blocks(directions)
    lowest, highest = np.empty((2, size, problem.lanes))
    for k, class_moves in moves.items():
        gain_cost, lose_cost = class_moves.ends(at.costs[k])
        np.subtract(lose_cost, gain_cost, out=system[rows[k], size])
        gain_flow, highest[rows[k]] = class_moves.ends(at.state[problem.rows[k]])
        np.negative(gain_flow, out=lowest[rows[k]])
    pivots = diagonal(system)
    pivots *= 1 + _RIDGE
    pivots += _DAMPING * np.abs(system[:, size]) / (highest - lowest + 1e-300) + 1e-300
    active = np.concatenate([class_moves.active for class_moves in moves.values()])
    amounts, positive = _solve_within(system, active, lowest, highest)
    state = at.state.copy()
    for k, class_moves in moves.items():
        class_moves.apply(state[problem.rows[k]], amounts[rows[k]], problem.demand[k])
    return state, positive


def _solve_within(system: Floats, active: Bools, lowest: Floats, highest: Floats) -> tuple[Floats, Bools]:
    amounts, positive = _solve_for(system.copy(), active, None)
    lanes = np.flatnonzero(((amounts < lowest) | (amounts > highest)).any(axis=0))
    for round_number in range(_ROUNDS):
        if not lanes.size:
            break
        found = amounts.take(lanes, axis=-1)
        within = np.minimum(np.maximum(found, lowest.take(lanes, axis=-1)), highest.take(lanes, axis=-1))
        amounts[:, lanes] = within
        still_active = active.take(lanes, axis=-1) & (within == found)
        active[:, lanes] = still_active
        again = np.flatnonzero((within != found).any(axis=0) & still_active.any(axis=0))
        if round_number == _ROUNDS - 1 or not again.size:
            break
        lanes = lanes[again]
        amounts[:, lanes], _ = _solve_for(
            system.take(lanes, axis=-1), still_active.take(again, axis=-1), within.take(again, axis=-1)
        )
    return amounts, positive


def _solve_for(system: Floats, active: Bools, held: Floats | None) -> tuple[Floats, Bools]:
    """Solve for the active moves, with the others at the amounts `held`, or at zero."""
    pivots = diagonal(system)
    if not active.all():
        system *= active[:, None]
        pivots += ~active
        if held is not None:
            system[:, -1] += held * ~active
    amounts = solve_augmented(system)
    return amounts, (pivots > 0).all(axis=0)
