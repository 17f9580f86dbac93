"""The two tests for a continuum, which may be curved: stepping off an equilibrium, and walking from one to another."""

from collections.abc import Callable

import numpy as np

from mmeq.analysis.backend import Kind
from mmeq.analysis.distinct import distance
from mmeq.model import Bools, Floats

Polish = Callable[[Kind, Floats, Floats], tuple[Floats, Floats]]  # as Backend.polish

_POLISHED = 1e-13
_PROBE_STEP = 0.02
_WALK_STEP = 0.02
_MOST_WALK_STEPS = 200


def _nearest_equilibrium(polish: Polish[Kind], problem: Kind, state: Floats) -> tuple[Floats, Bools]:
    state, gap = polish(problem, state, np.ones(problem.cases))
    return state, gap <= _POLISHED


def steps_along(polish: Polish[Kind], problem: Kind, base: Floats, corner: Floats) -> Bools:
    """Whether a step from an equilibrium towards `corner` leads along a continuum, or is all drawn back."""
    probe = base + _PROBE_STEP * (corner - base)
    found, valid = _nearest_equilibrium(polish, problem, probe)
    apart = distance(problem, found, base)
    valid &= (apart > 0.05 * distance(problem, probe, base)) & (apart > 1e-6) & (apart < 10 * _PROBE_STEP)
    if not valid.any():
        return valid
    # It may have been drawn to another isolated equilibrium nearby; then there is none in between.
    between, also_valid = _nearest_equilibrium(polish, problem, base + 0.382 * (found - base))
    return valid & also_valid & (np.abs(distance(problem, between, base) - 0.382 * apart) < 0.1 * apart)


def walk(polish: Polish[Kind], problem: Kind, start: Floats, end: Floats) -> Bools:
    """Whether short steps towards `end`, each polished back to an equilibrium, arrive there."""
    arrived = np.zeros(problem.cases, dtype=bool)
    cases, left = np.arange(problem.cases), distance(problem, start, end)
    for _ in range(_MOST_WALK_STEPS):
        if not cases.size:
            break
        step = np.minimum(_WALK_STEP, 0.5 * left)
        aim = start + (end - start) * (step / left)
        start, valid = _nearest_equilibrium(polish, problem, aim)
        before, left = left, distance(problem, start, end)
        valid &= (distance(problem, start, aim) <= step) & (left < before - 0.05 * step) & (left > before - 1.9 * step)
        arrived[cases] = valid & (left < 1e-4)
        going = np.flatnonzero(valid & ~arrived[cases])
        problem, cases, left = problem.take(going), cases[going], left[going]
        start, end = start[:, going], end[:, going]
    return arrived
