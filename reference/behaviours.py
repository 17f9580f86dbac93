"""Small studies of behaviours, and checks of their equilibria that share no code with mmeq.

A check takes link costs as a Python function of the (class, link) flows, and lists the paths itself.
"""

import numpy as np
from scipy.optimize import linprog
from scipy.special import logsumexp, softmax

import mmeq

# Hearn and Ramana's network: from, to, free time, capacity.
NINE_NODES = [
    (1, 5, 5, 12), (1, 6, 6, 18), (2, 5, 3, 35), (2, 6, 9, 35), (5, 6, 9, 20), (6, 5, 4, 11),
    (5, 7, 2, 11), (5, 9, 8, 26), (6, 8, 6, 33), (6, 9, 7, 32), (9, 7, 4, 26), (9, 8, 8, 30),
    (7, 8, 2, 19), (8, 7, 4, 36), (7, 3, 3, 25), (7, 4, 6, 24), (8, 3, 8, 39), (8, 4, 6, 43),
]  # fmt: skip
NINE_NODES_TRIPS = {(1, 3): 10, (1, 4): 20, (2, 3): 30, (2, 4): 40}
# Two OD pairs that share links.
DIAMOND = [(1, 2, 2, 6), (1, 3, 5, 8), (2, 3, 1, 4), (2, 4, 6, 7), (3, 4, 2, 5), (3, 4, 3, 9)]
DIAMOND_TRIPS = {(1, 4): 9, (2, 4): 5}


def rows(trips, scale=1):
    return [{"from": origin, "to": end, "flow": scale * flow} for (origin, end), flow in trips.items()]


def network(links, paths="listed", **columns):
    """`links` are (from, to, free time, capacity)."""
    table = dict(zip(("from", "to", "free_flow_time", "capacity"), map(list, zip(*links, strict=True)), strict=True))
    return {"links": table | columns, "paths": paths}


def parallel(costs, trips, paths="listed", car=None, **keys):
    """One class on parallel links, with a formula for each."""
    own = {"demand": rows({(1, 2): trips}), "cost": {str(i + 1): cost for i, cost in enumerate(costs)}} | (car or {})
    links = [{"from": 1, "to": 2}] * len(costs)
    return mmeq.Study(network={"links": links, "paths": paths}, classes={"car": own}, **keys)


def bpr(links, load):
    time, capacity = np.array(links, dtype=float)[:, 2:].T
    return time * (1 + 0.15 * (load / capacity) ** 4)


def incidence(links, origin, destination, allowed=None):
    """(path, link), for all paths without loops."""
    found, pending = [], [([origin], np.zeros(len(links)))]
    while pending:
        nodes, used = pending.pop()
        if nodes[-1] == destination:
            found.append(used)
            continue
        for number, (tail, head, *_) in enumerate(links):
            if tail == nodes[-1] and head not in nodes and (allowed is None or allowed[number]):
                pending.append(([*nodes, head], used + (np.arange(len(links)) == number)))
    return np.array(found).reshape(-1, len(links))


def marginal_costs(costs, flows, k, totalled):
    """The gradient by class k's link flows of the total cost of some classes, by complex steps."""
    gradient = np.empty(flows.shape[1])
    for link in range(gradient.size):
        moved = flows.astype(complex)
        moved[k, link] += 1e-30j
        gradient[link] = (moved * costs(moved))[totalled].sum().imag / 1e-30
    return gradient


def od_costs(links, pairs, costs, theta=None, allowed=None):
    """The least cost of each pair or, with `theta`, its logsum; infinite without a path."""
    by_path = [incidence(links, *pair, allowed) @ costs for pair in pairs]
    return np.array(
        [
            own.min(initial=np.inf) if theta is None or not own.size else -logsumexp(-theta * own) / theta
            for own in by_path
        ]
    )


def wardrop_error(links, trips, flows, costs, allowed=None):
    """The relative gap, or how far the flows are from any that carry the trips, whichever is more."""
    trips = {pair: flow for pair, flow in trips.items() if flow > 0}
    if not trips:
        return np.abs(flows).max()
    paths, demand = [incidence(links, *pair, allowed) for pair in trips], np.array(list(trips.values()))
    of_pair = np.repeat(np.eye(len(paths)), [len(own) for own in paths], axis=1)
    sums, slack = np.vstack([np.vstack(paths).T, of_pair]), np.eye(len(links) + len(paths))
    weights = np.append(np.zeros(sums.shape[1]), np.ones(2 * len(slack)))
    misfit = linprog(weights, A_eq=np.hstack([sums, slack, -slack]), b_eq=np.append(flows, demand)).fun
    least = demand @ od_costs(links, trips, costs, allowed=allowed)
    return max(abs(flows @ costs - least) / (least + 1e-9), misfit / (demand.sum() + 1e-9))


def logit_flows(links, trips, costs, theta, allowed=None):
    """The link flows of logit choices at these link costs."""
    paths = {pair: incidence(links, *pair, allowed) for pair, flow in trips.items() if flow > 0}
    return sum(trips[pair] * softmax(-theta * own @ costs) @ own for pair, own in paths.items())


def trips_made(demand, costs, elastic):
    """Of (pair,) demand at these OD costs."""
    ((form, rate),) = elastic.items()
    return np.clip(
        demand * np.exp(-rate * np.maximum(costs, 0)) if form == "exponential" else demand - rate * costs, 0, demand
    )


def equilibrium_error(links, demand, classes, flows, costs, choice=None):
    """The worst error of any class's routes and trips, and the trips that each should make.

    `classes` has each one's `routing`, `elastic` and `allowed`, if any, and `costs` gives all their link costs. They
    each have the `demand`, but those in `choice` share it: its `classes`, `logit` and `constants` go by position.
    """
    pairs, whole = list(demand), np.array(list(demand.values()), dtype=float)
    equalised, thetas = [], []
    for k, own in enumerate(classes):
        routing = own.get("routing", "selfish")
        totalled = {"fleet": [k], "system": list(range(len(classes)))}.get(str(routing))
        equalised.append(marginal_costs(costs, flows, k, totalled) if totalled else costs(flows)[k])
        thetas.append(routing["logit"] if isinstance(routing, dict) else None)
    allowed = [own.get("allowed") for own in classes]
    od = np.array([od_costs(links, pairs, *each) for each in zip(equalised, thetas, allowed, strict=True)])
    trips = np.array(
        [trips_made(whole, od[k], own["elastic"]) if own.get("elastic") else whole for k, own in enumerate(classes)]
    )
    if choice:
        utilities = -choice["logit"] * (od[choice["classes"]] + np.array(choice["constants"])[:, None])
        trips[choice["classes"]] = whole * softmax(utilities, axis=0)
    errors = []
    for k, theta in enumerate(thetas):
        made = dict(zip(pairs, trips[k], strict=True))
        if trips[k].sum() < 1e-9 * whole.sum():
            errors.append(flows[k].max() / whole.sum())
        elif theta is None:
            errors.append(wardrop_error(links, made, flows[k], equalised[k], allowed[k]) * trips[k].sum() / whole.sum())
        else:
            errors.append(
                np.abs(flows[k] - logit_flows(links, made, equalised[k], theta, allowed[k])).max() / whole.sum()
            )
    return max(errors), trips
