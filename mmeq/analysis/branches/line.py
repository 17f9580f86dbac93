"""Continuation: carries equilibria along one parameter for as far as they exist."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmeq.analysis.analyser import Analyser
from mmeq.analysis.backend import Continuation
from mmeq.analysis.branches.scale import Scale
from mmeq.analysis.distance import SAME
from mmeq.analysis.equilibria import Equilibria
from mmeq.model import Bools, Floats, Ints, Problem

_LONGEST_MOVE = 0.05  # of a class's demand, in one step
_NO_JUMP = 10 * SAME
_RETURN = 0.1  # of the move: how close the step back must come


@dataclass
class Journey:
    """A case for each equilibrium that was followed."""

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

    analyser: Analyser
    parameters: Floats
    row: int
    values: Floats
    scale: Scale

    @property
    def continuation(self) -> Continuation:
        return self.analyser.backend.continuation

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
        return self.analyser.model.problem(self.parameters_at(places))

    def distance(self, first: Floats, second: Floats) -> Floats:
        """The greatest difference in link flow, as a share of the class's greatest demand on the line."""
        if not first.size or not second.size:
            return np.zeros(0)
        return (np.abs(self._ends.link_flows(first - second)).max(axis=1) / self._demand[:, None]).max(axis=0)

    def states(self, places: Floats, flows: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """The states, and their gaps, of equilibria that are known by their (case, class, link) flows."""
        if not places.size:
            return np.zeros((self._ends.rows[-1].stop, 0)), np.zeros(0)
        return self.analyser.backend.state_with(self.problem(places), flows, gap)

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
        cases, trials = np.flatnonzero(step), 1
        while cases.size:
            left = goal[cases] - place[cases]
            reaches = np.abs(step[cases]) >= np.abs(left)
            step[cases[reaches]] = left[reaches]
            aims = place[cases, None] + step[cases, None] * np.arange(1, trials + 1) / trials
            aims[reaches, -1] = goal[cases[reaches]]
            each = np.repeat(cases, trials)
            found, good = self._checked_step(place[each], state[:, each], aims.ravel())
            furthest = (good.reshape(-1, trials) * np.arange(1, trials + 1)).max(axis=1)
            moved = np.flatnonzero(furthest)
            taken = moved * trials + furthest[moved] - 1
            place[cases[moved]], state[:, cases[moved]] = aims.ravel()[taken], found[:, taken]
            failed = np.where(furthest < trials, np.abs(step[cases]) / trials, np.inf)
            narrower = cases[failed < journey.narrows[cases]]
            journey.narrows_place[narrower], journey.narrows_state[:, narrower] = place[narrower], state[:, narrower]
            journey.narrows[cases] = np.minimum(journey.narrows[cases], failed)
            step[cases] *= np.where(furthest < trials, 1 / max(trials, 2), 1 + trials / 2)
            journey.arrived[cases] = place[cases] == goal[cases]
            cases, trials = cases[~journey.arrived[cases] & (failed > shortest)], self.continuation.trials
        return journey

    def _checked_step(self, start: Floats, state: Floats, end: Floats) -> tuple[Floats, Bools]:
        """A step stays on its branch if it is short and the step back returns. One that jumps to another does not."""
        found, good = np.empty_like(state), np.zeros(start.size, dtype=bool)
        size = self.analyser.backend.cases_at_once
        for some in (slice(first, first + size) for first in range(0, start.size, size)):
            before, there = state[:, some], self.problem(end[some])
            after, converged = self._step(self.problem(start[some]), before, there)
            move = self.distance(after, before)
            # Where a demand vanishes, the way back is forgotten. So short a move is no jump anyway.
            found[:, some], good[some] = after, converged & (move <= _NO_JUMP) & self._empties(start[some], end[some])
            cases: Ints = np.flatnonzero(converged & (move <= _LONGEST_MOVE) & ~good[some])
            if cases.size:
                back, converged = self._step(there.take(cases), after[:, cases], self.problem(start[some][cases]))
                returned = self.distance(back, before[:, cases]) <= _RETURN * move[cases] + SAME
                good[some][cases] = converged & returned
        return found, good

    def _empties(self, start: Floats, end: Floats) -> Bools:
        """Whether some OD pair loses all its trips."""
        model, empties = self.analyser.model, np.zeros(start.size, dtype=bool)
        for k in range(len(model.classes)):
            before, after = (model.demand(k, self.parameters_at(places)) for places in (start, end))
            empties |= (after < _NO_JUMP * before).any(axis=0)
        return empties

    def _step(self, here: Problem, state: Floats, there: Problem) -> tuple[Floats, Bools]:
        found, gap = self.analyser.backend.continued(here, state, there)
        return found, gap <= self.continuation.gap

    @cached_property
    def _ends(self) -> Problem:
        return self.problem(self.places[[0, self.places.size // 2, -1]])

    @cached_property
    def _demand(self) -> Floats:
        return np.fmax.reduce(self._ends.total_demand, axis=-1, initial=1e-300)
