"""Bounds on the flows on each of some parallel links, for each set of its users, from bounds on what they pay."""

import numpy as np

from mmeq.analysis.proofs.intervals import TINY, Interval, joined, linear
from mmeq.analysis.proofs.loads import Loads
from mmeq.analysis.proofs.matrices import product, rough_inverse
from mmeq.analysis.proofs.regions import FeasibleSet
from mmeq.model import Bools, Floats, Ints


class _Link:
    """One link at one point. A set of users is a number with a bit for each class.

    Its *sums* are the flow of each class, then the flows weighted by `common`, and last its own loads. Where classes
    weigh each other almost alike, loads fix the second far more closely than the first.
    """

    def __init__(self, weights: Interval, common: Floats, is_open: Bools, most: Floats, loads: list[Interval]) -> None:
        classes = len(most)
        self._open, self._most, self._loads = is_open, most[:, None], loads
        self._uses = (np.arange(1 << classes)[:, None] >> np.arange(classes) & 1).astype(bool)  # (set, class)
        self.sets = np.flatnonzero((self._uses <= is_open).all(axis=1))
        sums, uses = joined([Interval(np.eye(classes)), Interval(common), weights]), self._uses.T
        self._sums = sums.middle
        self._rounding = _either_way((sums - Interval(self._sums)).magnitude, most)[:, None]
        # For any matrix M, sums = M loads + (sums - M weights) flows. With the inverse, the last term is tiny.
        own = weights[..., None].each(lambda end: np.where(uses[:, None] & uses, end, 0.0))
        inverse = rough_inverse(own.middle + np.eye(classes)[..., None] * ~uses) * (uses[:, None] & uses)
        from_loads = np.einsum("ij,jks->iks", self._sums, inverse)
        rest = sums[..., None].each(lambda end: end * uses) - product(from_loads, own)
        self._from_loads = from_loads.transpose(2, 0, 1).reshape(-1, classes, 1)
        self._error = _either_way(rest.magnitude.transpose(2, 0, 1), most)[..., None]

    def bound(self, lower: Ints, upper: Ints) -> tuple[Interval, Bools]:
        """For costs between these levels: (set, sum, box), and whether each (set, box) may be."""
        classes, uses = len(lower), self._uses[..., None]
        least = np.array([own.lo[level] for own, level in zip(self._loads, lower, strict=True)])
        most = np.array([own.hi[level] for own, level in zip(self._loads, upper, strict=True)])
        least[~self._open] = -np.inf
        payable = (least <= most) & self._open[:, None]
        loads = Interval(np.where(payable, least, 0.0), np.where(payable, most, 0.0))
        sums = linear(self._from_loads, loads).each(lambda end: end.reshape(len(uses), 3 * classes, -1)) + self._error
        flows = Interval(np.fmax(sums.lo[:, :classes], 0.0) * uses, np.fmin(sums.hi[:, :classes], self._most) * uses)
        again = linear(self._sums[..., None], flows.each(lambda end: end.swapaxes(0, 1).reshape(classes, -1)))
        again = (again + self._rounding).each(lambda end: end.reshape(3 * classes, len(uses), -1).swapaxes(0, 1))
        sums = Interval(np.fmax(sums.lo, again.lo), np.fmin(sums.hi, again.hi))
        sums.lo[:, -classes:] = np.fmax(sums.lo[:, -classes:], least)
        sums.hi[:, -classes:] = np.fmin(sums.hi[:, -classes:], np.where(uses, most, np.inf))
        return sums, ~(sums.lo > sums.hi).any(axis=1)


def _either_way(sizes: Floats, most: Floats) -> Interval:
    """Holds any matrix with entries of at most these sizes, times any flows."""
    reach = sizes @ most * (1 + 1e-12) + TINY
    return Interval(-reach, reach)


class ParallelLinks:
    """All links at one point, with the levels at which each class's cost is cut, and all faces."""

    def __init__(self, feasible: FeasibleSet, point: int) -> None:
        problem = feasible.problem
        self.demand = joined([trips[:, point] for trips in feasible.demand])
        most = self.demand.hi
        self.is_open = is_open = np.array([own.incidence.any(axis=1) for own in problem.routes]).T & (most > 0)
        self.loads = loads = Loads(problem.model.costs, problem.parameters[:, point], most)
        self.are_bounded = loads.reach.finite.all()
        # Costs are cut where a cell of some link ends, so that flat and steep stretches of load are cut alike.
        levels = [np.unique(np.append(loads.table[1].hi[is_open[:, k], k], [-np.inf, np.inf])) for k in problem.classes]
        self.level_counts = np.array([own.size for own in levels])
        within = [loads.within(k, own) for k, own in enumerate(levels)]
        common = loads.weights.middle.mean(axis=0)
        self.each = [
            _Link(loads.weights[link], common, own, most, [part[link] for part in within])
            for link, own in enumerate(is_open)
        ]
        weighted = linear(common[..., None], self.demand[:, None])[:, 0] + Interval(-TINY, TINY)
        self.totals = joined([self.demand, weighted])
        users = np.reshape(np.meshgrid(*(link.sets for link in self.each)), (len(is_open), -1))
        self.faces = users[:, np.bitwise_or.reduce(users) == (most > 0) @ (1 << np.arange(len(most)))]  # (link, face)
