"""Brings flows that are close to an equilibrium down to rounding."""

from typing import cast

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.city.problem import CityProblem
from mmeq.solvers.loop import iterate
from mmeq.solvers.newton_trials import beats_record
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings
from mmeq.solvers.solve import solve

POLISHED = 1e-14
_NEAR_ROUNDING = 1e-12
_NO_EQUILIBRIUM = 1e-9
_MOST_STEPS = 100
_MOST_IDLE_STEPS = 3
_DESCENT = SolverSettings("mixed-descent", tolerance=POLISHED, max_iterations=40)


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
    if (spiralled := np.flatnonzero(after_gap > _NO_EQUILIBRIUM)).size:  # as responses can, from a stable one too
        descent = solve(part.take(spiralled), before.state[:, spiralled], _DESCENT)
        after[:, spiralled], after_gap[spiralled] = descent.state, descent.gap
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
    problem = cast(CityProblem, run.problem)
    after = run.evaluate(problem.compiled_response(run.classes, run.at.state, run.tolerance, hold_effects=False))
    idle = run.recall("idle steps")
    idle[:] = np.nan_to_num(idle) + ~beats_record(run, after)
    return Move(after, (idle > _MOST_IDLE_STEPS) | ((after.gap >= run.at.gap) & (run.at.gap < _NEAR_ROUNDING)))
