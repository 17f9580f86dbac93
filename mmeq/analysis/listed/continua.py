"""Polishing by Newton steps, and the test for a continuum that builds on it."""

import numpy as np

from mmeq.analysis.continua import steps_along
from mmeq.analysis.distance import distance
from mmeq.model import Bools, Floats
from mmeq.model.listed.problem import ListedProblem
from mmeq.solvers import SolverSettings
from mmeq.solvers.loop import iterate
from mmeq.solvers.newton import newton, undamped_step
from mmeq.solvers.newton_trials import beats_record
from mmeq.solvers.run import Move, Run, Stage

_POLISH = SolverSettings(tolerance=3e-16, max_iterations=40)
_RESCUE = SolverSettings(tolerance=1e-13, max_iterations=40)
_NO_EQUILIBRIUM = 1e-9
_LONG_STEP = 1e-6  # of a class's demand
_PROBES = 8


def polish(problem: ListedProblem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """Newton steps down to rounding. The gap is NaN where flows that met a loose tolerance lead to no equilibrium."""
    if (gap <= _POLISH.tolerance).all():
        return state, gap
    stage = Stage(_improving_step, slopes=True, may_stall=False)
    solution = iterate([stage], problem, state, problem.classes, _POLISH)
    state, gap = solution.state, solution.gap
    if (cases := np.flatnonzero(_is_none(problem, state, gap))).size:
        part = problem.take(cases)
        solution = iterate(newton(_RESCUE), part, state[:, cases], problem.classes, _RESCUE)
        state[:, cases] = solution.state
        gap[cases] = np.where(_is_none(part, solution.state, solution.gap), np.nan, solution.gap)
    return state, gap


def _is_none(problem: ListedProblem, state: Floats, gap: Floats) -> Bools:
    """Just beyond a fold the gap is tiny where no equilibrium is left, and a long Newton step gives that away.

    Where rounding alone keeps the gap up, the step is short.
    """
    none = gap > _NO_EQUILIBRIUM
    if (cases := np.flatnonzero(~none & (gap > _RESCUE.tolerance))).size:
        part = problem.take(cases)
        at = part.evaluate(state[:, cases], part.classes, slopes=True)
        none[cases] = distance(part, part.newton_trial(at, part.classes, "plain"), at.state) > _LONG_STEP
    return none


def _improving_step(run: Run) -> Move:
    after = undamped_step(run).to
    return Move(after, ~beats_record(run, after))


def on_continuum(problem: ListedProblem, state: Floats, tied: Bools) -> Bools:
    """Shift some flow among the tied paths and polish. An isolated equilibrium draws it all back."""
    cases = np.repeat(np.arange(problem.cases), _PROBES)
    part, base = problem.take(cases), state[:, cases]
    draws = np.random.default_rng(0).random((len(state), _PROBES // 2))
    score = np.tile(np.hstack([draws, 1 - draws]), problem.cases) + tied[:, cases]
    corner = np.concatenate([part.cheapest(k, -score[rows]) for k, rows in enumerate(part.rows)])
    return np.any(steps_along(polish, part, base, corner).reshape(-1, _PROBES), axis=1)
