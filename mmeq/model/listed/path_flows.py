"""Costs, gaps and projections where the rows of a state are the flows on listed paths."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints, consecutive, dot, least_positive, take_cases
from mmeq.model.formulation import Formulation
from mmeq.model.listed.choice_set import ChoiceSet
from mmeq.model.listed.starts import path_shares
from mmeq.model.problem import Evaluation, Flows, Problem
from mmeq.model.starts import StartSettings
from mmeq.model.tied_paths import TiedPaths


@dataclass(eq=False)
class PathFlowProblem(Problem):
    model: Formulation
    parameters: Floats
    rows: tuple[slice, ...]
    routes: tuple[ChoiceSet, ...]
    demand: tuple[Floats, ...]  # per class (pair, case or 1), in the order of ChoiceSet.pairs; NaN if negative
    frozen: Floats | None = None
    extra: Floats | None = None

    @classmethod
    def build(cls, model: Formulation, routes: tuple[ChoiceSet, ...], parameters: Floats) -> Self:
        parameters = np.ascontiguousarray(parameters, dtype=float)
        rows = tuple(consecutive(own.count for own in routes))
        demands = (model.demand(k, parameters)[class_routes.pairs] for k, class_routes in enumerate(routes))
        return cls(model, parameters, rows, routes, tuple(demands))

    @cached_property
    def total_demand(self) -> Floats:  # type: ignore[override]
        return np.stack(np.broadcast_arrays(*(trips.sum(axis=0) for trips in self.demand)))

    @cached_property
    def least_demand(self) -> Floats:  # type: ignore[override]
        if all(len(trips) <= 1 for trips in self.demand):
            return self.total_demand
        return np.stack(np.broadcast_arrays(*map(least_positive, self.demand)))

    @property
    def row_demand(self) -> Floats:
        """The demand of each row's OD pair, as (row, case or 1)."""
        (cases,) = np.broadcast_shapes(*(trips.shape[-1:] for trips in self.demand))
        classes = zip(self.routes, self.demand, strict=True)
        return np.concatenate([np.broadcast_to(trips, (len(trips), cases))[own.pair_of_path] for own, trips in classes])

    @property
    def plain(self) -> PathFlowProblem:
        """For the homotopy: the same rows, with link costs that are all that they pay. Its gap may mean nothing."""
        return self

    def take(self, cases: Ints) -> Self:
        frozen = None if self.frozen is None else self.frozen.take(cases, axis=-1)
        demand = tuple(take_cases(trips, cases) for trips in self.demand)
        extra = None if self.extra is None else self.extra.take(cases, axis=-1)
        return type(self)(
            self.model, self.parameters.take(cases, axis=-1), self.rows, self.routes, demand, frozen, extra
        )

    def starts(self, settings: StartSettings, numbers: Ints) -> Flows:
        return Flows(path_shares(self.routes, settings, numbers) * self.row_demand)

    def carry_over(self, previous: Self, flows: Flows) -> Flows:
        before = previous.row_demand
        with np.errstate(all="ignore"):
            shares = np.where(before > 0, flows.state / before, np.nan)
        even = [1 / np.bincount(routes.pair_of_path)[routes.pair_of_path] for routes in self.routes]
        return Flows(np.where(np.isfinite(shares), shares, np.concatenate(even)[:, None]) * self.row_demand)

    def class_flows(self, state: Floats) -> list[Floats]:
        return [routes.link_flows(state[rows]) for routes, rows in zip(self.routes, self.rows, strict=True)]

    def link_flows(self, state: Floats) -> Floats:
        return np.stack(self.class_flows(state))

    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        flows = self.class_flows(state)
        link_costs, found_slopes = self.model.costs.evaluate(flows, self.parameters, classes, slopes, self.frozen)
        if self.extra is not None:
            link_costs = [np.maximum(own + self.extra[k], 0.0) for k, own in zip(classes, link_costs, strict=True)]
        costs, worst = {}, None
        for k, class_costs in zip(classes, link_costs, strict=True):
            costs[k], least_total = self.routes[k].excess_costs(class_costs, self.demand[k])
            excess = dot(state[self.rows[k]], costs[k])
            least_total += excess
            gap = self.model.classes[k].condition.gap(excess, least_total)
            if not np.minimum.reduce(class_costs, axis=None, initial=0.0) >= 0:
                gap[~(class_costs.min(axis=0) >= 0)] = np.nan
            worst = gap if worst is None else np.maximum(worst, gap, out=worst)
        assert worst is not None
        return Evaluation(state, costs, worst, found_slopes)

    def free_paths(self, at: Evaluation, classes: tuple[int, ...]) -> dict[int, Bools]:
        """Those that carry flow or are cheapest."""
        return {k: (at.state[self.rows[k]] > 0) | (at.costs[k] == 0) for k in classes}

    def cheapest(self, k: int, costs: Floats) -> Floats:
        routes = self.routes[k]
        return routes.best(-costs) * self.demand[k][routes.pair_of_path]

    def cheapest_paths(self, k: int, costs: Floats) -> Any:
        from scipy.sparse import csc_array  # slow to import

        routes = self.routes[k]
        best = np.flatnonzero(routes.best(-routes.incidence.T @ costs[:, None]))
        return csc_array(routes.incidence[:, best[np.argsort(routes.pairs[routes.pair_of_path[best]])]])

    def metric(self, k: int, state: Floats) -> Floats:
        routes, demand = self.routes[k], self.demand[k] + 1e-100
        (costs,), slopes = self.finite_slopes(self.class_flows(state), (k,))
        curvature = routes.mean_over_paths(np.broadcast_to(np.abs(slopes.get(("local", k, k), 0.0)), costs.shape))
        # One path with an infinite slope must not freeze the rest, nor flat costs make the step infinite.
        steepest = 100 * routes.mean_over_paths(costs) / demand
        flattest = 1e-3 * routes.pair_totals(routes.excess_costs(costs, demand)[0]) / demand
        return (np.maximum(np.minimum(curvature, steepest), flattest) + 1e-100)[routes.pair_of_path]

    def project(self, k: int, flows: Floats, costs: Floats, metric: Floats) -> Floats:
        return self.routes[k].project(flows - costs / metric, self.demand[k])

    def nearest_feasible(self, target: Floats) -> Floats:
        """The state nearest to any path flows of all classes."""
        classes = zip(self.routes, self.rows, self.demand, strict=True)
        return np.concatenate([routes.project(target[rows], demand) for routes, rows, demand in classes])

    def tied_paths(self, state: Floats, tolerance: float) -> list[TiedPaths]:
        from scipy.sparse import csc_array  # slow to import

        found = []
        for routes, costs, trips in zip(self.routes, self.link_costs(state), self.demand, strict=True):
            excess, (links, count) = routes.excess_costs(costs, trips)[0][:, 0], routes.incidence.shape
            tied = np.flatnonzero(excess <= tolerance * (routes.incidence.T @ costs[:, 0]))
            sums, rows = csc_array(routes.sums[:, tied]), csc_array(np.eye(count)[:, tied])
            found.append(TiedPaths(np.zeros(links), sums[:links], sums[links:], trips[:, 0], rows, np.zeros(count)))
        return found

    def with_extra_costs(self, extra: Floats) -> Self:
        return replace(self, extra=extra)

    def diagonalised(self, state: Floats) -> Self:
        if not self.model.costs.couplings or self.frozen is not None:
            return self
        return replace(self, frozen=self.model.costs.coupled(self.class_flows(state), self.parameters))
