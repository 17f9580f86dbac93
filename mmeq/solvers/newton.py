"""A semismooth Newton method. It is drawn to saddles as to anything else, so it reaches unstable equilibria too.

It solves min(f, c - u) = 0, Wardrop's conditions on each path's flow f and cost c, with u the least cost of its OD
pair. A step that does not lower the gap is halved once, and then replaced by one of `auto`.
"""

from mmeq.solvers.auto import auto_step
from mmeq.solvers.newton_trials import beats_record, fall_back
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings


def newton(settings: SolverSettings) -> list[Stage]:
    return [Stage(_step, slopes=True)]


def undamped_step(run: Run) -> Move:
    """The bare step, wherever it leads."""
    return Move(run.evaluate(run.problem.newton_trial(run.at, run.classes, "plain")))


def _step(run: Run) -> Move:
    after = undamped_step(run).to
    rejected = ~beats_record(run, after)

    def halve(part: Run) -> Move:
        halfway = part.evaluate(0.5 * (part.at.state + after.state[:, rejected]))
        return fall_back(auto_step, part, halfway, ~beats_record(part, halfway))

    return fall_back(halve, run, after, rejected)
