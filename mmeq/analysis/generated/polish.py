"""Brings flows that are close to an equilibrium down to rounding."""

import numpy as np

from mmeq.model import Floats
from mmeq.model.generated.problem import GeneratedProblem
from mmeq.solvers import SolverSettings
from mmeq.solvers.descent import descent
from mmeq.solvers.loop import iterate
from mmeq.solvers.newton_trials import beats_record
from mmeq.solvers.run import Move, Run, Stage

POLISHED = 1e-14
_NEAR_ROUNDING = 1e-12
_NO_EQUILIBRIUM = 1e-9
_MOST_STEPS = 100
_MOST_IDLE_STEPS = 3
_DESCENT = SolverSettings("mixed-descent", tolerance=POLISHED, max_iterations=40)


def polish(problem: GeneratedProblem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """The nearest equilibria and their gaps, which are NaN where the flows lead to none."""
    # A case that has lost its paths would need a whole solve, and after one attempt there is little to gain.
    enough = [POLISHED if case.carries(0, flows) else _NEAR_ROUNDING for case, flows in _cases(problem, state)]
    cases = np.flatnonzero(gap > enough)
    if not cases.size:
        return state, gap
    part, state, gap = problem.take(cases), state.copy(), gap.copy()
    before = part.evaluate(state[:, cases], part.classes)
    part.retrace(before.state, np.minimum(1e-2 * before.gap, 1e-6))
    after, after_gap = settle(part, before.state, part.classes, POLISHED)
    if (spiralled := np.flatnonzero(after_gap > _NO_EQUILIBRIUM)).size:  # as responses can, from a stable one too
        end = iterate(descent(_DESCENT), part.take(spiralled), before.state[:, spiralled], part.classes, _DESCENT)
        after[:, spiralled], after_gap[spiralled] = end.state, end.gap
    better = after_gap < before.gap
    state[:, cases[better]], least = after[:, better], np.fmin(after_gap, before.gap)
    gap[cases] = np.where(least <= _NO_EQUILIBRIUM, least, np.nan)
    return state, gap


def _cases(problem: GeneratedProblem, state: Floats) -> zip:
    return zip(problem.members, np.moveaxis(problem.link_flows(state), -1, 0), strict=True)


def settle(
    problem: GeneratedProblem, state: Floats, classes: tuple[int, ...], tolerance: float
) -> tuple[Floats, Floats]:
    """The state with some classes at equilibrium, starting from the problem's working paths, and its gap."""
    settings = SolverSettings(tolerance=tolerance, max_iterations=_MOST_STEPS)
    solution = iterate([Stage(_step)], problem, state, classes, settings)
    return solution.state, solution.gap


def _step(run: Run) -> Move:
    after = run.evaluate(run.problem.compiled_response(run.classes, run.at.state, run.tolerance, hold_effects=False))
    idle = run.recall("idle steps")
    idle[:] = np.nan_to_num(idle) + ~beats_record(run, after)
    return Move(after, (idle > _MOST_IDLE_STEPS) | ((after.gap >= run.at.gap) & (run.at.gap < _NEAR_ROUNDING)))
