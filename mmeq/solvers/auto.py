"""The default: the methods that are fastest, followed by the one with a guarantee for the starts that they leave.

It takes Newton steps while they lower the gap, and relaxation steps (each class in turn moves towards its best
response) where they do not. After three quarters of the iterations, mixed descent (Wynter 2001, section 5) takes over.
"""

import numpy as np

from mmeq.solvers.descent import descent
from mmeq.solvers.diagonalisation import gauss_seidel_step
from mmeq.solvers.newton_trials import NEWTON_TRIALS, beats_record, trial_or
from mmeq.solvers.response import projected_descent
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings

_KERNEL_FALL = 1e-4  # of the gap, in one step
_MOST_IDLE_STEPS = 20
_LEAP_INTERVAL = 4


def auto(settings: SolverSettings) -> list[Stage]:
    patience = max(settings.max_iterations * 3 // 4, 1)
    if settings.newton_trials:
        first = [NEWTON_TRIALS, Stage(auto_step, slopes=True, may_cycle=True, most_iterations=patience)]
    else:
        first = [Stage(gauss_seidel_step, may_cycle=True, most_iterations=patience)]
    return [*first, *descent(settings)]


def auto_step(run: Run) -> Move:
    if run.iteration % _LEAP_INTERVAL == _LEAP_INTERVAL - 1 and run.problem.has_newton_steps:
        # The way from a saddle leads over higher gaps, along which relaxation only creeps.
        run.recall("least gap")[:] = np.nan
        return trial_or(relaxation_step, run, any_valid=True)
    return trial_or(relaxation_step, run)


def relaxation_step(run: Run) -> Move:
    """Each class in turn takes a step towards its best response; a compiled kernel takes many such turns at once."""
    if not run.problem.has_newton_steps:
        aim = np.maximum(_KERNEL_FALL * run.at.gap, run.tolerance)
        compiled = run.problem.compiled_response(run.classes, run.at.state, aim, hold_effects=False)
        after, since = run.evaluate(compiled), run.recall("steps since a record")
        since[:] = np.where(beats_record(run, after), 0, np.nan_to_num(since) + 1)
        return Move(after, since > _MOST_IDLE_STEPS)
    state = run.at.state
    for k in run.classes:
        state = projected_descent(run.problem, k, state)
    return Move(run.evaluate(state))
