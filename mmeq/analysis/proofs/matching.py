"""Compares the enclosures of a proof with the equilibria that are to be reported."""

from functools import cached_property

import numpy as np

from mmeq.analysis.distance import SAME, flow_scale
from mmeq.analysis.distinct import first_of_each, same_point_pairs
from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.proofs.count import Roots
from mmeq.analysis.proofs.intervals import EPSILON, outward
from mmeq.model import Bools, Floats
from mmeq.model.listed.problem import ListedProblem

_NEAR = 10 * SAME  # as a share of the flows: reported flows that are further from an enclosure do not stand for it


class Matching:
    """Each root is matched with the nearest reported equilibrium, if that is near."""

    def __init__(self, problem: ListedProblem, roots: Roots, reported: Equilibria) -> None:
        self._problem, self._roots, self._reported = problem, roots, reported
        root, rival = same_point_pairs(roots.point, reported.point)
        part = problem.take(roots.point[root])
        flows = part.link_flows(reported.state[:, rival])
        # The flows that are stored are the same sums of path flows, but perhaps added in another order.
        stored = outward(flows, flows, (len(reported.state) + 2) * EPSILON)
        error = (roots.flows[..., root] - stored).magnitude
        share = (error / flow_scale(part, roots.state[:, root], reported.state[:, rival])).max(axis=(0, 1))
        nearest = np.lexsort((share, root))[first_of_each(root)[0]]
        nearest = nearest[share[nearest] <= _NEAR]
        self._root, self._match, self._error = root[nearest], rival[nearest], error.max(axis=(0, 1))[nearest]

    def against(self, reported: Equilibria) -> "Matching":
        return self if reported is self._reported else Matching(self._problem, self._roots, reported)

    def missing(self) -> Equilibria:
        """The roots that have no match of their own, as far as they pass the test of any other equilibrium."""
        alone = np.bincount(self._match)[self._match] == 1
        cases = np.setdiff1d(np.arange(self._roots.point.size), self._root[alone])
        point, state = self._roots.point[cases], self._roots.state[:, cases]
        gap = self._problem.take(point).evaluate(state, self._problem.classes).gap
        return Equilibria(point, state, gap).take(np.flatnonzero(gap < 1e-9))

    @cached_property
    def radius(self) -> Floats:
        """Per reported equilibrium, how far at most its link flows are from those of a true one; NaN if unknown."""
        radius, certain = np.full(self._reported.point.size, np.nan), self._roots.certain[self._root]
        np.fmin.at(radius, self._match[certain], self._error[certain])
        return radius

    @cached_property
    def complete(self) -> Bools:
        """Per point, whether the reported equilibria are all the true ones, each once."""
        roots, cases = self._roots, self._problem.cases
        first, second = same_point_pairs(roots.point, roots.point)
        apart = (roots.flows[..., first] - roots.flows[..., second]).nonzero.any(axis=(0, 1))
        complete = roots.exhaustive.copy()
        complete[roots.point[first[(first != second) & ~apart]]] = False
        complete[self._reported.point[np.isnan(self.radius)]] = False
        true, reported = (np.bincount(each.point, minlength=cases) for each in (roots, self._reported))
        return complete & (true == reported)
