"""The least margin of a level over the feasible set: sample vertices and faces, then minimise locally.

That is the minimum over feasible x of the least eigenvalue of the level's symmetrised Jacobian at x (Wynter 2001,
definitions 3.4 to 3.7). A sample bounds it from above, so it can refute monotonicity and never prove it.
"""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis.design import boundary_design
from mmeq.analysis.equilibria import Equilibria, Level, Margin
from mmeq.analysis.listed.level_operator import level_margin, respond
from mmeq.model import Bools, Floats, Ints
from mmeq.model.linalg import at_once
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.listed.starts import shares_from_cube

_MOST_POLLS = 4  # directions per round of the local search, each tried both ways
_BISECTIONS = 12


@dataclass
class _Samples:
    """Arrays that end in (sample, point)."""

    cube: Floats
    state: Floats
    value: Floats  # infinite where there is no margin

    def pick(self, sample: Ints) -> "_Samples":
        """`sample` is (sample, point) too."""
        cases = sample * self.value.shape[1] + np.arange(self.value.shape[1])
        return _Samples(
            *(part.reshape(*part.shape[:-2], self.value.size).take(cases, axis=-1) for part in self._parts())
        )

    def best(self) -> "_Samples":
        return self.pick(self.value.argmin(axis=0)[None])

    def where(self, chosen: Bools, other: "_Samples") -> "_Samples":
        return _Samples(*(np.where(chosen, *pair) for pair in zip(self._parts(), other._parts(), strict=True)))

    def beside(self, other: "_Samples") -> "_Samples":
        return _Samples(*(np.concatenate(pair, axis=-2) for pair in zip(self._parts(), other._parts(), strict=True)))

    def least(self, other: "_Samples") -> "_Samples":
        return other.where(other.value < self.value, self)

    def _parts(self) -> tuple[Floats, ...]:
        return self.cube, self.state, self.value


class _Landscape:
    """The margin as a function on the unit cube of the classes that do not respond and that matter to it."""

    def __init__(self, problem: ListedProblem, level: Level) -> None:
        self.problem, self.level = problem, level
        self._outer = [k for k in problem.classes if k not in level[0]]
        if not level[0]:
            self._outer = sorted(problem.model.costs.slope_inputs(level[1]))
        self._routes = tuple(problem.routes[k] for k in self._outer)
        rows = np.arange(problem.rows[-1].stop)
        self._rows = np.concatenate([rows[:0], *(rows[problem.rows[k]] for k in self._outer)])
        self.inner_rows = np.setdiff1d(rows, self._rows)
        self.dimensions = sum(len(routes.moves) for routes in self._routes)

    def centre(self) -> Floats:
        cube = np.full((sum(len(routes.moves) for routes in self.problem.routes), self.problem.cases), 0.5)
        return (shares_from_cube(self.problem.routes, cube, even=True) * self.problem.row_demand)[:, None]

    def at(self, cube: Floats, near: Floats) -> _Samples:
        """The inner classes' search for their response begins at the states `near`."""
        count, points = cube.shape[1], self.problem.cases
        cube = np.broadcast_to(cube, (self.dimensions, count, points))
        state = np.empty((len(near), count, points))
        state[self.inner_rows] = near[self.inner_rows]
        shares = shares_from_cube(self._routes, cube.reshape(self.dimensions, count * points))
        state[self._rows] = shares.reshape(len(shares), count, points) * self.problem.row_demand[self._rows, None]
        case_point = np.tile(np.arange(points), count)
        problem = self.problem.take(case_point)
        flat, reached = respond(problem, self.level[0], state.reshape(len(state), count * points))
        value, size = np.empty(case_point.size), min(problem.batch_size, at_once(len(state)))
        for first in range(0, value.size, size):
            batch = slice(first, first + size)
            part = problem if value.size <= size else self.problem.take(case_point[batch])
            value[batch] = level_margin(part, self.level, flat[:, batch])
        value[np.isnan(value) | ~reached] = np.inf
        return _Samples(cube, flat.reshape(state.shape), value.reshape(count, points))


def least_margin(problem: ListedProblem, level: Level, equilibria: Equilibria) -> Margin:
    landscape = _Landscape(problem, level)
    affine, responds = problem.model.costs.affine, bool(level[0])
    design = boundary_design(landscape.dimensions, min(12 * landscape.dimensions, 48 if responds else 96))
    samples = landscape.at(design[..., None], landscape.centre())
    # Several valleys may be almost equally deep, so the search goes on from the best of some distant samples.
    best = samples.pick(_best_apart(design, samples.value, 1 if responds else min(landscape.dimensions + 1, 3)))
    if responds and landscape.dimensions:
        best = best.beside(_in_strips(landscape, samples))
    if not affine and landscape.dimensions:
        best = _minimise(landscape, best, design.shape[1] ** (-1 / landscape.dimensions))
    best = best.best()
    state, sampled = best.state[:, 0], np.isfinite(best.value[0])
    if not affine and equilibria.point.size:
        # At an equilibrium every class is at its response, and an unstable one always has a negative level.
        values = level_margin(problem.take(equilibria.point), level, equilibria.state)
        lower = np.flatnonzero(values < best.value[0, equilibria.point])
        lower = lower[np.lexsort((values[lower], equilibria.point[lower]))]
        points, firsts = np.unique(equilibria.point[lower], return_index=True)
        state[:, points], sampled[points] = equilibria.state[:, lower[firsts]], True
    value = level_margin(problem, level, state, snap=True)
    value = np.where(sampled | np.isposinf(value), value, np.nan)
    return Margin(value, problem.link_flows(state), np.isposinf(value))


def _best_apart(design: Floats, values: Floats, count: int) -> Ints:
    near = np.abs(design[:, None] - design[:, :, None]).max(axis=0, initial=0) < 0.45
    chosen = [values.argmin(axis=0)]
    for _ in range(count - 1):
        values = np.where(near[:, chosen[-1]], np.inf, values)
        chosen.append(values.argmin(axis=0))
    return np.stack(chosen)


def _in_strips(landscape: _Landscape, samples: _Samples) -> _Samples:
    """Bisect where the inner response changes most: it may do so across a strip that no sample hit."""

    def change(first: Floats, second: Floats) -> Floats:
        return np.abs(first[landscape.inner_rows] - second[landscape.inner_rows]).sum(axis=0)

    steepest = change(samples.state[:, 1:], samples.state[:, :-1]).argmax(axis=0)[None]
    left, right = samples.pick(steepest), samples.pick(steepest + 1)
    best, narrowing = left, np.ones(left.value.shape, dtype=bool)
    for _ in range(_BISECTIONS):
        middle = landscape.at(0.5 * (left.cube + right.cube), 0.5 * (left.state + right.state))
        best = best.least(middle).where(narrowing, best)
        before, after = change(left.state, middle.state), change(middle.state, right.state)
        narrowing &= np.minimum(before, after) < 0.1 * (before + after)
        if not narrowing.any():
            break
        left, right = left.where(before >= after, middle), middle.where(before >= after, right)
    return best


def _minimise(landscape: _Landscape, best: _Samples, step: float) -> _Samples:
    """Compass search from each sample, which copes with the jumps of a nested margin."""
    dimensions, random = landscape.dimensions, np.random.default_rng(0)
    rounds, shrink = (12, 0.5) if dimensions == 1 else (14, 0.6) if dimensions <= _MOST_POLLS else (20, 0.85)
    for done, length in enumerate(_step_lengths(step, shrink, rounds, dimensions)):
        if done == rounds // 2 + 1:
            best = best.best()
        if dimensions <= _MOST_POLLS:
            polls = np.eye(dimensions)
        else:
            polls = random.choice([-1.0, 0.0, 1.0], p=[0.15, 0.7, 0.15], size=(dimensions, _MOST_POLLS))
        moves = length * np.hstack([polls, -polls])
        count, tries = len(best.value), moves.shape[1]
        cube = np.clip(best.cube[:, None] + moves[..., None, None], 0, 1).reshape(dimensions, tries * count, -1)
        polled = landscape.at(cube, np.tile(best.state, (1, tries, 1)))
        chosen = polled.value.reshape(tries, count, -1).argmin(axis=0)
        best = best.least(polled.pick(chosen * count + np.arange(count)[:, None]))
    return best


def _step_lengths(step: float, shrink: float, rounds: int, dimensions: int) -> list[float]:
    """Shrinking steps. Two of full length try the faces, where a margin may dip too sharply to be felt from inside."""
    lengths = [step * shrink**done for done in range(1, rounds + 1)]
    return lengths if dimensions == 1 else [1.0, *lengths[: rounds // 2], 1.0, *lengths[rounds // 2 :]]
