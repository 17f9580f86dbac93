"""The extragradient method (Korpelevich 1976): y = proj_G(x - G^-1 t(x)), then x <- proj_G(x - G^-1 t(y)).

A scaled G doubles until the second step stays close to the first, which is Khobotov's (1987) rule in effect.
"""

import numpy as np

from mmeq.model import Bools, Floats, dot
from mmeq.solvers.metric import full_metric, project_all
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings

_ADAPTIVE_STEPS = 30  # after these the shape of G stays as it is
_MOST_DOUBLINGS = 60


def extragradient(settings: SolverSettings) -> list[Stage]:
    return [Stage(_step, may_cycle=settings.metric != "scaled")]


def _step(run: Run) -> Move:
    if run.settings.metric != "scaled":
        return Move(run.evaluate(_double_step(run, full_metric(run))[0]))
    metric, scale = run.recall("metric", len(run.at.state)), run.recall("scale")
    if run.iteration < _ADAPTIVE_STEPS:
        metric[:] = full_metric(run)
    scale[:] = np.where(np.isnan(scale), 2.0, 0.9 * scale)
    state, cases = run.at.state.copy(), np.arange(run.problem.cases)
    for _ in range(_MOST_DOUBLINGS):
        state[:, cases], close = _double_step(run.take(cases), (scale * metric)[:, cases])
        cases = cases[~close]
        if not cases.size:
            break
        scale[cases] *= 2
    return Move(run.evaluate(state))


def _double_step(run: Run, metric: Floats) -> tuple[Floats, Bools]:
    lookahead = project_all(run, run.at.costs, metric)
    there = run.evaluate(lookahead)
    valid = ~np.isnan(there.gap)
    rows = run.problem.rows
    ahead = {k: run.problem.seen_from(k, own, lookahead[rows[k]], run.flows(k)) for k, own in there.costs.items()}
    state = project_all(run, {k: np.where(valid, costs, 0.0) for k, costs in ahead.items()}, metric)
    first, correction = lookahead - run.at.state, state - lookahead
    return np.where(valid, state, lookahead), valid & (
        dot(metric * correction, correction) <= 0.5 * dot(metric * first, first)
    )
