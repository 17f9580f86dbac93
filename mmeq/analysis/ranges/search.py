"""Searches for the ends of ranges: push an equilibrium by an extra cost, take that away, and solve again.

Plain starts crowd in the middle of a range. Along a continuum, a faint extra cost in proportion to a measure's gradient
leads to the end. To leave an isolated equilibrium takes a strong one, which favours one class against the others. It
follows the gradient, blurred at random, or the trend among the equilibria met so far. Or it acts on a few links only,
towards another equilibrium, and keeps more of what is good elsewhere. Only flows that pass the gap of the study's own
costs set a record.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from mmeq.analysis.backend import Backend
from mmeq.analysis.distance import link_shares
from mmeq.analysis.distinct import first_of_each
from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.ranges.archive import Archive
from mmeq.analysis.ranges.objectives import Objectives
from mmeq.model import Bools, Floats, Flows, Ints, Problem, StartSettings
from mmeq.solvers import SolverSettings, solve

GAP = 1e-10  # that the ends of a range pass

_PUSHED = SolverSettings(tolerance=1e-3, max_iterations=1)
_NUDGED = SolverSettings(tolerance=1e-6, max_iterations=3)
_RELEASED = SolverSettings(tolerance=1e-6, max_iterations=8)
_VERIFIED = SolverSettings(tolerance=1e-12, max_iterations=60)
_NUDGES = (0.1, 0.03, 0.01, 0.003, 0.001)  # the greatest extra cost, as a share of the link's cost
_ROUGH = 4e-6  # how far the leaders move, as a share of their value, only because they are roughly solved
_MOST_FLOW_PUSHES = 256  # in each round; beyond that, several links are pushed at once


class _Push(NamedTuple):
    direction: Literal["gradient", "trend", "few links"]
    strengths: tuple[float, float] = (0.05, 1.0)  # of the greatest extra cost, as a share of the link's cost
    fatigue: float = 0.005  # how soon it turns from the best equilibrium to the next ones
    is_from_new_start: bool = False
    blur: float = 0.56  # of a trend, link by link, as the deviation of a logarithm


class _Round(NamedTuple):
    """Each end gets `least` pushes after each gain, and `most` in all. Both are shares of the backend's number."""

    kinds: tuple[_Push, ...]  # take turns
    least: float
    most: float
    gain: float  # of the leaders, as a share of the range


_GRADIENT, _TREND, _FEW_LINKS = _Push("gradient"), _Push("trend"), _Push("few links", (0.3, 1.0), 0.003)
_ANEW = _Push("trend", is_from_new_start=True)
_FAINT_GRADIENT, _FAINT_TREND = (each._replace(strengths=(0.02, 0.125), fatigue=0.0) for each in (_GRADIENT, _TREND))
_ROUNDS = (
    _Round((_GRADIENT, _ANEW, _TREND, _ANEW, _TREND), 0.25, 0.25, 0.01),
    _Round((_FEW_LINKS, _TREND, _FEW_LINKS, _ANEW._replace(blur=1.2)) * 2 + (_GRADIENT,), 0.45, 1.1, 0.004),
    _Round((_FAINT_GRADIENT, _FAINT_TREND, _FAINT_GRADIENT), 0.1, 0.2, 0.001),  # for the last small switches
)


class RangeSearch:
    """`problem` has a case per point. A point's random numbers, and so its results, do not depend on the others."""

    def __init__(self, backend: Backend, problem: Problem, objectives: Objectives, seed: int) -> None:
        self._backend, self._problem, self._objectives, self._seed = backend, problem, objectives, seed
        self._pushes = 0  # numbers them, for their random draws
        self._archive = Archive(problem, objectives, int(np.clip(backend.range_pushes, 8, backend.archive_size)))

    def run(self, known: Equilibria, on_continuum: Bools) -> tuple[Equilibria, Ints]:
        """Those that set a record, in no order of points, and the (point, objective) positions of the last ones."""
        archive, objectives, points = self._archive, self._objectives, np.arange(self._problem.cases)
        part = self._problem.take(known.point)
        archive.set_records(known, values := objectives.values(part, known.state))
        best = np.unique(archive.holder)
        others = np.setdiff1d(np.arange(known.point.size), best)
        others = others[others - np.searchsorted(known.point, known.point[others]) < self._backend.archive_size // 4]
        cases = np.concatenate([others, best])
        part = part.take(cases)
        self._keep(known.point[cases], part.carry_over(part, Flows(known.state[:, cases])), values[:, cases])
        for objective in objectives.pushed.tolist():
            self._nudge(points[on_continuum], objective, _NUDGES)
        for each in _ROUNDS:
            self._push_measures(points, each)
        self._push_flows(points)
        for objective in objectives.pushed.tolist():
            self._nudge(points[on_continuum], objective, _NUDGES[2:])
        return archive.verified, archive.holder

    def _nudge(self, point: Ints, number: int, strengths: tuple[float, ...]) -> None:
        """Along a continuum. An end that lies between two results is sought by a parabola."""
        for strength in strengths if point.size else ():
            problem, objective = self._problem.take(point), np.full(point.size, number)
            start = self._archive.choose(point, objective, fatigue=0.0)
            costs = _price_level(problem, start.state)
            push = self._objectives.gradient(problem, start.state, objective) / costs
            end = self._try(point, start, strength * costs * _unit(push), _NUDGED)
            first, last = (self._objectives.values(problem, each.state)[number] for each in (start, end))
            slope = self._objectives.gradient(problem, start.state, objective)
            slope = (slope * problem.link_flows(end.state - start.state)).sum(axis=(0, 1))
            share = 0.5 * slope / (first + slope - last)
            if (inner := np.flatnonzero((slope < 0) & (share > 1e-4) & (share < 0.95))).size:
                part, between = problem.take(inner), start.state + share * (end.state - start.state)
                self._try(point[inner], part.carry_over(part, Flows(between[:, inner])))

    def _push_measures(self, points: Ints, plan: _Round) -> None:
        kinds, gain = plan.kinds, plan.gain
        least, most = (math.ceil(share * self._backend.range_pushes) for share in (plan.least, plan.most))
        archive, first = self._archive, self._pushes
        point, objective = (each.ravel() for each in np.meshgrid(points, self._objectives.pushed, indexing="ij"))
        until, mark = np.full(point.size, least), archive.leaders(point, objective)
        at_once = min(self._backend.pushes_at_once, least)
        self._pushes += most + at_once
        for done in range(0, most, at_once):
            if not (going := np.flatnonzero(done < until)).size:
                break
            pushes = [
                self._push(point[going], objective[going], first + i, kinds[i % len(kinds)])
                for i in range(done, done + at_once)
            ]
            starts, extras = zip(*pushes, strict=True)
            paths = [own for start in starts for own in start.paths or ()] or None
            start = Flows(np.hstack([start.state for start in starts]), paths)
            self._try(np.tile(point[going], at_once), start, np.concatenate(extras, axis=-1))
            leaders = archive.leaders(point, objective)
            gained = leaders < mark - np.maximum(gain * archive.widths[point, objective], _ROUGH * np.abs(mark))
            until[gained], mark[gained] = done + least, leaders[gained]

    def _push(self, point: Ints, objective: Ints, number: int, kind: _Push) -> tuple[Flows, Floats]:
        problem, random, archive = self._problem.take(point), np.random.default_rng([self._seed, number]), self._archive
        start = archive.choose(point, objective, kind.fatigue)
        costs = _price_level(problem, start.state)
        noise = random.standard_normal((*costs.shape[:2], 1))
        if kind.direction == "gradient":
            push = self._objectives.gradient(problem, start.state, objective) / costs
            push = np.exp(0.35 * noise) * push / (np.abs(push).mean(axis=1, keepdims=True) + 1e-300)
        elif kind.direction == "trend":
            push = archive.trend(point, objective) * np.exp(kind.blur * noise[:1])
        else:
            way = _between_classes(archive.way_to_another(point, objective, start, random.random() ** 2))
            if (is_alone := ~way.any(axis=(0, 1))).any():  # each class gives way where it has more than its share
                way = np.where(is_alone, -_between_classes(link_shares(problem, start.state)), way)
            push = -np.sign(way) * _some_links((way**2).sum(axis=0), random)
        if kind.is_from_new_start:
            start = problem.starts(StartSettings("random", seed=self._seed + 1), np.full(point.size, number))
        return start, 10 ** random.uniform(*np.log10(kind.strengths)) * costs * _unit(_between_classes(push))

    def _push_flows(self, points: Ints) -> None:
        """A toll or a subsidy on the link itself, first faint and then strong."""
        objectives, random = self._objectives, np.random.default_rng(self._seed)
        for strength in (0.02, 0.3, 0.9) if objectives.of_flows.size else ():
            order = random.permutation(objectives.of_flows)
            for group in np.array_split(order, min(order.size, _MOST_FLOW_PUSHES)):
                is_open = (group % 2 == 1) | (self._archive.records[:, group] > 0)
                if not (point := points[is_open.any(axis=1)]).size:
                    continue
                problem = self._problem.take(point)
                start = self._archive.choose(point, np.full(point.size, group[0]), fatigue=0.015)
                push = sum(objectives.gradient(problem, start.state, np.full(point.size, each)) for each in group)
                extra = strength * _price_level(problem, start.state) * _unit(_between_classes(np.asarray(push)))
                self._try(point, start, extra, _NUDGED if strength < 0.1 else _PUSHED)

    def _try(self, point: Ints, start: Flows, extra: Floats | None = None, pushed: SolverSettings = _PUSHED) -> Flows:
        problem = self._problem.take(point)
        if extra is not None:
            start = self._backend.pushed(problem.with_extra_costs(extra), start, pushed)
        end = solve(problem, start, _RELEASED)
        flows, gap, values = end.flows, end.gap, self._objectives.values(problem, end.state)
        if (cases := np.flatnonzero(self._archive.beats_a_record(point, values) & (gap >= 0))).size:
            end = solve(problem.take(cases), flows.take(cases), _VERIFIED)
            part = problem.take(cases).with_paths(end.paths)
            state, gap[cases] = self._backend.polish(part, end.state, end.gap)
            flows.put(cases, Flows(state, part.paths))
            values[:, cases], passed = self._objectives.values(part, state), cases[gap[cases] <= GAP]
            self._archive.set_records(Equilibria(point, flows.state, gap).take(passed), values[:, passed])
        cases = np.flatnonzero(gap <= 10 * _RELEASED.tolerance)
        self._keep(point[cases], flows.take(cases), values[:, cases])
        return flows

    def _keep(self, point: Ints, flows: Flows, values: Floats) -> None:
        order = np.argsort(point, kind="stable")
        firsts, sizes = first_of_each(point[order])
        for turn in range(sizes.max(initial=0)):
            cases = order[firsts[sizes > turn] + turn]
            self._archive.add(point[cases], flows.take(cases), values[:, cases])


def _price_level(problem: Problem, state: Floats) -> Floats:
    """The link costs, raised a little so that a link which costs nothing can be pushed too."""
    costs = problem.link_costs(state)
    return costs + 0.01 * costs.mean(axis=1, keepdims=True) + 1e-100


def _some_links(weights: Floats, random: np.random.Generator) -> Bools:
    """(link, case): one to eight links, drawn in proportion to their weights. All cases share the random numbers."""
    keys = weights / random.exponential(size=(len(weights), 1))
    return keys >= np.sort(keys, axis=0)[-min(int(random.integers(1, 9)), len(keys))]


def _between_classes(push: Floats) -> Floats:
    """What all classes feel alike only moves the traffic as a whole, which comes back."""
    return push - push.mean(axis=0) if len(push) > 1 else push


def _unit(push: Floats) -> Floats:
    return push / (np.abs(push).max(axis=(0, 1)) + 1e-300)
