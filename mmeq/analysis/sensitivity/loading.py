"""How link flows answer directly to costs and parameters: through demand, choices of trips and modes, and logit routes.

It is all the change in flow but the moves between cheapest paths, which those paths' staying tied decides.
"""

from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from mmeq.analysis.sensitivity.partials import demand_slopes, numbers_and_slopes
from mmeq.model import Floats, Formulation, Problem
from mmeq.model.conditions.logit import log_shares, logsum
from mmeq.model.groups import Group


class Loading:
    """The change in link flows is `by_costs` @ (change in link costs) + `by_parameters`; rows are (class and link).

    `trips_by_costs` and `trips_by_parameters` are the same for each class's trips.
    `routed` is the problem at fixed trips.
    """

    def __init__(
        self, model: Formulation, parameters: Floats, routed: Problem, costs: Floats, is_open: np.ndarray
    ) -> None:
        self._model, self._parameters, self._routed, self._costs, self._is_open = (
            model,
            parameters,
            routed,
            costs,
            is_open,
        )
        classes, links = costs.shape
        self._blocks: list[list[Any]] = [[csr_array((links, links)) for _ in range(classes)] for _ in range(classes)]
        self.by_parameters = np.zeros((classes, links, len(parameters)))
        self.trips_by_costs = np.zeros((classes, classes, links))
        self.trips_by_parameters = np.zeros((classes, len(parameters)))
        self.has_kink = False  # a demand is just vanishing
        for number, group in enumerate(model.groups):
            self._add(group, [rate.node for rate in model.choice_rates[number]])
        self.by_costs = csr_array(block_array(self._blocks)) if model.is_extended else None

    def _add(self, group: Group, rates: list[int]) -> None:
        model, parameters = self._model, self._parameters
        first = group.classes[0]
        if not (
            group.choice
            or first in model.routing_rates
            or model.demand_graph.leaves(model.demand_nodes[first], "parameter")
        ):
            return
        slopes = [demand_slopes(model, k, parameters) for k in group.classes]
        paths, od_costs, od_slopes, spreads = zip(*map(self._routes, group.classes), strict=True)
        demand = group.pooled([model.demand(k, parameters) for k in group.classes])
        trips, by_parameters = demand[None], slopes
        if group.choice:
            values, value_slopes = numbers_and_slopes(model, rates, parameters)
            costs = group.by_alternative([own[:, None] for own in od_costs])
            trips = group.choice.response(costs, demand, list(values))
            by_cost, by_demand, by_value = (
                own[..., 0] for own in group.choice.response_slopes(costs, demand, list(values))
            )
            sides = (
                group.choice.response_slopes(costs * (1 + step), demand, list(values))[1] for step in (-1e-9, 1e-9)
            )
            self.has_kink |= bool((np.abs(np.subtract(*sides)) * (demand > 0) > 0.5).any())
            # (group's pair, class's pair)
            spread = [
                csr_array((np.ones(own.size), (own, np.arange(own.size))), shape=(len(demand), own.size))
                for own in group.pairs
            ]
            sharing = diags_array(1 / sum(own.sum(axis=1) for own in spread))
            pooled = sharing @ sum(own @ each for own, each in zip(spread, slopes, strict=True))
            by_parameters = []
            for i, k in enumerate(group.classes):
                own = diags_array(by_demand[i]) @ pooled + csr_array(by_value[:, i].T) @ csr_array(value_slopes)
                for n, j in enumerate(group.classes):
                    by_od_cost = diags_array(by_cost[i, n]) @ spread[n]
                    own = own + by_od_cost @ od_slopes[n]
                    by_link_cost = spread[i].T @ by_od_cost @ paths[n].T
                    self._blocks[k][j] = self._blocks[k][j] + paths[i] @ by_link_cost
                    self.trips_by_costs[k, j] = by_link_cost.sum(axis=0)
                by_parameters.append(spread[i].T @ own)
        for i, k in enumerate(group.classes):
            self.by_parameters[k] = (paths[i] @ by_parameters[i]).toarray()
            self.trips_by_parameters[k] = by_parameters[i].sum(axis=0)
            if spreads[i] is not None:
                theta, theta_slopes, pair, shares, apart = spreads[i]
                covariance = (apart * shares * trips[i, group.pairs[i][pair], 0]) @ apart.T
                self._blocks[k][k] = self._blocks[k][k] + csr_array(-theta * covariance)
                self.by_parameters[k] -= np.outer(covariance @ self._costs[k], theta_slopes)

    def _routes(self, k: int) -> tuple[Any, Floats, Any, Any]:
        """The (link, pair) table of a trip's path, the OD costs and their slopes, and how logit routes spread."""
        model, costs = self._model, self._costs[k]
        if k not in model.routing_rates:
            detour = 1e-9 * (costs.mean() + 1e-100)  # so that of paths that tie, one in use is taken
            paths = self._routed.cheapest_paths(k, costs + detour * ~self._is_open[k])
            return paths, paths.T @ costs, csr_array((paths.shape[1], len(self._parameters))), None
        routes = self._routed.routes[k]  # type: ignore[attr-defined]
        (theta,), (theta_slopes,) = numbers_and_slopes(model, [model.routing_rates[k].node], self._parameters)
        shares, od_costs = routes.incidence.T @ costs[:, None], np.empty(routes.pairs.size)
        for pairs, own in routes.split(shares):
            od_costs[routes.pairs[pairs]], own[:] = logsum(own, theta)[:, 0], np.exp(log_shares(own, theta))
        pair, shares = routes.pairs[routes.pair_of_path], shares[:, 0]
        paths = routes.incidence @ (shares[:, None] * (pair[:, None] == np.arange(od_costs.size)))
        od_slopes = csr_array(np.outer((paths.T @ costs - od_costs) / theta, theta_slopes))
        return (
            csr_array(paths),
            od_costs,
            od_slopes,
            (theta, theta_slopes, pair, shares, routes.incidence - paths[:, pair]),
        )
