"""The method of successive averages: the flows are the mean of the start and all all-or-nothing flows since.

x <- x + (y - x) / (n + 2) in iteration n, where y has all demand on the paths that are cheapest at x.
"""

import numpy as np

from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings


def msa(settings: SolverSettings) -> list[Stage]:
    return [Stage(_step)]


def _step(run: Run) -> Move:
    cheapest = np.concatenate([run.problem.cheapest(k, run.at.costs[k]) for k in run.problem.classes])
    return Move(run.evaluate(run.at.state + (cheapest - run.at.state) / (run.iteration + 2)))
