"""Studies on the networks of Transportation Networks for Research, and their published objectives."""

import mmeq

OBJECTIVES = {
    "SiouxFalls": 4231335.28710744,
    "Anaheim": 1286032.17109602,
    "Winnipeg": 827911.494629963,
    "Chicago-Sketch": 17313018.7387477,
}
CHICAGO_FACTORS = (0.02, 0.04)  # of toll and length


def files(folder, name):
    return [next((folder / name).glob(f"*_{kind}.tntp")) for kind in ("net", "trips")]


def one_class(folder, name, scale=1.0, **keys):
    network, trips = map(str, files(folder, name))
    extra = " + {}*toll + {}*length".format(*CHICAGO_FACTORS) if name == "Chicago-Sketch" else ""
    cars = {"demand": trips, "demand_scale": "scale", "cost": "bpr(car)" + extra}
    return mmeq.Study(network={"links": network}, parameters={"scale": scale}, classes={"car": cars}, **keys)


def two_classes(folder, name, weight, **keys):
    """A truck counts as `weight` cars to a car, and as two to a truck."""
    network, trips = map(str, files(folder, name))
    classes = {
        "car": {"demand": trips, "demand_scale": 0.7, "cost": f"bpr(car + {weight} * truck)"},
        "truck": {"demand": trips, "demand_scale": 0.1, "cost": "bpr(car + 2 * truck)"},
    }
    return mmeq.Study(network={"links": network}, classes=classes, **keys)


def mixed(folder, name, classes, **keys):
    """`classes` maps each name to its share of the trips and its cost."""
    links, trips = files(folder, name)
    own = {key: {"demand": trips, "demand_scale": share, "cost": cost} for key, (share, cost) in classes.items()}
    return mmeq.Study(network={"links": links}, classes=own, **keys)


def weighted(for_cars, for_trucks, shares=(0.7, 0.1)):
    """Cars and trucks, each with its own weight for a truck."""
    return {"car": (shares[0], f"bpr(car + {for_cars}*truck)"), "truck": (shares[1], f"bpr(car + {for_trucks}*truck)")}


def automated(wide=10000, share=0.5):
    """Automated vehicles need much less room on the links of greater capacity."""
    cost = f"bpr(human + where(capacity > {wide}, 0.4, 0.9)*automated)"
    return {"human": (share, cost), "automated": (share, cost)}
