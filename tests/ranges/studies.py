"""Small studies whose ranges are known, and a gap that shares no code with the solver."""

import numpy as np

import mmeq
from mmeq.study import plan_of
from reference.networks import relative_gap

BPR = {"free_flow_time": 10, "b": 0.15, "power": 4}


def trips(*rows):
    return [{"from": a, "to": b, "flow": flow} for a, b, flow in rows]


def study(links, classes, paths="listed", **keys):
    """`links` are (from, to, attributes), and `classes` maps a name to its rows of trips and its cost."""
    network = {"paths": paths, "defaults": BPR, "links": [{"from": a, "to": b, **own} for a, b, own in links]}
    own = {name: {"demand": trips(*rows), "cost": cost} for name, (rows, cost) in classes.items()}
    return mmeq.Study(network=network, classes=own, **keys)


def shared_flow(paths="listed", **keys):
    """Each link carries 1,000 car equivalents, so either has from 100 to 500 of the 600 trucks."""
    links = [(1, 2, {"capacity": 1000, "length": length}) for length in (3, 5)]
    cost = "bpr(car + 2*truck)"
    return study(links, {"car": ([(1, 2, 800)], cost), "truck": ([(1, 2, 600)], cost)}, paths, **keys)


def bpr(network, flow):
    own = network.attributes
    return own["free_flow_time"] * (1 + own["b"] * (flow / own["capacity"]) ** own["power"])


def gap_of(keys, flows, loads, scales):
    """The worst gap of (class, link) flows, where each class pays the BPR cost of its entry of `loads`."""
    model = plan_of(keys).model
    gaps = [
        relative_gap(model.network, user_class, own, bpr(model.network, load), scale)
        for user_class, own, load, scale in zip(model.classes, flows, loads, scales, strict=True)
    ]
    return np.abs(gaps).max()


def ends(ds, measure):
    own = ds.sel(measure=measure)
    return own.measure_min.item(), own.measure_max.item()
