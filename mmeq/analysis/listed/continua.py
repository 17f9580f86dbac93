"""Polishing, and the two tests for a continuum that build on it: stepping off an equilibrium, and walking along."""

import numpy as np

from mmeq.analysis.distinct import distance
from mmeq.model.arrays import Bools, Floats
from mmeq.model.listed.problem import ListedProblem
from mmeq.solvers.loop import iterate
from mmeq.solvers.newton import newton
from mmeq.solvers.newton_trials import beats_record
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings

_POLISH = SolverSettings(tolerance=3e-16, max_iterations=40)
_RESCUE = SolverSettings(tolerance=1e-13, max_iterations=40)
_POLISHED = 1e-13
_NO_EQUILIBRIUM = 1e-9
_PROBES = 8
_PROBE_STEP = 0.02
_WALK_STEP = 0.02
_MOST_WALK_STEPS = 200


def polish(problem: ListedProblem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """Newton steps down to rounding. The gap is NaN where flows that met a loose tolerance lead to no equilibrium."""
    if (gap <= _POLISH.tolerance).all():
        return state, gap
    stage = Stage(_improving_step, slopes=True, may_stall=False)
    solution = iterate([stage], problem, state, problem.classes, _POLISH)
    state, gap = solution.state, solution.gap
    if (lanes := np.flatnonzero(gap > _NO_EQUILIBRIUM)).size:
        solution = iterate(newton(_RESCUE), problem.take(lanes), state[:, lanes], problem.classes, _RESCUE)
        state[:, lanes], gap[lanes] = solution.state, np.where(solution.gap <= _NO_EQUILIBRIUM, solution.gap, np.nan)
    return state, gap


def _improving_step(run: Run) -> Move:
    trial = run.problem.newton_trial(run.at, run.classes, downhill=False)
    assert trial is not None
    after = run.evaluate(trial)
    return Move(after, ~beats_record(run, after))


def _nearest_equilibrium(problem: ListedProblem, state: Floats) -> tuple[Floats, Bools]:
    state, gap = polish(problem, state, np.ones(problem.lanes))
    return state, gap <= _POLISHED


def on_continuum(problem: ListedProblem, state: Floats, tied: Bools) -> Bools:
    """Shift some flow among the tied paths and polish. An isolated equilibrium draws it all back."""
    lanes = np.repeat(np.arange(problem.lanes), _PROBES)
    part, base = problem.take(lanes), state[:, lanes]
    draws = np.random.default_rng(0).random((len(state), _PROBES // 2))
    score = np.tile(np.hstack([draws, 1 - draws]), problem.lanes) + tied[:, lanes]
    corner = np.concatenate([part.cheapest(k, -score[rows]) for k, rows in enumerate(part.rows)])
    probe = base + _PROBE_STEP * (corner - base)
    found, valid = _nearest_equilibrium(part, probe)
    apart = distance(part, found, base)
    valid &= (apart > 0.05 * distance(part, probe, base)) & (apart > 1e-6) & (apart < 10 * _PROBE_STEP)
    # It may have been drawn to another isolated equilibrium nearby; then there is none in between.
    between, also_valid = _nearest_equilibrium(part, base + 0.382 * (found - base))
    valid &= also_valid & (np.abs(distance(part, between, base) - 0.382 * apart) < 0.1 * apart)
    return valid.reshape(-1, _PROBES).any(axis=1)


def walk(problem: ListedProblem, start: Floats, end: Floats) -> Bools:
    """Whether short steps towards `end`, each polished back to an equilibrium, arrive there."""
    arrived = np.zeros(problem.lanes, dtype=bool)
    lanes, left = np.arange(problem.lanes), distance(problem, start, end)
    for _ in range(_MOST_WALK_STEPS):
        if not lanes.size:
            break
        step = np.minimum(_WALK_STEP, 0.5 * left)
        aim = start + (end - start) * (step / left)
        start, valid = _nearest_equilibrium(problem, aim)
        before, left = left, distance(problem, start, end)
        valid &= (distance(problem, start, aim) <= step) & (left < before - 0.05 * step) & (left > before - 1.9 * step)
        arrived[lanes] = valid & (left < 1e-4)
        going = np.flatnonzero(valid & ~arrived[lanes])
        problem, lanes, left, start, end = (
            problem.take(going),
            lanes[going],
            left[going],
            start[:, going],
            end[:, going],
        )
    return arrived
