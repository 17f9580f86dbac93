"""Small street grids, and a check of equilibrium that shares no code with mmeq."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mmeq.model.build import compile_model
from mmeq.model.starts import StartSettings
from mmeq.solvers.methods import solve
from mmeq.solvers.settings import SolverSettings
from reference import models

NO_PARAMETERS = np.zeros((0, 1))


def delay(flow):
    return f"time * (1 + 0.15 * (({flow}) / capacity)^4)"


def grid(costs, rows=4, columns=4, pairs=12, trips=(6, 2, 1), seed=0, **options):
    """Two-way streets with random times and capacities. `costs` maps each class to its formula."""
    random = np.random.default_rng(seed)
    nodes = np.arange(rows * columns).reshape(rows, columns)
    streets = [
        *zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True),
        *zip(nodes[:-1].flat, nodes[1:].flat, strict=True),
    ]
    links = streets + [street[::-1] for street in streets]
    ends = dict.fromkeys(tuple(random.choice(nodes.size, 2, replace=False)) for _ in range(pairs))
    demand = {pair: random.uniform(0.5, 1.5) for pair in ends}
    classes = {
        name: ({pair: scale * flow for pair, flow in demand.items()}, cost)
        for (name, cost), scale in zip(costs.items(), trips, strict=False)
    }
    attributes = {"time": random.uniform(1, 2, len(links)), "capacity": random.uniform(4, 8, len(links))}
    return models.build(links, classes, attributes, **{"paths": "generated"} | options)


def cars_and_trucks(weight, **options):
    """A truck counts as `weight` cars to a car, and as two to a truck."""
    return grid({"car": delay(f"car + {weight} * truck"), "truck": delay("car + 2 * truck")}, **options)


def changed(model, **changes):
    return compile_model(replace(model.definition, **changes))


def with_trips(model, trips):
    """The same classes at a fixed demand, which has each class's trips by OD pair."""
    fixed = {"trip_formulas": {}, "demand_scale": "1", "elastic": None}
    classes = tuple(replace(own, trips=made, **fixed) for own, made in zip(model.classes, trips, strict=True))
    return changed(model, classes=classes, mode_choices=())


def solved(model, starts=1, parameters=NO_PARAMETERS, **settings):
    """The problem, with a case for each start, and its solution."""
    problem = model.problem(np.repeat(parameters, starts, axis=1))
    start = problem.starts(StartSettings(), np.tile(np.arange(starts), parameters.shape[1]))
    return problem, solve(problem, start, SolverSettings(**settings))


def relative_gap(network, user_class, flows, costs, scale=1.0):
    """From link flows and scipy's Dijkstra. It first asserts that the flows serve the demand."""
    count, trips = len(network.node_ids), scale * user_class.trips
    leaving = np.bincount(network.tail, flows, count) - np.bincount(user_class.origins, trips, count)
    entering = np.bincount(network.head, flows, count) - np.bincount(user_class.destinations, trips, count)
    np.testing.assert_allclose(leaving, entering, rtol=0, atol=1e-11 * trips.sum())
    np.testing.assert_allclose(leaving[~network.through], 0, atol=1e-11 * trips.sum())
    assert (flows >= 0).all()
    assert not flows[~user_class.allowed].any()
    exit_of = np.arange(count) + count * ~network.through  # a zone is left from a copy of it, which nothing enters
    cheapest = {}
    for link in np.flatnonzero(user_class.allowed):
        ends = exit_of[network.tail[link]], network.head[link]
        cheapest[ends] = min(cheapest.get(ends, np.inf), costs[link] + 1e-300)
    graph = csr_array((list(cheapest.values()), tuple(np.array(list(cheapest)).T)), shape=(2 * count, 2 * count))
    origins, row = np.unique(user_class.origins, return_inverse=True)
    least = dijkstra(graph, indices=exit_of[origins])[row, user_class.destinations]
    total = (flows * costs)[user_class.allowed].sum()
    return (total - (trips * least).sum()) / total if total else 0.0


def worst_gaps(problem, state):
    """Per case, with the costs from numpy rather than from compiled code."""
    model, flows, costs = problem.model, problem.link_flows(state), problem.link_costs(state)
    gaps = [
        [relative_gap(model.network, own, flows[k, :, case], costs[k, :, case]) for case in range(problem.cases)]
        for k, own in enumerate(model.classes)
    ]
    return np.max(gaps, axis=0)
