"""The projection method (Dafermos 1980): x <- proj_G(x - G^-1 t(x)), for all classes at once.

A scaled G starts at twice the costs' own slopes and doubles whenever a step undoes the one before.
"""

import numpy as np

from mmeq.model import dot
from mmeq.solvers.metric import full_metric, project_all
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings


def projection(settings: SolverSettings) -> list[Stage]:
    return [Stage(_step, may_cycle=settings.metric != "scaled")]


def _step(run: Run) -> Move:
    metric = full_metric(run)
    if run.settings.metric != "scaled":
        return Move(run.evaluate(project_all(run, run.at.costs, metric)))
    scale, last = run.recall("scale"), run.recall("last step", len(metric))
    scale[np.isnan(scale)] = 2.0
    state = project_all(run, run.at.costs, scale * metric)
    step = state - run.at.state
    scale[dot(step, last) < -0.5 * dot(last, last)] *= 2
    last[:] = step
    return Move(run.evaluate(state))
