"""Newton steps as trials, accepted only where the gap falls well below the least seen so far.

A method keeps its guarantee under this rule. Either trials are accepted without end, and the gap falls to zero
geometrically, or from some iteration on the method runs undisturbed.
"""

import numpy as np

from mmeq.model.arrays import Bools
from mmeq.model.problem import Evaluation
from mmeq.solvers.run import Move, Run, Stage, Step

REQUIRED_FALL = 0.95


def newton_stages(fallback: Step, most_iterations: int | None = None) -> list[Stage]:
    """Trials, and `fallback` where one is rejected.

    The first stage only saves time: it sets rejected lanes aside, so that those of all batches fall back together.
    """
    return [
        Stage(_trial_alone, slopes=True, may_stall=False),
        Stage(lambda run: trial_or(fallback, run), slopes=True, most_iterations=most_iterations),
    ]


def _trial_alone(run: Run) -> Move:
    trial = run.problem.newton_trial(run.at, run.classes)
    if trial is None:
        return Move(run.at, np.ones(run.problem.lanes, dtype=bool))
    after = run.evaluate(trial)
    return Move(after, ~(after.gap <= REQUIRED_FALL * run.at.gap))


def trial_or(fallback: Step, run: Run) -> Move:
    trial = run.problem.newton_trial(run.at, run.classes)
    if trial is None:
        return fallback(run)
    after = run.evaluate(trial)
    return fall_back(fallback, run, after, ~beats_record(run, after))


def beats_record(run: Run, after: Evaluation) -> Bools:
    record = run.recall("least gap")
    np.fmin(record, run.at.gap, out=record)
    return after.gap <= REQUIRED_FALL * record


def fall_back(fallback: Step, run: Run, after: Evaluation, rejected: Bools) -> Move:
    """`after`, but the step of `fallback` in the rejected lanes."""
    lanes = np.flatnonzero(rejected)
    if not lanes.size:
        return Move(after)
    part = run.take(lanes)
    move = fallback(part)
    run.absorb(lanes, part)
    after.put(lanes, move.to)
    if move.stuck is None:
        return Move(after)
    stuck = np.zeros(rejected.size, dtype=bool)
    stuck[lanes] = move.stuck
    return Move(after, stuck)
