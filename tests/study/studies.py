"""Small studies for the tests of the study layer."""

import numpy as np
import pytest

from mmeq import InputError, Study
from mmeq.study.study import plan_of

LINKS = [{"from": 1, "to": 2, "base": 30, "size": 2}, {"from": 1, "to": 2, "base": 20, "size": 4}]
TRIPS = [{"from": 1, "to": 2, "flow": 16}]

TWO_ARCS = """\
name = "two-arc"

[network]
links = [{ id = "1", from = 1, to = 2, base = 30 }, { id = "2", from = 1, to = 2, base = 30 }]

[parameters]
a12 = { start = 0, stop = 8, num = 5 }
a21 = [-1.0, 1.3]
cars = 16

[classes.car]
demand = [{ from = 1, to = 2, flow = "cars" }]
cost = "1.5*car + a12*bus + base"

[classes.bus]
demand = [{ from = 1, to = 2, flow = 4 }]
cost = { default = "a21*car + 2.6*bus + 28", "2" = "a21*car + 2.6*bus + 29" }
"""


def study(cost="car + base", links=LINKS, demand=TRIPS, network=None, car=None, **keys):
    """One class, `car`; `network` and `car` add keys to those tables."""
    classes = {"car": {"demand": demand, "cost": cost, **(car or {})}, **keys.pop("classes", {})}
    return Study(network={"links": links, **(network or {})}, classes=classes, **keys)


def plan(*args, **keys):
    return plan_of(study(*args, **keys))


def refusal(*args, **keys):
    with pytest.raises(InputError) as error:
        study(*args, **keys)
    return str(error.value)


def costs(plan, *flows, parameters=()):
    """The (class, link) costs at one flow for each class."""
    model = plan.model
    columns = [np.array(flow, dtype=float)[:, None] for flow in flows]
    found, _ = model.costs.evaluate(columns, np.array(parameters, dtype=float)[:, None], tuple(range(len(flows))))
    return np.array(found)[..., 0]


def links_of(plan):
    network = plan.model.network
    ends = zip(network.link_ids, network.tail, network.head, strict=True)
    return [(link, network.node_ids[tail], network.node_ids[head]) for link, tail, head in ends]


def trips_of(plan):
    car, nodes = plan.model.classes[0], plan.model.network.node_ids
    return {(nodes[o], nodes[d]): flow for o, d, flow in zip(car.origins, car.destinations, car.trips, strict=True)}


def saved(folder, content, name="table.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
