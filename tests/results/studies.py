"""Small studies with known answers, and ways to read a picture back."""

import numpy as np

import mmeq

A12, A21 = np.linspace(0.25, 7.75, 11), np.linspace(0.15, 3.75, 9)  # no point lies on a boundary
HOSTILE = '<img src="missing.png" onerror="console.error(1)"><script>console.error(2)</script> $\\frac$ [red]'
CAR, BUS = "=1+$x^$", "<b>$\\bus{$ 巴士"
LINKS = ["@SUM(A1);=2", "-7"]
TWO_LINKS = {"links": [{"from": 1, "to": 2}, {"from": 1, "to": 2}]}


def trips(flow):
    return [{"from": 1, "to": 2, "flow": flow}]


def two_arc(starts=5, solver=None, analysis=None, sample=None, **parameters):
    """Equations (3) and the family around them."""
    given = {"a12": 5, "a21": 1.3, "a22": 2.6} | parameters
    return mmeq.Study(
        name="two-arc",
        network=TWO_LINKS,
        parameters={name: value for name, value in given.items() if value is not None},
        classes={
            "car": {"demand": trips(16), "cost": "1.5*car + a12*bus + 30"},
            "bus": {"demand": trips(4), "cost": "a21*car + a22*bus + 28"},
        },
        starts={"kind": "grid", "num": starts},
        solver=solver or {},
        analysis=analysis or {},
        **({"sample": sample} if sample else {}),
    )


def region_of(a12, a21, a22=2.6):
    """The closed form for that family: how the region's label begins."""
    if (a12 + a21) ** 2 < 4 * 1.5 * a22:
        return "monotone"
    return "nested monotone only" if a12 * a21 < 1.5 * a22 else "neither"


def section_4(solver=None, **parameters):
    return mmeq.Study(
        network=TWO_LINKS,
        parameters={"power": 1.2, "cars": 10, "buses": 20} | parameters,
        classes={
            "car": {"demand": trips("cars"), "cost": {"1": "2*(car/6)^3+2+1.5*bus", "2": "(car/8)^3+5+1.3*bus"}},
            "bus": {
                "demand": trips("buses"),
                "cost": {"1": "2*(car/6)^2+2+2.3*bus^power", "2": "(car/8)^2+5+2.2*bus^power"},
            },
        },
        starts={"kind": "grid", "num": 3},
        solver=solver or {},
    )


def six_parameters():
    """Only the product of the last two decides the number of equilibria."""
    ends = {"base": (20, 40), "cars": (12, 20), "buses": (3, 5), "wait": (20, 30), "a12": (0, 5), "a21": (0, 3)}
    return mmeq.Study(
        network=TWO_LINKS,
        sample={"num": 256, "parameters": {name: {"start": a, "stop": b} for name, (a, b) in ends.items()}},
        classes={
            "car": {"demand": trips("cars"), "cost": "1.5*car + a12*bus + base"},
            "bus": {"demand": trips("buses"), "cost": "a21*car + 2.6*bus + wait"},
        },
        starts={"kind": "grid", "num": 2},
        measures={"vehicles": "car + bus", "first": {"formula": "car", "links": ["1"]}},
    )


def winding_road(**keys):
    """A two-way road in degrees at 60 north that makes a detour to the north, and a straight one-way road."""
    links = [
        {"id": "out", "from": 1, "to": 2, "geometry": "LINESTRING (10 60, 10 60.1, 10.4 60.1, 10.4 60)", "time": 1},
        {"id": "back", "from": 2, "to": 1, "geometry": "LINESTRING (10.4 60, 10.4 60.1, 10 60.1, 10 60)", "time": 1},
        {"id": "direct", "from": 1, "to": 2, "geometry": "LINESTRING (10 60, 10.4 60)", "time": 5},
    ]
    demand = [*trips(10), {"from": 2, "to": 1, "flow": 3.5}]  # so the links carry 7, 3.5 and 3
    classes = {"car": {"demand": demand, "cost": "time + car"}}
    return mmeq.Study(network={"links": links, "crs": 4326}, classes=classes, **keys)


def hostile():
    """Equations (3) under names that are markup somewhere, and parameters named like the options of the pictures."""
    return mmeq.Study(
        name=HOSTILE,
        network={"links": [{"id": link, "from": "$a_$", "to": "<i>"} for link in LINKS]},
        parameters={"x": [1, 2, 5], "show": [1.3, 2], "along é": [2.6, 2.7]},
        classes={
            name: {"demand": [{"from": "$a_$", "to": "<i>", "flow": flow}], "cost": cost}
            for name, flow, cost in [
                (CAR, 16, f"1.5*`{CAR}` + x*`{BUS}` + 30"),
                (BUS, 4, f"show*`{CAR}` + `along é`*`{BUS}` + 28"),
            ]
        },
        starts={"kind": "grid", "num": 3},
        output={"keep_flows": True},
    )


def legend(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def title(ax):
    return ax.get_title("left").replace("\n", " ")


def labels_under(ax, points):
    """For each point in data coordinates, the legend's label of the colour that the drawn picture has there."""
    from matplotlib.colors import to_rgb

    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    handles = ax.get_legend().legend_handles
    colours = [to_rgb(each.get_facecolor() if hasattr(each, "get_facecolor") else each.get_color()) for each in handles]
    x, y = ax.transData.transform(np.asarray(points, dtype=float)).astype(int).T
    return [legend(ax)[i] for i in np.abs(pixels[y, x, None] - colours).sum(axis=-1).argmin(axis=-1)]
