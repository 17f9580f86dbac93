"""Strings the equilibria that were found at the points of a line into branches."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mmeq.analysis.branches.line import Journey, Line
from mmeq.analysis.distinct import sort_out
from mmeq.analysis.equilibria import Equilibria
from mmeq.model import Bools, Floats, Ints

MEETING = 3e-3  # of a class's demand: branches that come this close at an end are taken to meet there
UP, DOWN = 1, -1
_UNSEEN_IN_A_CITY = 1  # the points through which a branch is followed without being found there again


class Node(NamedTuple):
    point: int
    state: Floats
    stored: int = -1  # its position among the stored equilibria; -1 if only continuation found it


class End(NamedTuple):
    place: float
    state: Floats


@dataclass
class Branch:
    nodes: list[Node]  # ascending
    ends: dict[int, End] = field(default_factory=dict)  # by direction, where it ceases to exist


@dataclass
class _Trail:
    """What became of a stored equilibrium that was followed in one direction."""

    source: int
    passed: list[Node] = field(default_factory=list)
    target: int | None = None  # the stored equilibrium at which it arrived
    end: End | None = None
    narrows: float = np.inf
    narrows_end: End | None = None

    def extend(self, journey: Journey, case: int, point: int, target: int) -> None:
        if self.narrows_end is None or journey.narrows[case] < self.narrows:
            self.narrows = journey.narrows[case]
            self.narrows_end = End(journey.narrows_place[case], journey.narrows_state[:, case])
        self.end = None if journey.arrived[case] else End(journey.place[case], journey.state[:, case])
        if target >= 0:
            self.target = target
        elif journey.arrived[case]:
            self.passed.append(Node(point, journey.state[:, case]))


class Tracker:
    """`stored` counts its points along the line, and `points` are those of the line that the sweep has finished."""

    def __init__(self, line: Line, points: Ints, stored: Equilibria, degenerate: Bools, shortest: float) -> None:
        self._line, self._points, self._stored, self._shortest = line, points, stored, shortest
        self._degenerate = degenerate
        # Where a point of the grid falls just on a change, branches run together. They are followed through it.
        beside = np.isin(stored.point, np.concatenate([stored.point[degenerate] + step for step in (UP, DOWN)]))
        self._lone = degenerate & ~beside

    def branches(self) -> tuple[list[Branch], Ints]:
        """The branches, in the order of their first stored equilibria, and the branch of each stored equilibrium."""
        trails: dict[tuple[int, int], _Trail] = {}  # by stored equilibrium and direction
        regular = np.flatnonzero(~self._lone).tolist()
        for direction in (UP, DOWN):
            sources = np.array([source for source in regular if (source, direction) not in trails], dtype=int)
            for trail in sorted(self._march(sources, direction), key=lambda trail: -trail.narrows):
                self._accept(trails, trail, direction)
        branches = [self._string(trails, first) for first in regular if trails[first, DOWN].target is None]
        labels = np.full(self._stored.point.size, -1)
        for label, branch in enumerate(branches):
            labels[[node.stored for node in branch.nodes if node.stored >= 0]] = label
        for lone in np.flatnonzero(self._lone).tolist():
            labels[lone] = self._adopt(branches, self._node(lone))
        if (labels < 0).any():  # no branch meets these, so they have branches of their own
            self._lone &= labels >= 0
            return self.branches()
        return branches, labels

    def _node(self, stored: int) -> Node:
        return Node(int(self._stored.point[stored]), self._stored.state[:, stored], stored)

    def _march(self, sources: Ints, direction: int) -> list[_Trail]:
        """Follow each from point to point until it is a stored equilibrium again, ends, or leaves the line."""
        line, trails = self._line, [_Trail(source) for source in sources.tolist()]
        cases, point, state = np.arange(sources.size), self._stored.point[sources], self._stored.state[:, sources]
        start = line.places[point]
        for _ in range(self._points.size if line.continuation.is_exhaustive else 1 + _UNSEEN_IN_A_CITY):
            rank = np.searchsorted(self._points, point) + direction
            going = np.flatnonzero((rank >= 0) & (rank < self._points.size))
            if not going.size:
                break
            cases, start, state, point = cases[going], start[going], state[:, going], self._points[rank[going]]
            journey = line.follow(start, state, line.places[point], self._shortest)
            targets = self._recognise(point, journey.state, journey.arrived)
            for i, case in enumerate(cases):
                trails[case].extend(journey, i, int(point[i]), int(targets[i]))
            # A degenerate point is no place to set out from, and a branch may go on beyond it without reaching it.
            leaps = np.isin(point, self._stored.point[self._lone])
            start, state = np.where(leaps, start, journey.place), np.where(leaps, state, journey.state)
            going = np.flatnonzero((journey.arrived | leaps) & (targets < 0))
            cases, start, state, point = cases[going], start[going], state[:, going], point[going]
        return trails

    def _recognise(self, point: Ints, state: Floats, arrived: Bools) -> Ints:
        """The stored equilibrium that each arrival is, or on whose continuum it lies; -1 for none."""
        targets, cases = np.full(point.size, -1), np.flatnonzero(arrived)
        known = np.flatnonzero(np.isin(self._stored.point, point[cases]) & ~self._lone)
        if not known.size:
            return targets
        arrivals = self._line.equilibria(point[cases], self._line.places[point[cases]], state[:, cases])
        pooled, position = Equilibria.pooled([self._stored.take(known), arrivals])
        points, pooled.point = np.unique(pooled.point, return_inverse=True)
        straight_rounds = 0 if self._degenerate[known].any() else pooled.point.size
        problem = self._line.problem(self._line.places[points])
        labels = sort_out(self._line.analyser.backend, problem, pooled, straight_rounds).labels[position]
        stored_with_label = np.full(labels.size + 1, -1)
        stored_with_label[labels[: known.size]] = known
        targets[cases] = np.where(labels[known.size :] >= 0, stored_with_label[labels[known.size :]], -1)
        return targets

    def _accept(self, trails: dict[tuple[int, int], _Trail], trail: _Trail, direction: int) -> None:
        """Of several that arrive at one equilibrium, the first had the easiest way. The others merged into it."""
        if trail.target is not None:
            rival = trails.get((trail.target, -direction))
            if rival is None or rival.target is None:
                trails[trail.target, -direction] = _Trail(trail.target, trail.passed[::-1], trail.source)
            else:
                assert trail.narrows_end
                limit, places = direction * trail.narrows_end.place, self._line.places
                passed = [node for node in trail.passed if direction * places[node.point] <= limit]
                trail = _Trail(trail.source, passed, end=trail.narrows_end)
        trails[trail.source, direction] = trail

    def _string(self, trails: dict[tuple[int, int], _Trail], first: int) -> Branch:
        below, above = trails[first, DOWN], trails[first, UP]
        nodes = [*below.passed[::-1], self._node(first), *above.passed]
        while above.target is not None:
            nodes.append(self._node(above.target))
            above = trails[above.target, UP]
            nodes += above.passed
        return Branch(nodes, {side: trail.end for side, trail in ((DOWN, below), (UP, above)) if trail.end})

    def _adopt(self, branches: list[Branch], lone: Node) -> int:
        """Give a degenerate equilibrium to the branches that meet it, and return the longest of them, or -1."""
        line, place, meeting = self._line, self._line.places[lone.point], []
        for label, branch in enumerate(branches):
            points = [node.point for node in branch.nodes]
            position = bisect_left(points, lone.point)
            if lone.point in points:
                state = branch.nodes[position].state
            elif 0 < position < len(points):  # it leapt over the point, where nothing else could have stopped it
                state = lone.state
            elif (end := branch.ends.get(UP if position else DOWN)) and abs(end.place - place) <= 10 * self._shortest:
                state = end.state
            else:
                continue
            if joined(line, place, lone.state, state[:, None])[0]:
                meeting.append((-len(points), label))
                if lone.point not in points:
                    is_there = line.distance(state[:, None], lone.state[:, None])[0] <= MEETING
                    branch.nodes[position:position] = [lone] if is_there else []
        return min(meeting)[1] if meeting else -1


def joined(line: Line, place: float, state: Floats, others: Floats) -> Bools:
    """Whether each of the others meets the state, or the flows between the two are all but equilibria."""
    together = line.distance(state[:, None], others) <= MEETING
    if not others.size:
        return together
    problem = line.problem(np.full(others.shape[-1], place))
    between = (state[:, None] + share * (others - state[:, None]) for share in (0.113, 0.382, 0.791))
    return together | np.all([problem.evaluate(flows, problem.classes).gap <= 1e-7 for flows in between], axis=0)
