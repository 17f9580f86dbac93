"""The system optimum: the flows with the least travel cost, and how much dearer the equilibria are.

It is the cheapest equilibrium of the same classes without tolls, all routed for the system. That is the optimum for
certain if their total cost is convex, or if all its stationary points are known.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mmeq.analysis.backend import Backend
from mmeq.analysis.codes import OptimumEvidence
from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.equilibrium_set import EquilibriumSet
from mmeq.analysis.multistart import explore
from mmeq.analysis.proofs.certificate import certify
from mmeq.analysis.settings import AnalysisSettings
from mmeq.analysis.uniqueness import UniquenessCheck
from mmeq.model import Arrays, Bools, Floats, Model, StartSettings
from mmeq.solvers import SolverSettings

_SOLVER = (SolverSettings(),)
_ROUNDING = 1e-9


class SystemOptimum:
    """`model` is the one that `for_the_system` makes, and `check` runs on it."""

    def __init__(
        self, model: Model, backend: Backend, check: type[UniquenessCheck], settings: AnalysisSettings
    ) -> None:
        self._model, self._backend, self._settings = model, backend, settings
        self._check = check(model, replace(settings, monotonicity=False), (tuple(range(len(model.classes))),))

    @cached_property
    def _starts(self) -> StartSettings:
        return self._model.default_starts({})

    @property
    def effort(self) -> float:
        """Rough microseconds a point."""
        return self._model.count_starts(self._starts) * self._backend.solve_effort + self._check.effort

    def variables(self, parameters: Floats, ranges: Arrays) -> Arrays:
        """`ranges` has the measures' variables, of which `travel_cost` is the first."""
        points = parameters.shape[-1]
        convex = certify(self._model, parameters, np.ones(points, dtype=bool), self._settings.proof_budget).unweighted
        flows = np.full((points, len(self._model.classes), self._model.costs.link_count), np.nan)
        least, proven = np.full(points, np.nan), convex.copy()
        count = self._model.count_starts(self._starts)
        size = max(self._backend.cases_at_once // count, 1)
        for chosen, numbers in ((convex, range(1)), (None, range(count))):
            wanted = np.flatnonzero(np.isnan(least) if chosen is None else chosen)
            for some in (wanted[first : first + size] for first in range(0, wanted.size, size)):
                found, flows_found, totals, complete = self._solve(parameters[:, some], numbers, chosen is None)
                order = np.lexsort((totals, found))
                best = order[np.unique(found[order], return_index=True)[1]]
                least[some[found[best]]], flows[some[found[best]]] = totals[best], flows_found[best]
                proven[some] |= complete
        # An equilibrium is feasible too, and where marginal costs are invalid or jump it may be the best that is known.
        low, high = ranges["measure_min"][:, 0], ranges["measure_max"][:, 0]
        proven &= ~np.isnan(least) & ~(low < least * (1 - _ROUNDING))
        beaten = low < least
        least[beaten], flows[beaten] = low[beaten], ranges["measure_min_flow"][beaten, 0]
        evidence = np.select([proven, ~np.isnan(least)], [OptimumEvidence.PROVEN, OptimumEvidence.SEARCHED], -1)
        return {
            "optimal_flow": flows,
            "optimal_travel_cost": least,
            "optimum_evidence": evidence,
            "price_of_anarchy_min": np.where(low == least, 1.0, low / least),
            "price_of_anarchy_max": np.where(high == least, 1.0, high / least),
        }

    def _solve(self, parameters: Floats, numbers: range, thorough: bool) -> tuple[np.ndarray, Floats, Floats, Bools]:
        """The points, flows and travel costs of the stationary points found, and where those are all that exist."""
        problem = self._model.problem(parameters)
        found = explore(self._backend, problem, self._starts, numbers, _SOLVER, 1, False).found
        ends, complete = Equilibria(found["point"], found["state"], found["gap"]), np.zeros(problem.cases, dtype=bool)
        if thorough and self._model.is_batched:
            known = EquilibriumSet(self._backend, problem, ends)
            self._check.run(known)
            ends, complete = known.equilibria, known.proven & (not self._model.costs.may_jump)
        if not ends.point.size:
            return ends.point, np.zeros((0, len(problem.rows), self._model.costs.link_count)), ends.gap, complete
        part = problem.take(ends.point)
        flows = part.link_flows(ends.state)
        return ends.point, np.moveaxis(flows, -1, 0), (flows * part.paid_costs(ends.state)).sum(axis=(0, 1)), complete
