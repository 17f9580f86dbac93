"""Mixed and decomposed descent (Wynter 2001, section 5 and remark 5.5), for any number of classes.

Both descend on the gap of the outermost class, and solve the classes within it by the same method. They differ
at the innermost class: mixed descent solves it as a convex programme, and decomposed descent by gap descent too,
which allows asymmetric effects between its links.
"""

from dataclasses import replace
from functools import partial

from mmeq.model import Floats, Problem
from mmeq.solvers.gap_descent import gap_descent_step
from mmeq.solvers.loop import iterate
from mmeq.solvers.newton_trials import NEWTON_TRIALS, trial_or
from mmeq.solvers.response import class_equilibrium_step
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings

_INNER_ITERATIONS = 100


def descent(settings: SolverSettings) -> list[Stage]:
    if settings.newton_trials:
        return [NEWTON_TRIALS, Stage(partial(trial_or, _step), slopes=True)]
    return [Stage(_step)]


def _step(run: Run) -> Move:
    inner = run.classes[:-1]
    if not inner and run.settings.method != "decomposed-descent":
        return class_equilibrium_step(run)
    settings = replace(run.settings, max_iterations=_INNER_ITERATIONS, step_tolerance=None, line_search="armijo")

    def solve_inner(problem: Problem, state: Floats, tolerance: Floats) -> Floats:
        return iterate(descent(settings), problem, state, inner, settings, tolerance).state if inner else state

    return gap_descent_step(run, solve_inner)
