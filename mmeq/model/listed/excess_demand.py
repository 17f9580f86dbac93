"""Linear elastic demand as an excess-demand link for each OD pair, whose cost is a formula like any other.

Interval arithmetic can enclose that, and so it serves the proofs. It cannot enclose the logarithms of the other choices
near zero. The links are those of the extended network, so the states and margins are the same as there.
"""

from copy import copy
from types import SimpleNamespace
from typing import Any

import numpy as np

from mmeq.model.conditions.elastic import LinearDemand
from mmeq.model.costs import CostModel
from mmeq.model.link_groups import LinkGroup
from mmeq.model.listed.choices import ListedChoiceModel
from mmeq.model.listed.model import ListedModel


def enclosable(model: ListedModel) -> ListedModel | None:
    """The model itself, or one like it whose link costs are the whole operator; None if there is no such."""
    if not isinstance(model, ListedChoiceModel):
        return model
    if model.routing_rates or not all(isinstance(own.choice, LinearDemand | None) for own in model.groups):
        return None
    costs, count = model.costs, model.extension.link_count
    graph, staying = costs.graph, np.zeros((len(model.classes), count, 1))
    zero, inverse = graph.constant(0), {}
    for k, rates in enumerate(model.choice_rates):
        for rate in rates:
            model.extension.trips(k, staying[k])[-1] = 1.0
            (copied,) = model.demand_graph.fold(
                [rate.node], lambda own, args: graph.node(own.op, *args, value=own.value)
            )
            inverse[k] = graph.node("div", graph.node("flow", value=k), copied)
    groups = list(costs.groups)
    kinds, kind = np.unique(staying[:, costs.link_count :, 0], axis=1, return_inverse=True)
    for number, stays in enumerate(kinds.T):
        roots = tuple(inverse[k] if own else zero for k, own in enumerate(stays))
        links = costs.link_count + np.flatnonzero(kind.ravel() == number)
        groups.append(LinkGroup(links, roots, roots, (zero,) * len(costs.couplings)))
    attributes = {name: np.resize(values, count) for name, values in costs.attributes.items()}
    grouping: Any = SimpleNamespace(
        places=costs.places, graph=graph, groups=groups, attributes=attributes, couplings=model.extension.couplings
    )
    twin = copy(model)
    twin.costs, twin.is_extended = CostModel(model.definition, grouping), False
    return twin
