"""The growing list of the distinct equilibria of a batch of points, and what is known about its completeness.

By the Poincaré-Hopf index theorem, the indices of all equilibria sum to 1 if each is regular.
"""

from typing import Generic

import numpy as np

from mmeq.analysis.backend import Backend, Kind
from mmeq.analysis.codes import Evidence, Stability
from mmeq.analysis.distance import share_of_demand
from mmeq.analysis.distinct import sort_out
from mmeq.analysis.equilibria import Classification, Equilibria
from mmeq.analysis.extremes import Extremes
from mmeq.model import Arrays, Bools, Floats, Ints

_LONG = 1e-3  # members of one equilibrium that lie further apart than this, as a share of demand, make it a continuum


class EquilibriumSet(Generic[Kind]):
    def __init__(self, backend: Backend[Kind], problem: Kind, found: Equilibria) -> None:
        self.backend: Backend[Kind] = backend
        self.problem: Kind = problem
        self.ranges = Extremes(problem)
        self.equilibria = found
        self.labels: Ints = np.arange(found.point.size)  # where each of `found` is now in `equilibria`, or -1
        # Proven: there is no more than one, where a continuum counts once; and those in the list are all there are.
        self.at_most_one, self.enumerated = np.zeros((2, problem.cases), dtype=bool)
        self.columns: Arrays = {}  # further variables, with the equilibria along their last axis
        self._classification: Classification | None = None
        self._spread_out = np.zeros(found.point.size, dtype=bool)
        self.add(found.take(self.labels[:0]))

    @property
    def counts(self) -> Ints:
        return np.bincount(self.equilibria.point, minlength=self.problem.cases)

    @property
    def proven(self) -> Bools:
        return self.enumerated | (self.at_most_one & (self.counts == 1))

    def extend(self, *parts: Equilibria) -> None:
        if any(part.point.size for part in parts):
            self.add(Equilibria.pooled(list(parts))[0])

    def add(self, found: Equilibria, straight_rounds: int = 4) -> None:
        """Take in more converged flows, of which most will be known already."""
        pooled, position = Equilibria.pooled([self.equilibria, found])
        position = position[: self.equilibria.point.size]
        result = sort_out(self.backend, self.problem, pooled, straight_rounds)
        self.ranges.include(result.others)
        spread_out = np.zeros(result.equilibria.point.size + 1, dtype=bool)
        spread_out[result.labels[position[self._spread_out]]] = True
        if result.others.point.size:
            kept = np.flatnonzero(result.labels >= 0)
            leaders = result.equilibria.state[:, result.labels[kept]]
            far = share_of_demand(self.problem.take(pooled.point[kept]), pooled.state[:, kept] - leaders) > _LONG
            spread_out[result.labels[kept[far & (pooled.gap[kept] <= 1e-13)]]] = True
        self._spread_out = spread_out[:-1]
        self.labels = np.append(result.labels[position], -1)[self.labels]
        if not np.array_equal(result.equilibria.state, self.equilibria.state):
            self._classification = None
        self.equilibria = result.equilibria

    @property
    def classification(self) -> Classification:
        if self._classification is None:
            equilibria = self.equilibria
            if equilibria.point.size:
                self._classification = self.backend.classify(self.problem.take(equilibria.point), equilibria.state)
            else:
                self._classification = Classification(equilibria.point, np.zeros(0, dtype=bool), equilibria.point)
        found, spread_out = self._classification, self._spread_out
        stability = np.where(
            spread_out & (found.stability == Stability.STABLE), Stability.NEUTRAL_OR_UNDECIDED, found.stability
        )
        return Classification(stability, found.isolated & ~spread_out, found.index * ~spread_out)

    def join_continua(self) -> None:
        """Merge the pieces of a continuum that bends."""
        if (self.per_point(~self.classification.isolated) > 1).any():
            self.add(self.equilibria.take(self.labels[:0]), straight_rounds=0)

    def per_point(self, values: Floats | Ints | Bools) -> Floats:
        return np.bincount(self.equilibria.point, weights=values, minlength=self.problem.cases).astype(float)

    @property
    def incomplete(self) -> Bools:
        """Where an equilibrium must be missing: over all of them, if all are regular, the indices sum to 1."""
        index = self.classification.index
        if self.problem.model.costs.may_jump:  # the index theorem, like existence itself, needs continuous costs
            return np.zeros(self.problem.cases, dtype=bool)
        return (self.per_point(index == 0) == 0) & (self.per_point(index) != 1)

    @property
    def evidence(self) -> Ints:
        cases = [self.incomplete, self.proven]
        return np.select(cases, [Evidence.KNOWN_INCOMPLETE, Evidence.PROVEN_COMPLETE], Evidence.SEARCHED)
