"""Seeded problems of middling size: one-way grids on which each class weighs the others differently."""

import numpy as np

CLASSES = ("car", "van", "bus", "truck", "taxi", "coach")


def crossed_grid(seed, classes=None, rows=3, columns=4, paths="listed", starts=32):
    """The keys of a study. Links run east and south, and three OD pairs cross the grid. Odd seeds have four classes."""
    random = np.random.default_rng(seed)
    names = CLASSES[: classes or 3 + seed % 2]
    nodes = np.arange(1, rows * columns + 1).reshape(rows, columns)
    ends = [
        *zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True),
        *zip(nodes[:-1].flat, nodes[1:].flat, strict=True),
    ]
    links = [
        {
            "from": int(a),
            "to": int(b),
            "free_flow_time": int(random.integers(3, 10)),
            "capacity": 100 * int(random.integers(8, 20)),
        }
        for a, b in ends
    ]
    pairs = [(1, nodes.size), (2, nodes.size), (1, nodes.size - 1)]
    keys = {
        name: {
            "demand": [{"from": a, "to": b, "flow": 100 * int(random.integers(1, 6))} for a, b in pairs],
            "cost": f"bpr({' + '.join(f'{random.uniform(0.8, 3):.1f}*{other}' for other in names)})",
        }
        for name in names
    }
    return {
        "network": {"links": links, "paths": paths},
        "classes": keys,
        "starts": {"kind": "random", "num": starts, "seed": 1},
    }
