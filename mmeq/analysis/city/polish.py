"""Brings flows that are close to an equilibrium down to rounding."""

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.city.problem import CityProblem
from mmeq.solvers.loop import iterate
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings

POLISHED = 1e-14
_NEAR_ROUNDING = 1e-12
_NO_EQUILIBRIUM = 1e-9
_MOST_STEPS = 100


def polish(problem: CityProblem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """The nearest equilibria and their gaps, which are NaN where the flows lead to none."""
    # A lane that has lost its paths would need a whole solve, and after one attempt there is little to gain.
    enough = [POLISHED if lane.carries(0, flows) else _NEAR_ROUNDING for lane, flows in _lanes(problem, state)]
    lanes = np.flatnonzero(gap > enough)
    if not lanes.size:
        return state, gap
    part, state, gap = problem.take(lanes), state.copy(), gap.copy()
    before = part.evaluate(state[:, lanes], part.classes)
    part.retrace(before.state, np.minimum(1e-2 * before.gap, 1e-6))
    after, after_gap = settle(part, before.state, part.classes, POLISHED)
    better = after_gap < before.gap
    state[:, lanes[better]], least = after[:, better], np.fmin(after_gap, before.gap)
    gap[lanes] = np.where(least <= _NO_EQUILIBRIUM, least, np.nan)
    return state, gap


def _lanes(problem: CityProblem, state: Floats) -> zip:
    return zip(problem.members, np.moveaxis(problem.link_flows(state), -1, 0), strict=True)


def settle(problem: CityProblem, state: Floats, classes: tuple[int, ...], tolerance: float) -> tuple[Floats, Floats]:
    """The state with some classes at equilibrium, starting from the paths that the problem remembers, and its gap."""
    settings = SolverSettings(tolerance=tolerance, max_iterations=_MOST_STEPS)
    solution = iterate([Stage(_step)], problem, state, classes, settings)
    return solution.state, solution.gap


def _step(run: Run) -> Move:
    # Effects between links are held still in a response, so with those it need only keep ahead of the gap.
    ahead = 1e-2 * run.at.gap * bool(run.problem.model.costs.couplings)
    response = run.problem.compiled_response(run.classes, run.at.state, np.maximum(ahead, run.tolerance))
    assert response is not None
    after = run.evaluate(response)
    return Move(after, (after.gap >= run.at.gap) & (run.at.gap < _NEAR_ROUNDING))
