"""The matrix G of the methods that project."""

import numpy as np

from mmeq.model import Floats
from mmeq.solvers.run import Run


def chosen_metric(run: Run, k: int, state: Floats) -> Floats:
    """The diagonal of G for class k, as the settings ask for it."""
    if run.settings.metric == "scaled":
        return run.problem.metric(k, state)
    return np.full(run.flows(k).shape, run.settings.metric)


def full_metric(run: Run) -> Floats:
    """The diagonal of G for all classes."""
    return np.concatenate([chosen_metric(run, k, run.at.state) for k in run.problem.classes])


def project_all(run: Run, costs: dict[int, Floats], metric: Floats) -> Floats:
    """proj_G(x - G^-1 costs) for all classes at once."""
    problem = run.problem
    return np.concatenate(
        [problem.project(k, run.flows(k), costs[k], metric[problem.rows[k]]) for k in problem.classes]
    )
