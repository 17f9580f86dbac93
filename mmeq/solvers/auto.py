"""The default: the methods that are fastest, followed by the one with a guarantee for the starts that they leave.

It takes Newton steps while they lower the gap, and relaxation steps (each class in turn moves towards its best
response) where they do not. After three quarters of the iterations, mixed descent (Wynter 2001, section 5) takes over.
Its work grows exponentially with the classes, so for three or more on listed paths a logit homotopy does instead.
"""

from dataclasses import replace

import numpy as np

from mmeq.model import Problem
from mmeq.solvers.descent import descent
from mmeq.solvers.diagonalisation import gauss_seidel_step
from mmeq.solvers.newton_trials import NEWTON_TRIALS, beats_record, trial_or
from mmeq.solvers.response import projected_descent
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings

_KERNEL_FALL = 1e-4  # of the gap, in one step
_MOST_IDLE_STEPS = 20
_LEAP_INTERVAL = 4
_STEPS_BEFORE_HOMOTOPY = 20
_SPREADS = (1e-3, 0.05, 0.5, 5.0)


def auto(settings: SolverSettings) -> list[Stage]:
    patience = max(settings.max_iterations * 3 // 4, 1)
    if not settings.newton_trials:
        return [Stage(gauss_seidel_step, may_cycle=True, most_iterations=patience), *descent(settings)]
    relaxation = Stage(auto_step, slopes=True, may_cycle=True, most_iterations=patience)
    few_classes = [replace(stage, applies=_suits_descent) for stage in (relaxation, *descent(settings))]
    many_classes = [
        replace(relaxation, most_iterations=min(patience, _STEPS_BEFORE_HOMOTOPY)),
        Stage(_homotopy_step, slopes=True, may_stall=False, most_iterations=len(_SPREADS)),
        replace(relaxation, most_iterations=None),
    ]
    many_classes = [replace(stage, applies=lambda *task: not _suits_descent(*task)) for stage in many_classes]
    return [NEWTON_TRIALS, *few_classes, *many_classes]


def _suits_descent(problem: Problem, classes: tuple[int, ...]) -> bool:
    return len(classes) < 3 or not problem.has_newton_steps


def _homotopy_step(run: Run) -> Move:
    """Each attempt starts further from the flows in hand, and ends in a few Newton steps."""
    trial = run.problem.homotopy_trial(run.at.state, run.classes, _SPREADS[run.iteration])
    best, after = run.evaluate(run.at.state.copy()), run.evaluate(np.where(np.isnan(trial), run.at.state, trial))
    for _ in range(6):
        after = run.evaluate(run.problem.newton_trial(after, run.classes, "plain"))
        better = np.flatnonzero(after.gap < best.gap)
        best.put(better, after.take(better))
    return Move(best)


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
