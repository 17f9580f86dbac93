"""One step of descent on the regularised gap of the outermost class (Wynter 2001, section 5).

With the inner classes at their equilibrium response and y = proj_G(x - G^-1 t), the gap is
g(x) = t . (x - y) - |x - y|_G^2 / 2, and d = y - x descends on it wherever the nested operator is strongly monotone.
Every trial along d solves the inner classes again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmeq.model import Bools, Floats, Ints, Problem, dot
from mmeq.solvers.metric import chosen_metric
from mmeq.solvers.newton_trials import REQUIRED_FALL
from mmeq.solvers.response import inner_tolerance
from mmeq.solvers.run import Move, Run

SolveInner = Callable[[Problem, Floats, Floats], Floats]  # (problem, state, tolerance) -> state

_ADAPTIVE_STEPS = 60  # after these G stays as it is, as the proof of convergence requires
_ARMIJO_STEPS = (1.0, 0.5, 0.25, *0.25 ** np.arange(2, 16))
_FLAT = 1e-3
_GOLDEN = (np.sqrt(5) - 1) / 2
_GOLDEN_STEPS = 40


@dataclass
class _Point:
    state: Floats
    costs: Floats
    target: Floats  # y
    merit: Floats  # g; infinite where a cost is invalid
    gap: Floats  # the relative gap of the outer class

    def put(self, cases: Ints, other: "_Point", chosen: Bools) -> None:
        for name in ("state", "costs", "target", "merit", "gap"):
            getattr(self, name)[..., cases[chosen]] = getattr(other, name)[..., chosen]


class _Line:
    """The segment from x to y."""

    def __init__(self, run: Run, solve_inner: SolveInner) -> None:
        self._problem, self._k, self._solve_inner = run.problem, run.classes[-1], solve_inner
        self._tolerance = inner_tolerance(run)
        self.adapting = run.iteration < _ADAPTIVE_STEPS
        self.rows = run.problem.rows[self._k]
        state = solve_inner(run.problem, run.at.state, self._tolerance)
        self.metric = _metric(run, self._k, state)
        self.start = self._point(run.problem, state, self.metric)

    def _point(self, problem: Problem, state: Floats, metric: Floats) -> _Point:
        at = problem.evaluate(state, (self._k,))
        target = problem.project(self._k, state[self.rows], at.costs[self._k], metric)
        direction = target - state[self.rows]
        merit = -dot(at.costs[self._k] + 0.5 * metric * direction, direction)
        return _Point(state, at.costs[self._k], target, np.where(np.isnan(at.gap + merit), np.inf, merit), at.gap)

    def at(self, cases: Ints, steps: Floats | float) -> _Point:
        problem = self._problem if cases.size == self._problem.cases else self._problem.take(cases)
        state = self.start.state.take(cases, axis=-1)
        state[self.rows] = (1 - steps) * state[self.rows] + steps * self.start.target.take(cases, axis=-1)
        state = self._solve_inner(problem, state, self._tolerance.take(cases))
        return self._point(problem, state, self.metric.take(cases, axis=-1))

    def secant(self, cases: Ints, point: _Point) -> Floats:
        """The slope of the nested operator from the start to a point, in units of G."""
        moved = (point.state - self.start.state[:, cases])[self.rows]
        return dot(point.costs - self.start.costs[:, cases], moved) / dot(self.metric[:, cases] * moved, moved)

    def copy_of_start(self) -> _Point:
        return _Point(*(values.copy() for values in vars(self.start).values()))


def gap_descent_step(run: Run, solve_inner: SolveInner) -> Move:
    line = _Line(run, solve_inner)
    cases = np.flatnonzero(line.start.gap > run.tolerance)
    record = run.recall("least outer gap")
    np.fmin(record, line.start.gap, out=record)
    end = line.copy_of_start()
    failed = _armijo(line, end, _exact(line, end, cases) if run.settings.line_search == "exact" else cases, record)
    _learn_scale(run, line, end)
    stuck = np.zeros(run.problem.cases, dtype=bool)
    # A case whose inner classes have only just been solved has moved all the same.
    stuck[failed] = (line.start.state == run.at.state).all(axis=0)[failed]
    return Move(run.evaluate(end.state), stuck)


def _armijo(line: _Line, end: _Point, cases: Ints, record: Floats) -> Ints:
    """Shorten the step until g has fallen enough, and return the cases in which it never does."""
    failed, falling = [], np.zeros(cases.size, dtype=int)
    for step in _ARMIJO_STEPS:
        if not cases.size:
            break
        trial = line.at(cases, step)
        # Asking for a fall in step^2 needs no knowledge of the modulus of monotonicity. Near the solution g is
        # lost in rounding before the relative gap is, so a new record of that counts too.
        accepted = trial.merit < line.start.merit[cases] * (1 - 1e-4 * step**2 - 1e-12)
        accepted |= (trial.gap < 1e-6) & (trial.gap <= REQUIRED_FALL * record[cases])
        slope = line.secant(cases, trial)
        if step == 1 and line.adapting:  # along a flat operator g stays level until a path empties
            accepted |= (np.abs(slope) < _FLAT) & np.isfinite(trial.merit)
        end.put(cases, trial, accepted)
        # Where the costs keep falling along d the operator is not monotone, and shorter steps will not help.
        falling = (falling + 1) * (slope < 0)
        hopeless = ~accepted & (falling >= 4)
        failed.append(cases[hopeless])
        cases, falling = cases[~accepted & ~hopeless], falling[~accepted & ~hopeless]
    return np.concatenate([cases, *failed])


def _exact(line: _Line, end: _Point, cases: Ints) -> Ints:
    """Minimise g on the segment by golden sections, and return the cases in which no lower value was found."""
    if not cases.size:
        return cases

    def merit(steps: Floats) -> Floats:
        trial = line.at(cases, steps)
        end.put(cases, trial, trial.merit < end.merit[cases])
        return trial.merit

    # g need not be convex, so a coarse scan chooses the stretch to search.
    scan = np.linspace(0, 1, 9)
    best = np.argmin([line.start.merit[cases], *(merit(np.full(cases.size, step)) for step in scan[1:])], axis=0)
    near, far = scan[np.maximum(best - 1, 0)], scan[np.minimum(best + 1, 8)]
    inside = far + _GOLDEN * (near - far)
    at_inside = merit(inside)
    for _ in range(_GOLDEN_STEPS):
        probe = near + _GOLDEN * (far - near)
        at_probe = merit(probe)
        better = at_probe < at_inside
        near, far = np.where(better, inside, probe), np.where(better, far, near)
        inside, at_inside = np.where(better, probe, inside), np.where(better, at_probe, at_inside)
    return cases[~(end.merit[cases] < line.start.merit[cases] * (1 - 1e-12))]


def _metric(run: Run, k: int, state: Floats) -> Floats:
    fresh = chosen_metric(run, k, state)
    if run.settings.metric != "scaled":
        return fresh
    metric, scale = run.recall("metric", len(fresh)), run.recall("scale")
    scale[np.isnan(scale)] = 1.0
    np.copyto(metric, fresh * scale, where=np.isnan(metric) | (run.iteration < _ADAPTIVE_STEPS))
    return metric


def _learn_scale(run: Run, line: _Line, end: _Point) -> None:
    """The inner response makes the nested operator flatter or steeper than the class's own costs: a secant tells."""
    if run.settings.metric == "scaled":
        ratio = line.secant(np.arange(run.problem.cases), end)
        scale = run.recall("scale")
        scale[:] = np.clip(scale * np.where(ratio > -_FLAT, np.clip(ratio, 1e-2, 1e2), 1.0), 1e-8, 1e4)
