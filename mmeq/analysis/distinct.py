"""Sorts converged flows into distinct equilibria, for many points at once.

Round by round, the first unsorted flows of each point become a new equilibrium and claim those that are the same:
within `SAME` of it in link flows, or joined to it by equilibria all the way, which makes a continuum.
"""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis.backend import Backend
from mmeq.analysis.continua import are_joined
from mmeq.analysis.distance import SAME, distance, link_shares
from mmeq.analysis.equilibria import Equilibria
from mmeq.model import Bools, Ints, Problem

# Not the midpoint: in a symmetric model that is often a third equilibrium.
_ALONG_THE_LINE = (0.382, 0.113, 0.791)
_ROUNDS_ONE_BY_ONE = 6
_APART = 1e-5  # of the demand: too far for two isolated equilibria to pass as one


@dataclass
class Sorted:
    labels: Ints  # per input, its position in `equilibria`; -1 if polishing showed that it is none
    equilibria: Equilibria
    others: Equilibria  # further members of continua


def first_of_each(point: Ints) -> tuple[Ints, Ints]:
    """Where each run of a sorted array begins, and its length."""
    firsts = np.flatnonzero(np.concatenate([[point.size > 0], point[1:] != point[:-1]]))
    return firsts, np.diff(firsts, append=point.size)


def same_point_pairs(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """All pairs of positions at which the arrays are equal, in the order of `left`. `right` is sorted."""
    begin = np.searchsorted(right, left)
    sizes = np.searchsorted(right, left, side="right") - begin
    within = np.arange(sizes.sum()) + np.repeat(begin + sizes - sizes.cumsum(), sizes)
    return np.repeat(np.arange(left.size), sizes), within


def sort_out(backend: Backend, points: Problem, found: Equilibria, straight_rounds: int = 4) -> Sorted:
    """`points` has a case per point. The costly search for curved continua begins after `straight_rounds`."""
    labels = np.full(found.point.size, -1)
    leaders, others = [found.take(labels[:0])], [found.take(labels[:0])]
    pending, count, may_bend = np.arange(labels.size), 0, _MayBend(backend, labels.size)
    while pending.size:
        if backend.is_batched and len(leaders) == _ROUNDS_ONE_BY_ONE:
            leader, own = _plainly_distinct(backend, points, found)
            labels[pending], count = count + own, count + leader.point.size
            leaders.append(leader)
            pending, found = pending[own < 0], found.take(np.flatnonzero(own < 0))
            continue
        firsts, sizes = first_of_each(found.point)
        leader = found.take(firsts)
        leader.state, leader.gap = backend.polish(points.take(leader.point), leader.state, leader.gap)
        real = ~np.isnan(leader.gap)
        problem, target = points.take(found.point), np.repeat(leader.state, sizes, axis=-1)
        same = distance(problem, found.state, target) <= SAME
        same[firsts] = True
        if not same.all():
            target_gap = np.repeat(leader.gap, sizes)
            cases = np.flatnonzero(~same & ~np.isnan(target_gap))
            member = found.take(cases)
            ends = Equilibria(member.point, target.take(cases, axis=-1), target_gap.take(cases))
            same[cases] = _on_one_line(backend, problem.take(cases), member, ends)
            if len(leaders) > straight_rounds and not same[cases].all():
                if backend.is_batched:  # one batch is cheaper than a few in each round
                    may_bend.at(pending, problem, found)
                own = np.repeat(firsts, sizes)
                curved = np.flatnonzero(~same[cases])
                curved = curved[
                    may_bend.at(pending[own[cases[curved]]], problem.take(cases[curved]), ends.take(curved))
                ]
                curved = curved[may_bend.at(pending[cases[curved]], problem.take(cases[curved]), member.take(curved))]
                if curved.size:
                    states = member.state[:, curved], ends.state[:, curved]
                    same[cases[curved]] = are_joined(backend.polish, problem.take(cases[curved]), *states)
            others.append(member.take(np.flatnonzero(same[cases])))
        claimed = np.repeat(np.where(real, count + np.cumsum(real) - 1, -1), sizes)
        labels[pending] = claimed
        leaders.append(leader.take(np.flatnonzero(real)))
        count += int(real.sum())
        left = np.flatnonzero(~same)
        pending, found = pending.take(left), found.take(left)
    equilibria, position = Equilibria.pooled(leaders)
    return Sorted(np.append(position, -1).take(labels), equilibria, Equilibria.pooled(others)[0])


def _plainly_distinct(backend: Backend, points: Problem, found: Equilibria) -> tuple[Equilibria, Ints]:
    """All at once, the isolated equilibria that lie clear of all others; and each input's place among them, or -1."""
    problem = points.take(found.point)
    found = Equilibria(found.point, *backend.polish(problem, found.state, found.gap))
    shares = link_shares(problem, found.state).reshape(-1, problem.cases)
    weights = np.random.default_rng(0).uniform(-1, 1, len(shares))
    key = weights @ shares / np.linalg.norm(weights)  # flows that are close have keys that are
    order = np.lexsort((key, found.point))
    begins = np.append(True, (np.diff(found.point[order]) > 0) | (np.diff(key[order]) > _APART))
    first = np.empty(order.size, dtype=int)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(begins))[np.cumsum(begins) - 1]
    doubtful = np.isnan(found.gap) | ~(distance(problem, found.state, found.state[:, first]) <= SAME)
    if (clear := np.setdiff1d(first, first[doubtful])).size:
        clear = clear[~backend.may_bend(problem.take(clear), found.state[:, clear])]
    return found.take(clear), np.where(np.isin(first, clear), np.searchsorted(clear, first), -1)


class _MayBend:
    """Asks the backend about each of the flows once, however many pairs they are part of."""

    def __init__(self, backend: Backend, count: int) -> None:
        self._backend, self._answers = backend, np.full(count, -1, dtype=np.int8)

    def at(self, numbers: Ints, problem: Problem, found: Equilibria) -> Bools:
        first = np.unique(numbers, return_index=True)[1]
        if (new := first[self._answers[numbers[first]] < 0]).size:
            self._answers[numbers[new]] = self._backend.may_bend(problem.take(new), found.state[:, new])
        return self._answers[numbers] > 0


def _on_one_line(backend: Backend, problem: Problem, members: Equilibria, ends: Equilibria) -> Bools:
    """Polishes, in place, the members that may belong with their end, and tells which do."""
    connected = np.zeros(problem.cases, dtype=bool)
    cases = np.flatnonzero(_on_line(backend, problem, members, ends, _ALONG_THE_LINE[0]))
    if cases.size:
        part = problem.take(cases)
        members.state[:, cases], members.gap[cases] = backend.polish(part, members.state[:, cases], members.gap[cases])
        member, end = members.take(cases), ends.take(cases)
        on_line = np.all([_on_line(backend, part, member, end, share) for share in _ALONG_THE_LINE], axis=0)
        connected[cases] = on_line | (distance(part, member.state, end.state) <= SAME)
    return connected


def _on_line(backend: Backend, problem: Problem, first: Equilibria, second: Equilibria, share: float) -> Bools:
    """Whether flows between two equilibria are as good an equilibrium as those are."""
    if not problem.cases:
        return np.zeros(0, dtype=bool)
    between, bound = (1 - share) * first.state + share * second.state, 4 * np.maximum(first.gap, second.gap) + 4e-15
    return backend.gap_within(problem, between, bound, [first.state, second.state])
