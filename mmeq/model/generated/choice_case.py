"""One parameter point with generated paths, in which trips are chosen too."""

from __future__ import annotations

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.extension import ExtendedModel
from mmeq.model.generated.assignment import are_valid, equilibrate
from mmeq.model.generated.case import Case
from mmeq.model.generated.choosing import Choosing, GroupPairs
from mmeq.model.generated.link_costs import linear_costs


class ChoiceCase:
    """A case at some (group, extended link) flows. `demand` is (pair, 1) for each group."""

    def __init__(
        self, model: ExtendedModel, pairs: list[GroupPairs], case: Case, demand: list[Floats], flows: Floats
    ) -> None:
        self.model, self.pairs, self.case, self.demand, self.flows = model, pairs, case, demand, flows
        self.extension = model.extension
        self.class_flows = np.stack(self.extension.by_class(flows))

    def take_up(self, g: int) -> list[Choosing]:
        """Give the paths of a group its trips. Returns its choice, if it has one."""
        pairs, assignments = self.pairs[g], self.case.assignments
        if not pairs.group.choice:
            return []
        trips = self.extension.trips(g, self.flows[g, :, None])[..., 0].copy()
        for k, made, own in zip(pairs.group.classes, trips, pairs.of_class, strict=False):
            assignments[k].carry(made[own])
        demand, rates = self.demand[g], self.extension.rates(g, self.case.parameters)
        return [Choosing(pairs, assignments, trips, demand, rates)]

    def costs(self, g: int) -> Floats:
        costs = self.extension.added_costs(g, self.flows[g, :, None], self.case.parameters)[:, 0]
        for k in self.extension.choosers[g].classes:
            costs[self.extension.layer[k]] = self.case.prices(k, self.class_flows)[0]
        return costs

    def costs_and_gap(self, g: int) -> tuple[Floats, float]:
        costs, choices = self.costs(g), self.take_up(g)
        prices = {k: costs[self.extension.layer[k]] for k in self.extension.choosers[g].classes}
        gaps = [self.case.assignments[k].gap(self.class_flows[k], own) for k, own in prices.items()]
        return costs, float(np.max(gaps + [choice.gap(prices) for choice in choices]))

    def metric(self, g: int) -> Floats:
        metric = np.full(self.extension.link_count, 1e-100)
        for k in self.extension.choosers[g].classes:
            # Flat costs get a slope from the flows, which must not be those of a class that has all but died out.
            flows = self.class_flows.copy()
            flows[k] = np.maximum(flows[k], 1e-3 * self.case.least_demand[k] * self.model.classes[k].allowed)
            metric[self.extension.layer[k]] = self.case.metric(k, flows)
        return metric

    def project(self, g: int, costs: Floats, metric: Floats, tolerance: float) -> Floats:
        classes, layer = self.extension.choosers[g].classes, self.extension.layer
        if not all(are_valid(own[layer[k]]) for own in (costs, metric) for k in classes):
            return self.flows[g]
        functions = {k: linear_costs(self.class_flows[k], costs[layer[k]], metric[layer[k]], k) for k in classes}
        choices, by_link = self.take_up(g), self.class_flows.T.copy()
        assignments = {k: self.case.assignments[k] for k in classes}
        equilibrate(assignments, functions, by_link, tolerance, self.case.network.link_keys, choices=choices)
        return self._after(by_link.T, {g: choices})[g]

    def respond(self, groups: tuple[int, ...], tolerance: float, hold_effects: bool) -> Floats:
        choices = {g: self.take_up(g) for g in groups}
        every = [choice for own in choices.values() for choice in own]
        flows = self.case.respond(self.extension.classes_in(groups), self.class_flows, tolerance, hold_effects, every)
        return self._after(flows, choices).ravel()

    def _after(self, class_flows: Floats, choices: dict[int, list[Choosing]]) -> Floats:
        flows = self.flows.copy()
        for own, new in zip(self.extension.by_class(flows), class_flows, strict=True):
            own[:] = new
        for g, own_choices in choices.items():
            for choice in own_choices:
                flows[g, self.extension.alternatives[g]] = choice.trips.ravel()
        return flows
