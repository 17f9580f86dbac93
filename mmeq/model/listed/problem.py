"""The problem of a network whose paths are all listed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import TYPE_CHECKING, Self

import numpy as np

from mmeq.model.arrays import Floats, Ints, dot, take_lanes
from mmeq.model.listed.newton_step import newton_step, pivoting_step
from mmeq.model.listed.routes import Routes
from mmeq.model.listed.starts import path_shares
from mmeq.model.paths import ClassPaths
from mmeq.model.problem import Evaluation, NewtonStep, Problem
from mmeq.model.starts import StartSettings

if TYPE_CHECKING:
    from mmeq.model.model import Model


@lru_cache(maxsize=32)
def routes_of(paths: tuple[ClassPaths, ...]) -> tuple[Routes, ...]:
    return tuple(Routes(class_paths) for class_paths in paths)


@dataclass(eq=False)
class ListedProblem(Problem):
    model: Model
    parameters: Floats
    rows: tuple[slice, ...]
    routes: tuple[Routes, ...]
    demand: tuple[Floats, ...]  # per class (pair, lane or 1), in the order of Routes.pairs; NaN if negative
    frozen: Floats | None = None

    @classmethod
    def build(cls, model: Model, parameters: Floats) -> Self:
        assert model.paths is not None
        routes, parameters = routes_of(model.paths), np.ascontiguousarray(parameters, dtype=float)
        ends = accumulate(class_routes.count for class_routes in routes)
        rows = tuple(slice(end - class_routes.count, end) for class_routes, end in zip(routes, ends, strict=True))
        demands = (model.demand(k, parameters)[class_routes.pairs] for k, class_routes in enumerate(routes))
        return cls(model, parameters, rows, routes, tuple(np.where(trips >= 0, trips, np.nan) for trips in demands))

    @cached_property
    def total_demand(self) -> Floats:  # type: ignore[override]
        return np.stack(np.broadcast_arrays(*(trips.sum(axis=0) for trips in self.demand)))

    @property
    def row_demand(self) -> Floats:
        """The demand of each row's OD pair, as (row, lane or 1)."""
        (lanes,) = np.broadcast_shapes(*(trips.shape[-1:] for trips in self.demand))
        return np.concatenate(
            [
                np.broadcast_to(trips, (len(trips), lanes))[routes.pair_of_path]
                for routes, trips in zip(self.routes, self.demand, strict=True)
            ]
        )

    def take(self, lanes: Ints) -> Self:
        return type(self)(
            self.model,
            self.parameters.take(lanes, axis=-1),
            self.rows,
            self.routes,
            tuple(take_lanes(trips, lanes) for trips in self.demand),
            None if self.frozen is None else self.frozen.take(lanes, axis=-1),
        )

    def starts(self, settings: StartSettings, numbers: Ints) -> Floats:
        return path_shares(self.routes, settings, numbers) * self.row_demand

    def carry_over(self, previous: Self, state: Floats) -> Floats:
        before = previous.row_demand
        with np.errstate(all="ignore"):
            shares = np.where(before > 0, state / before, np.nan)
        even = [1 / np.bincount(routes.pair_of_path)[routes.pair_of_path] for routes in self.routes]
        return np.where(np.isfinite(shares), shares, np.concatenate(even)[:, None]) * self.row_demand

    def class_flows(self, state: Floats) -> list[Floats]:
        return [routes.link_flows(state[rows]) for routes, rows in zip(self.routes, self.rows, strict=True)]

    def link_flows(self, state: Floats) -> Floats:
        return np.stack(self.class_flows(state))

    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        flows = self.class_flows(state)
        link_costs, found_slopes = self.model.costs.evaluate(flows, self.parameters, classes, slopes, self.frozen)
        costs, worst = {}, None
        for k, class_costs in zip(classes, link_costs, strict=True):
            costs[k], least_total = self.routes[k].excess_costs(class_costs, self.demand[k])
            excess = dot(state[self.rows[k]], costs[k])
            least_total += excess
            least_total += 1e-300  # a class without demand has no gap
            gap = np.divide(excess, least_total, out=excess)
            if not np.minimum.reduce(class_costs, axis=None, initial=0.0) >= 0:
                gap[~(class_costs.min(axis=0) >= 0)] = np.nan
            worst = gap if worst is None else np.maximum(worst, gap, out=worst)
        assert worst is not None
        return Evaluation(state, costs, worst, found_slopes)

    def cheapest(self, k: int, costs: Floats) -> Floats:
        routes = self.routes[k]
        return routes.best(-costs) * self.demand[k][routes.pair_of_path]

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

    def diagonalised(self, state: Floats) -> Self:
        if not self.model.costs.couplings or self.frozen is not None:
            return self
        return replace(self, frozen=self.model.costs.coupled(self.class_flows(state), self.parameters))

    def newton_trial(self, at: Evaluation, classes: tuple[int, ...], kind: NewtonStep) -> Floats:
        if kind == "pivoting":
            return pivoting_step(self, at, classes)
        return newton_step(self, at, classes, downhill=kind == "downhill")
