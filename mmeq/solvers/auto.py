"""The default: the methods that are fastest, followed by surer ones for the starts that they leave.

It takes Newton steps while they lower the gap, after some gradient steps if many paths are listed. With many paths or
classes, starts that are left take more of both, and then follow a logit homotopy. What remains takes relaxation steps
(each class in turn moves towards its best response), and at last mixed descent (Wynter 2001, section 5). The work of
that grows exponentially with the classes, so on listed paths it is kept to two.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mmeq.model import Problem
from mmeq.solvers.descent import descent
from mmeq.solvers.diagonalisation import gauss_seidel_step
from mmeq.solvers.momentum import heavy_ball
from mmeq.solvers.newton_trials import FALLING_TRIALS, NEWTON_TRIALS, beats_record, trial_or
from mmeq.solvers.response import projected_descent
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings

_KERNEL_FALL = 1e-4  # of the gap, in one step
_MOST_IDLE_STEPS = 20
_LEAP_INTERVAL = 4
_FEW_PATHS = 32
_FIRST_STEPS, _SECOND_STEPS = 24, 40
_NEAR = 1e-2  # a gap from which Newton's method needs no help
_SPREADS = (1e-3, 0.05, 0.5, 5.0)


def auto(settings: SolverSettings) -> list[Stage]:
    patience = max(settings.max_iterations * 3 // 4, 1)
    if not settings.newton_trials:
        return [Stage(gauss_seidel_step, may_cycle=True, most_iterations=patience), *descent(settings)]
    approach = Stage(partial(_approach, _FIRST_STEPS, _NEAR), may_stall=False, most_iterations=1)
    relaxation = Stage(auto_step, slopes=True, may_cycle=True)
    second_attempt = [
        replace(approach, step=partial(_approach, _SECOND_STEPS, 0.0)),
        FALLING_TRIALS,
        Stage(_homotopy_step, slopes=True, may_stall=False, most_iterations=len(_SPREADS)),
    ]
    towards_descent = [replace(relaxation, most_iterations=patience), *descent(settings)]
    return [
        *(replace(stage, applies=_has_many_paths) for stage in (approach, FALLING_TRIALS)),
        replace(NEWTON_TRIALS, applies=lambda *task: not _has_many_paths(*task)),
        *(replace(stage, applies=_suits_homotopy) for stage in second_attempt),
        *(replace(stage, applies=_suits_descent) for stage in towards_descent),
        replace(relaxation, applies=lambda *task: not _suits_descent(*task)),
    ]


def _suits_homotopy(problem: Problem, classes: tuple[int, ...]) -> bool:
    return _has_many_paths(problem, classes) or not _suits_descent(problem, classes)


def _has_many_paths(problem: Problem, classes: tuple[int, ...]) -> bool:
    count = sum(problem.rows[k].stop - problem.rows[k].start for k in classes)
    return problem.has_newton_steps and count > _FEW_PATHS and not problem.model.is_extended


def _suits_descent(problem: Problem, classes: tuple[int, ...]) -> bool:
    return len(classes) < 3 or not problem.has_newton_steps


def _approach(steps: int, near: float, run: Run) -> Move:
    """Gradient steps with momentum, where the gap is above `near`. They do not suit the logarithms of a choice."""
    state = run.at.state.copy()
    if (far := np.flatnonzero(run.at.gap > near)).size and not run.problem.model.is_extended:
        part = run.take(far)
        state[:, far] = heavy_ball(part.problem, part.at, run.classes, steps)
    return Move(run.evaluate(state))


def _homotopy_step(run: Run) -> Move:
    """Each attempt starts further from the flows in hand, and ends in a few Newton steps."""
    trial = run.problem.homotopy_trial(run.at.state, run.classes, _SPREADS[run.iteration])
    best, after = run.evaluate(run.at.state.copy()), run.evaluate(np.where(np.isnan(trial), run.at.state, trial))
    for _ in range(6):
        after = run.evaluate(run.problem.newton_trial(after, run.classes, "plain"))
        better = np.flatnonzero((after.gap < best.gap) & (best.gap > run.tolerance))
        best.put(better, after.take(better))
        if (best.gap <= run.tolerance).all():
            break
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
