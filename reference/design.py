"""Studies that choose tolls or roads, and whose best choices are known."""

import itertools

import numpy as np

import mmeq
from reference.published import files, weighted

# From, to, capacity, free time, b and the price of a unit of capacity (Harker and Friesz).
SIXTEEN_LINKS = [
    *[(1, 6, 3, 1, 10, 2), (1, 3, 10, 2, 2.5, 3), (6, 1, 9, 3, 1, 5), (6, 3, 4, 4, 5, 4), (6, 4, 3, 5, 10, 9)],
    *[(3, 1, 2, 2, 10, 1), (3, 6, 1, 1, 10, 4), (3, 5, 10, 1, 1, 3), (4, 6, 45, 2, 4, 2), (4, 5, 3, 3, 1, 5)],
    *[(4, 2, 2, 9, 2 / 9, 6), (5, 3, 6, 4, 2.5, 8), (5, 4, 44, 4, 6.25, 5), (5, 2, 20, 2, 16.5, 3)],
    *[(2, 4, 1, 5, 1, 6), (2, 5, 4.5, 6, 1 / 6, 1)],
]
BEST_DESIGNS = {1: 199.6253, 2: 522.6439}  # by the factor on the trips
# From, to, free time and capacity (Hearn and Ramana).
NINE_NODES = [
    *[(1, 5, 5, 12), (1, 6, 6, 18), (2, 5, 3, 35), (2, 6, 9, 35), (5, 6, 9, 20), (6, 5, 4, 11), (5, 7, 2, 11)],
    *[(5, 9, 8, 26), (6, 8, 6, 33), (6, 9, 7, 32), (9, 7, 4, 26), (9, 8, 8, 30), (7, 8, 2, 19), (8, 7, 4, 36)],
    *[(7, 3, 3, 25), (7, 4, 6, 24), (8, 3, 8, 39), (8, 4, 6, 43)],
]


def _trips(*rows):
    return [{"from": a, "to": b, "flow": flow} for a, b, flow in rows]


def network_design(factor=1, paths="auto", **goal):
    names = [f"y{i}" for i in range(1, 17)]
    links = [
        {"from": a, "to": z, "capacity": capacity, "free_flow_time": time, "b": b, "added": name}
        for name, (a, z, capacity, time, b, _) in zip(names, SIXTEEN_LINKS, strict=True)
    ]
    price = " + ".join(f"{link[-1]}*{name}" for name, link in zip(names, SIXTEEN_LINKS, strict=True))
    car = {
        "demand": _trips((1, 2, 5 * factor), (2, 1, 10 * factor)),
        "cost": "bpr(car, free_flow_time, capacity + added)",
    }
    parameters = {name: {"start": 0, "stop": 10 * factor} for name in names}
    goal = {"minimise": f"travel_cost + {price}", "parameters": parameters} | goal
    return mmeq.Study(network={"links": links, "paths": paths}, classes={"car": car}, optimise=goal)


def nine_node_tolls(paths="auto", **goal):
    links = [
        {"from": a, "to": b, "free_flow_time": t, "capacity": c, "fee": f"toll_{a}_{b}"} for a, b, t, c in NINE_NODES
    ]
    car = {"demand": _trips((1, 3, 10), (1, 4, 20), (2, 3, 30), (2, 4, 40)), "cost": "bpr(car)", "toll": "fee"}
    goal = {"minimise": "travel_cost", "parameters": {link["fee"]: {"start": 0, "stop": 20} for link in links}} | goal
    return mmeq.Study(network={"links": links, "paths": paths}, classes={"car": car}, optimise=goal)


def worst_case_toll(parameters=None, goal=None, **keys):
    """The bundled study of that name."""
    links = [{"from": 1, "to": 2, "tolled": 1}, {"from": 1, "to": 2, "tolled": 0}]
    car = {"demand": _trips((1, 2, "cars")), "cost": {"1": "29 + 1.4*car + 3*bus", "2": "38 + 1.2*car + 6.1*bus"}}
    bus = {"demand": _trips((1, 2, 5)), "cost": {"1": "15 + 0.7*car + 2.7*bus", "2": "20 + 1.8*car + 3.5*bus"}}
    goal = {"minimise": "travel_cost", "parameters": {"toll": {"start": 0, "stop": 10}}} | (goal or {})
    return mmeq.Study(
        classes={"car": car | {"toll": "toll * tolled"}, "bus": bus},
        parameters={"cars": 15} | (parameters or {}),
        **{"network": {"links": links}, "optimise": {key: own for key, own in goal.items() if own is not None}} | keys,
    )


def enumerated_outcomes(toll, cars=15):
    """(travel cost, toll revenue) at each equilibrium of that study, from its nine sets of used links."""
    slopes, demand = np.array([[[1.4, 3], [0.7, 2.7]], [[1.2, 6.1], [1.8, 3.5]]]), np.array([cars, 5.0])
    base = np.array([[29, 15], [38, 20]])
    matrix, offset = slopes.sum(axis=0), base[0] + [toll, 0] - base[1] - slopes[1] @ demand
    found = []
    for shares in itertools.product((0, 1, np.nan), repeat=2):
        free, first = np.isnan(shares), np.nan_to_num(shares) * demand
        first[free] = np.linalg.solve(matrix[free][:, free], -(matrix @ first + offset)[free])
        dearer = matrix @ first + offset
        if np.where(free, (first >= 0) & (first <= demand), np.where(first > 0, dearer <= 0, dearer >= 0)).all():
            flows = (first, demand - first)
            found.append((sum(x @ (base[a] + slopes[a] @ x) for a, x in enumerate(flows)), toll * first[0]))
    return np.array(found)


# The ten links of Sioux Falls on which a first small toll lowers the travel cost most, by ds.mmeq.sensitivity.
TOLLED = [(9, 10), (10, 9), (11, 12), (12, 11), (5, 6), (6, 5), (15, 19), (19, 15), (16, 8), (11, 10)]


def sioux_falls_tolls(folder, **goal):
    """Cars and trucks at crossed weights, as in `published.weighted(2.5, 1.5)`."""
    links, trips = files(folder, "SiouxFalls")
    overrides = [{"links": {"from": a, "to": b}, "set": {"toll": f"toll_{a}_{b}"}} for a, b in TOLLED]
    classes = {
        name: {"demand": trips, "demand_scale": share, "cost": cost, "toll": "toll"}
        for name, (share, cost) in weighted(2.5, 1.5).items()
    }
    tolls = {each["set"]["toll"]: {"start": 0, "stop": 20} for each in overrides}
    goal = {"minimise": "travel_cost", "parameters": tolls} | goal
    return mmeq.Study(network={"links": links, "overrides": overrides}, classes=classes, optimise=goal)
