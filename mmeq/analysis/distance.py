"""How far apart two states are. Only link flows count, and each is measured against the flows in question."""

import numpy as np

from mmeq.model import Floats, Problem

SAME = 1e-7  # as a `distance`
_REACH = 100  # how far beyond a link's own flow the demand of its class still sets the scale


def distance(problem: Problem, first: Floats, second: Floats) -> Floats:
    """The greatest difference in link flow, as a share of the class's demand or, if that lies elsewhere, of less."""
    if problem.least_demand is problem.total_demand:
        return share_of_demand(problem, first - second)
    scale = np.minimum(_REACH * flow_scale(problem, first, second), problem.total_demand[:, None] + 1e-300)
    return (np.abs(problem.link_flows(first - second)) / scale).max(axis=(0, 1))


def link_shares(problem: Problem, state: Floats) -> Floats:
    """(class, link, case): the link flows over the total demand of their class."""
    return problem.link_flows(state) / (problem.total_demand[:, None] + 1e-300)


def share_of_demand(problem: Problem, change: Floats) -> Floats:
    """The greatest change in a link flow, as a share of the class's total demand."""
    apart = np.abs(problem.link_flows(change))
    return (apart.max(axis=1) / (problem.total_demand + 1e-300)).max(axis=0)


def flow_scale(problem: Problem, first: Floats, second: Floats) -> Floats:
    """(class, link, case): the larger of the two flows, but at least the demand of one OD pair."""
    least = np.maximum(problem.least_demand, 1e-8 * problem.total_demand) + 1e-300
    return np.maximum(np.maximum(problem.link_flows(first), problem.link_flows(second)), least[:, None])
