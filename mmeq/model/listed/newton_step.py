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

_RIDGE = 1e-12  # path flows are not unique, so the system is singular unless its diagonal is raised a little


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
    if not pivots.all():  # where costs are flat, the step is to be far longer than the flows allow, yet finite
        pivots += (pivots == 0) * (1e-12 * np.abs(system[:, size]) / (highest - lowest + 1e-100) + 1e-100)
    active = np.concatenate([class_moves.active for class_moves in moves.values()])
    amounts = _solve_within(system, active, lowest, highest, downhill)
    state = at.state.copy()
    for k, class_moves in moves.items():
        class_moves.apply(state[problem.rows[k]], amounts[rows[k]], problem.demand[k])
    return state


def _solve_within(system: Floats, active: Bools, lowest: Floats, highest: Floats, downhill: bool) -> Floats:
    amounts, within = _solve_for(system.copy(), active, None, lowest, highest, downhill)
    if not within.all():
        active = active & within
        lanes = np.flatnonzero(~within.all(axis=0) & active.any(axis=0))
        if lanes.size:
            parts = (values.take(lanes, axis=-1) for values in (system, active, amounts, lowest, highest))
            amounts[:, lanes], _ = _solve_for(*parts, downhill)  # type: ignore[call-arg]
    return amounts


def _solve_for(
    system: Floats, active: Bools, held: Floats | None, lowest: Floats, highest: Floats, downhill: bool
) -> tuple[Floats, Bools]:
    """The amounts of the active moves, with the others `held` or at zero, and which needed no clipping."""
    if active.all():
        found = solve_augmented(system, lowest, highest, downhill)
    else:
        fixed = ~active
        system *= active[:, None]
        diagonal(system)[:] += fixed
        if held is not None:
            system[:, -1] += held * fixed
        found = np.where(active, solve_augmented(system, lowest, highest, downhill), 0.0 if held is None else held)
    amounts = np.minimum(np.maximum(found, lowest), highest)
    return amounts, amounts == found
