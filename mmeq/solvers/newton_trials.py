"""Newton steps as trials, accepted only where the gap falls well below the least seen so far.

A method keeps its guarantee under this rule. Either trials are accepted without end, and the gap falls to zero
geometrically, or from some iteration on the method runs undisturbed. Nor does it matter where the first two lead, so
far from an equilibrium those need only valid costs: there the gap often rises on the way to a quick convergence.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mmeq.model import Bools, Evaluation
from mmeq.solvers.run import Move, Run, Stage, Step

REQUIRED_FALL = 0.95
_FREE_TRIALS, _FAR = 2, 1e-3


def _trial_alone(free_trials: int, run: Run) -> Move:
    if not run.problem.has_newton_steps:
        return Move(run.at, np.ones(run.problem.cases, dtype=bool))
    after = run.evaluate(run.problem.newton_trial(run.at, run.classes, "downhill"))
    accepted = after.gap <= REQUIRED_FALL * run.at.gap
    if run.iteration < free_trials:
        accepted |= (run.at.gap > _FAR) & (after.gap <= 1)
    return Move(after, ~accepted)


# This stage only saves time: it sets rejected cases aside, so that those of all batches fall back together.
NEWTON_TRIALS = Stage(partial(_trial_alone, _FREE_TRIALS), slopes=True, may_stall=False, only_trials=True)
# After gradient steps a free trial would undo their work, and land where rounding decides.
FALLING_TRIALS = replace(NEWTON_TRIALS, step=partial(_trial_alone, 0))


def trial_or(fallback: Step, run: Run, any_valid: bool = False) -> Move:
    if not run.problem.has_newton_steps:
        return fallback(run)
    after = run.evaluate(run.problem.newton_trial(run.at, run.classes, "pivoting"))
    return fall_back(fallback, run, after, np.isnan(after.gap) if any_valid else ~beats_record(run, after))


def beats_record(run: Run, after: Evaluation) -> Bools:
    record = run.recall("least gap")
    np.fmin(record, run.at.gap, out=record)
    return after.gap <= REQUIRED_FALL * record


def fall_back(fallback: Step, run: Run, after: Evaluation, rejected: Bools) -> Move:
    """`after`, but the step of `fallback` in the rejected cases."""
    cases = np.flatnonzero(rejected)
    if not cases.size:
        return Move(after)
    part = run.take(cases)
    move = fallback(part)
    run.absorb(cases, part)
    after.put(cases, move.to)
    if move.stuck is None:
        return Move(after)
    stuck = np.zeros(rejected.size, dtype=bool)
    stuck[cases] = move.stuck
    return Move(after, stuck)
