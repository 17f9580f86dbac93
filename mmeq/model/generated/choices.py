"""Elastic demand and mode choice where paths are generated.

The rows of a group are its links on the extended network: the link flows of its classes, and then the trips of each
alternative. The paths are searched on the real network, by the same cases as at a fixed demand.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from mmeq.model.arrays import Floats, Ints, consecutive, take_cases
from mmeq.model.costs import Slopes
from mmeq.model.extension import ExtendedModel
from mmeq.model.generated.assignment import are_valid
from mmeq.model.generated.choice_case import ChoiceCase
from mmeq.model.generated.choosing import GroupPairs
from mmeq.model.generated.paths import load, shortest_routes
from mmeq.model.generated.problem import CARRIED_GAP, PROJECTION_GAP, GeneratedProblem
from mmeq.model.generated.threads import share
from mmeq.model.groups import by_class
from mmeq.model.problem import Evaluation, Flows, Paths, Problem
from mmeq.model.starts import StartSettings
from mmeq.model.tied_paths import TiedPaths

Result = TypeVar("Result")


@dataclass(eq=False)
class _Choosing(Problem):
    """What the methods need. In one case, the flows are (group, extended link)."""

    model: ExtendedModel
    routed: GeneratedProblem  # its cases hold the paths, and whichever trips they were last given
    pairs: list[GroupPairs]
    demand: list[Floats]  # per group, (pair, case or 1)

    def __post_init__(self) -> None:
        self.parameters, self.members = self.routed.parameters, self.routed.members
        self.rows = tuple(consecutive([self.model.extension.link_count] * len(self.pairs)))

    @classmethod
    def build(cls, model: ExtendedModel, parameters: Floats) -> Self:
        routed = GeneratedProblem.build(model, parameters)
        orders = [star.pairs for star in routed.members[0].network.stars] if routed.members else []
        pairs = [GroupPairs(group, [orders[k] for k in group.classes]) for group in model.groups]
        demand = [group.pooled([model.demand(k, parameters) for k in group.classes]) for group in model.groups]
        return cls(model, routed, pairs, demand)

    @cached_property
    def extended(self) -> Any:
        return ExtendedProblem(self.model.as_extended, self.routed, self.pairs, self.demand)

    def take(self, cases: Ints) -> Self:
        demand = [take_cases(own, cases) for own in self.demand]
        return replace(self, routed=self.routed.take(cases), demand=demand)

    @property
    def paths(self) -> Paths:
        return self.routed.paths

    def with_paths(self, paths: Paths) -> Self:
        return replace(self, routed=self.routed.with_paths(paths))

    def with_extra_costs(self, extra: Floats) -> Self:
        return replace(self, routed=self.routed.with_extra_costs(extra))

    def starts(self, settings: StartSettings, numbers: Ints) -> Flows:
        """In each start all pairs lean the same way, since that is what leads to different equilibria."""
        weights = []
        for g, group in enumerate(self.model.groups):
            draws = [np.random.default_rng([settings.seed, number, g]).random(len(group.offered)) for number in numbers]
            weights.append(group.offered[..., None] * (np.transpose(draws)[:, None] + 1e-3) ** 3)
        return self._loaded(self.routed.starts(settings, numbers).paths, weights)

    def carry_over(self, previous: Self, flows: Flows) -> Flows:
        """Each OD pair keeps its paths, their shares, and those of its alternatives."""
        previous = previous.with_paths(flows.paths)
        previous.retrace(flows.state, np.full(self.cases, CARRIED_GAP))
        weights = []
        for g, (group, own) in enumerate(zip(self.model.groups, self._by_group(flows.state), strict=True)):
            offered = 1.0 * group.offered[..., None]
            trips = self.model.extension.trips(g, own) if group.choice else offered
            weights.append(np.where(trips.sum(axis=0) > 0, trips, offered))
        return self._loaded(previous.paths, weights)

    def _loaded(self, paths: Paths, weights: list[Floats]) -> Flows:
        """With the demand of each pair shared in proportion to (alternative, pair, case) weights."""
        assert paths is not None
        extension, state = self.model.extension, np.zeros((self.rows[-1].stop, self.cases))
        for g, (pairs, flows) in enumerate(zip(self.pairs, self._by_group(state), strict=True)):
            trips = weights[g] / weights[g].sum(axis=0) * self.demand[g]
            if pairs.group.choice:
                extension.trips(g, flows)[:] = trips
            trips = np.broadcast_to(trips, (*trips.shape[:2], self.cases))
            for k, made, own in zip(pairs.group.classes, trips, pairs.of_class, strict=False):
                for case, routes in enumerate(paths):
                    flows[extension.layer[k], case] = load(routes[k], made[own, case], extension.base.link_count)
        return Flows(state, paths)

    def _by_group(self, state: Floats) -> Floats:
        return state.reshape(len(self.rows), self.model.extension.link_count, state.shape[-1])

    def _in_each(self, work: Callable[[int, ChoiceCase], Result], state: Floats) -> list[Result]:
        flows = self._by_group(state)

        def in_one(i: int) -> Result:
            demand = [self._demand_in(g, i) for g in self.classes]
            return work(i, ChoiceCase(self.model, self.pairs, self.members[i], demand, flows[..., i].copy()))

        return share(in_one, range(self.cases), self.is_worth_threads)

    @property
    def is_worth_threads(self) -> bool:
        return self.routed.is_worth_threads

    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        found = self._in_each(lambda number, point: [point.costs_and_gap(g) for g in classes], state)
        costs = {g: np.stack([own[row][0] for own in found], axis=1) for row, g in enumerate(classes)}
        return Evaluation(state, costs, np.array([[gap for _, gap in own] for own in found]).max(axis=1))

    def row_costs(self, k: int, state: Floats) -> Floats:
        costs = np.stack(self._in_each(lambda number, point: point.costs(k), state), axis=1)
        real = costs[: self.model.extension.real]
        return np.where((real.min(axis=0) >= 0) & (real.max(axis=0) < np.inf), costs, np.nan)

    def cheapest(self, k: int, costs: Floats) -> Floats:
        """With the trips that the real costs call for, as in Evans's method."""
        extension, pairs, result = self.model.extension, self.pairs[k], np.full(costs.shape, np.nan)
        for number, case in enumerate(self.members):
            real = {j: costs[extension.layer[j], number].copy() for j in pairs.group.classes}
            if all(map(are_valid, real.values())):
                result[:, number], trips = 0.0, self._response(k, number, real)
                if pairs.group.choice:
                    extension.trips(k, result)[..., number] = trips
                for j, made, own in zip(pairs.group.classes, trips, pairs.of_class, strict=False):
                    routes = shortest_routes(case.assignments[j].star, real[j])
                    result[extension.layer[j], number] = load(routes, made[own], real[j].size)
        return result

    def _demand_in(self, g: int, number: int) -> Floats:
        return take_cases(self.demand[g], np.array([number]))

    def _response(self, g: int, number: int, costs: dict[int, Floats]) -> Floats:
        """(alternative, pair): the trips of a group in one case, at the link costs of its classes."""
        pairs, demand = self.pairs[g], self._demand_in(g, number)
        if not pairs.group.choice:
            return demand.T
        least = [self.members[number].assignments[k].searched(costs[k]).least for k in pairs.group.classes]
        rates = self.model.extension.rates(g, self.parameters[:, [number]])
        return pairs.group.choice.response(pairs.od_costs(least), demand, rates)[..., 0]

    def metric(self, k: int, state: Floats) -> Floats:
        return np.stack(self._in_each(lambda number, point: point.metric(k), state), axis=1)

    def project(self, k: int, flows: Floats, costs: Floats, metric: Floats) -> Floats:
        """Proximal: the real costs are taken as straight lines, and the trips are chosen exactly."""
        state, metric = np.zeros((self.rows[-1].stop, self.cases)), np.broadcast_to(metric, flows.shape)
        state[self.rows[k]] = flows

        def project(number: int, point: ChoiceCase) -> Floats:
            return point.project(k, costs[:, number], metric[:, number], PROJECTION_GAP)

        return np.stack(self._in_each(project, state), axis=1)

    def retrace(self, state: Floats, accuracy: Floats) -> None:
        """As `GeneratedProblem.retrace`."""

        def retrace(number: int, point: ChoiceCase) -> None:
            for g, pairs in enumerate(self.pairs):
                point.take_up(g)
                if not all(point.case.carries(k, point.class_flows) for k in pairs.group.classes):
                    metric = 2 * len(point.class_flows) * point.metric(g)
                    point.project(g, point.costs(g), metric, accuracy[number])

        self._in_each(retrace, state)

    def compiled_response(
        self, classes: tuple[int, ...], state: Floats, tolerance: Floats, hold_effects: bool = True
    ) -> Floats:
        tolerance = np.broadcast_to(tolerance, self.cases)
        found = self._in_each(lambda number, point: point.respond(classes, tolerance[number], hold_effects), state)
        return np.stack(found, axis=1)

    def at_fixed_trips(self, state: Floats) -> tuple[GeneratedProblem, Floats]:
        working = self.with_paths(None)
        working._in_each(lambda number, point: [point.take_up(g) for g in self.classes], state)
        flows = np.concatenate(self.model.extension.by_class(self._by_group(state)))
        return replace(working.routed, total_demand=self.trips(state)), flows

    def rerouted(self, state: Floats, fixed: Floats) -> Floats:
        state = state.copy()
        flows = self.model.extension.by_class(self._by_group(state))
        for own, new in zip(flows, self.routed.link_flows(fixed), strict=True):
            own[:] = new
        return state

    def trips(self, state: Floats) -> Floats:
        trips = self.routed.total_demand.copy()
        for g, (group, flows) in enumerate(zip(self.model.groups, self._by_group(state), strict=True)):
            if group.choice:
                trips[list(group.classes)] = self.model.extension.trips(g, flows)[: len(group.classes)].sum(axis=1)
        return trips

    def tied_paths(self, state: Floats, tolerance: float) -> list[TiedPaths]:
        fixed, flows = self.at_fixed_trips(state)
        return fixed.tied_paths(flows, tolerance)


class ExtendedProblem(_Choosing):
    """For stability and margins, which see the groups as classes on the extended network."""

    @cached_property
    def total_demand(self) -> Floats:  # type: ignore[override]
        return np.stack([np.broadcast_to(own.sum(axis=0), self.cases) for own in self.demand])

    @cached_property
    def least_demand(self) -> Floats:  # type: ignore[override]
        return np.stack([self.routed.least_demand[list(group.classes)].min(axis=0) for group in self.model.groups])

    def link_flows(self, state: Floats) -> Floats:
        return self._by_group(state)

    def finite_slopes(self, flows: Sequence[Floats] | Floats, classes: tuple[int, ...]) -> tuple[list[Floats], Slopes]:
        extension = self.model.extension
        real = self.routed.finite_slopes(extension.by_class(flows), extension.classes_in(classes))
        return extension.extended(*real, flows, self.parameters, classes, bounded=True)


class ChoiceProblem(_Choosing):
    """As the study sees it: flows, costs and demand are those of its classes on its links."""

    @property
    def total_demand(self) -> Floats:  # type: ignore[override]
        return self.routed.total_demand

    @property
    def least_demand(self) -> Floats:  # type: ignore[override]
        return self.routed.least_demand

    def link_flows(self, state: Floats) -> Floats:
        return np.stack(self.model.extension.by_class(self._by_group(state)))

    def _responses(self, flows: Floats) -> list[Floats]:
        """Per group, the trips of each alternative at the costs of some (class, link, case) flows."""
        found = []
        for number, case in enumerate(self.members):
            costs = {k: case.prices(k, flows[..., number].copy())[0] for k in range(len(flows))}
            found.append([self._response(g, number, costs) for g in self.classes])
        return [np.stack(own, axis=-1) for own in zip(*found, strict=True)]

    def trips_by_pair(self, flows: Floats) -> list[Floats]:
        return by_class(self.model.groups, self._responses(flows))

    def state_with(self, flows: Floats) -> Floats:
        """The state of equilibria that are known by their (class, link, case) flows."""
        state = self.rerouted(np.zeros((self.rows[-1].stop, self.cases)), flows)
        for g, trips in enumerate(self._responses(flows)):
            if self.model.groups[g].choice:
                self.model.extension.trips(g, self._by_group(state)[g])[:] = trips
        return state
