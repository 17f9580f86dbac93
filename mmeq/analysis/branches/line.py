"""Continuation: carries equilibria along one parameter for as far as they exist."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy.optimize import nnls

from mmeq.analysis.algebra import Equilibria
from mmeq.analysis.branches.scale import Scale
from mmeq.analysis.distinct import SAME
from mmeq.analysis.survey import Survey
from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.problem import Problem

_LONGEST_MOVE = 0.05  # of a class's demand, in one step
_TANGENT_STEP = 1 / 16
_RETURN = 0.1  # of the move: how close the step back must come
_GAP = {True: 1e-13, False: 1e-11}  # by whether paths are listed; a looser one is met just beyond a fold
_TRACE = 1e-13  # of a pair's demand: less on a path is rounding
_ROUNDING = 3e-16
_NEWTON_STEPS = 12
_TRIALS = 8  # steps of different lengths that a listed lane in trouble tries at once


@dataclass
class Journey:
    """A lane for each equilibrium that was followed."""

    arrived: Bools
    # Where it arrived or, if it did not, the last place at which it was found.
    place: Floats
    state: Floats
    # Where it had to take its shortest step, and the length of that, which is infinite if no step failed.
    narrows_place: Floats
    narrows_state: Floats
    narrows: Floats


@dataclass(frozen=True, eq=False)
class Line:
    """The swept parameter in `row` takes the ascending `values`, and the others stay as in `parameters`."""

    survey: Survey
    parameters: Floats
    row: int
    values: Floats
    scale: Scale

    @property
    def listed(self) -> bool:
        return self.survey.model.paths is not None

    @cached_property
    def places(self) -> Floats:
        return self.scale.place(self.values)

    def values_at(self, places: Floats) -> Floats:
        nearest = np.searchsorted(self.places, places).clip(max=self.values.size - 1)
        return np.where(self.places[nearest] == places, self.values[nearest], self.scale.value(places))

    def parameters_at(self, places: Floats) -> Floats:
        parameters = np.repeat(self.parameters[:, None], places.size, axis=1)
        parameters[self.row] = self.values_at(places)
        return parameters

    def problem(self, places: Floats) -> Problem:
        return self.survey.model.problem(self.parameters_at(places))

    def distance(self, first: Floats, second: Floats) -> Floats:
        """The greatest difference in link flow, as a share of the class's greatest demand on the line."""
        if not first.size or not second.size:
            return np.zeros(0)
        return (np.abs(self._ends.link_flows(first - second)).max(axis=1) / self._demand[:, None]).max(axis=0)

    def states(self, places: Floats, flows: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """The states, and their gaps, of equilibria that are known by their (lane, class, link) flows."""
        if not self.listed or not places.size:
            return flows.reshape(places.size, self._ends.rows[-1].stop).T.copy(), gap.astype(float)
        problem = cast(ListedProblem, self.problem(places))
        state = np.zeros((problem.rows[-1].stop, places.size))
        for k, routes in enumerate(problem.routes):
            matrix = np.vstack([routes.incidence, routes.pair_of_path == np.arange(routes.pairs.size)[:, None]])
            totals = np.hstack([flows[:, k], np.broadcast_to(problem.demand[k].T, (places.size, routes.pairs.size))])
            for lane in range(places.size if routes.count else 0):
                state[problem.rows[k], lane] = nnls(matrix, totals[lane], maxiter=50 * routes.count)[0]
        return self._correct(problem, state)

    def equilibria(self, point: Ints, places: Floats, state: Floats) -> Equilibria:
        """States with their gaps."""
        if not point.size:
            return Equilibria(point, state, np.zeros(0))
        problem = self.problem(places)
        return Equilibria(point, state, problem.evaluate(state, problem.classes).gap)

    def follow(self, start: Floats, state: Floats, goal: Floats, shortest: float) -> Journey:
        """Step from `start` to `goal`. A step that fails is cut, until one no longer than `shortest` has failed."""
        place, state, step = start.copy(), state.copy(), goal - start
        journey = Journey(step == 0, place, state, place.copy(), state.copy(), np.full(place.size, np.inf))
        lanes, trials = np.flatnonzero(step), 1
        while lanes.size:
            left = goal[lanes] - place[lanes]
            reaches = np.abs(step[lanes]) >= np.abs(left)
            step[lanes[reaches]] = left[reaches]
            aims = place[lanes, None] + step[lanes, None] * np.arange(1, trials + 1) / trials
            aims[reaches, -1] = goal[lanes[reaches]]
            each = np.repeat(lanes, trials)
            found, good = self._checked_step(place[each], state[:, each], aims.ravel())
            furthest = (good.reshape(-1, trials) * np.arange(1, trials + 1)).max(axis=1)
            moved = np.flatnonzero(furthest)
            taken = moved * trials + furthest[moved] - 1
            place[lanes[moved]], state[:, lanes[moved]] = aims.ravel()[taken], found[:, taken]
            failed = np.where(furthest < trials, np.abs(step[lanes]) / trials, np.inf)
            narrower = lanes[failed < journey.narrows[lanes]]
            journey.narrows_place[narrower], journey.narrows_state[:, narrower] = place[narrower], state[:, narrower]
            journey.narrows[lanes] = np.minimum(journey.narrows[lanes], failed)
            step[lanes] *= np.where(furthest < trials, 1 / max(trials, 2), 1 + trials / 2)
            journey.arrived[lanes] = place[lanes] == goal[lanes]
            lanes, trials = lanes[~journey.arrived[lanes] & (failed > shortest)], _TRIALS if self.listed else 1
        return journey

    def _checked_step(self, start: Floats, state: Floats, end: Floats) -> tuple[Floats, Bools]:
        """A step stays on its branch if it is short and the step back returns. One that jumps to another does not."""
        found, good = np.empty_like(state), np.zeros(start.size, dtype=bool)
        size = self.survey.algebra.lanes_at_once
        for some in (slice(first, first + size) for first in range(0, start.size, size)):
            before, there = state[:, some], self.problem(end[some])
            after, converged = self._step(self.problem(start[some]), before, there)
            move = self.distance(after, before)
            lanes: Ints = np.flatnonzero(converged & (move <= _LONGEST_MOVE))
            found[:, some] = after
            if lanes.size:
                back, converged = self._step(there.take(lanes), after[:, lanes], self.problem(start[some][lanes]))
                returned = self.distance(back, before[:, lanes]) <= _RETURN * move[lanes] + SAME
                good[some][lanes] = converged & returned
        return found, good

    def _step(self, here: Problem, state: Floats, there: Problem) -> tuple[Floats, Bools]:
        """Predict along the tangent, which tells crossing branches apart, and correct. A city just keeps its paths."""
        if isinstance(here, ListedProblem) and isinstance(there, ListedProblem):
            near = ListedProblem.build(
                there.model, here.parameters + _TANGENT_STEP * (there.parameters - here.parameters)
            )
            beside, _ = self._correct(near, near.carry_over(here, state))
            first, second = there.carry_over(here, state), there.carry_over(near, beside)  # so unused paths stay so
            guess = there.nearest_feasible(first + (second - first) / _TANGENT_STEP)
        else:
            guess = there.carry_over(here, state)
        found, gap = self._correct(there, guess)
        return found, gap <= _GAP[self.listed]

    def _correct(self, problem: Problem, guess: Floats) -> tuple[Floats, Floats]:
        if isinstance(problem, ListedProblem):
            return _newton(problem, guess)
        return self.survey.algebra.polish(problem, guess, np.ones(problem.lanes))

    @cached_property
    def _ends(self) -> Problem:
        return self.problem(self.places[[0, self.places.size // 2, -1]])

    @cached_property
    def _demand(self) -> Floats:
        return np.fmax.reduce(self._ends.total_demand, axis=-1, initial=1e-300)


def _newton(problem: ListedProblem, guess: Floats) -> tuple[Floats, Floats]:
    """A few bare steps. Most guesses near a fold must fail, and a safeguard would only lead them to another branch."""
    # A path with any flow counts as used, and the first step would leap to where it is.
    state = np.where(guess < _TRACE * problem.row_demand, 0.0, guess)
    best, least, lanes = state.copy(), np.full(problem.lanes, np.inf), np.arange(problem.lanes)
    for _ in range(_NEWTON_STEPS):
        at = problem.evaluate(state, problem.classes, slopes=True)
        better = at.gap < least[lanes]
        best[:, lanes[better]], least[lanes[better]] = state[:, better], at.gap[better]
        going = np.flatnonzero((at.gap > _ROUNDING) & (better | (least[lanes] > _GAP[True])))
        if not going.size:
            break
        problem, lanes = problem.take(going), lanes[going]
        state = problem.newton_trial(at.take(going), problem.classes, "plain")
    return best, least
