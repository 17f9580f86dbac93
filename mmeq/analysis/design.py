"""Fixed samples of the unit cube that lean on its boundary, where margins are least and equilibria hide."""

from functools import lru_cache
from itertools import product

import numpy as np

from mmeq.model import Floats


@lru_cache(maxsize=64)
def boundary_design(dimensions: int, count: int) -> Floats:
    """(dimension, sample): the centre, vertices, and evenly spread points of which half lie on faces."""
    if dimensions == 0:
        return np.zeros((0, 1))
    if dimensions == 1:
        return np.linspace(0, 1, count | 1)[None]
    spread = spread_points(dimensions, count)
    if 2**dimensions <= count // 2:
        vertices = np.array(list(product((0.0, 1.0), repeat=dimensions))).T
    else:
        vertices = np.hstack([np.round(spread[:, : count // 4]), np.zeros((dimensions, 1)), np.ones((dimensions, 1))])
    rest = spread[:, vertices.shape[1] + 1 :].copy()
    rest[:, ::2] = np.clip(0.5 + 2 * (rest[:, ::2] - 0.5), 0, 1)
    return np.hstack([np.full((dimensions, 1), 0.5), vertices, rest])


def spread_points(dimensions: int, count: int) -> Floats:
    """An additive recurrence in the powers of the generalised golden ratio; random draws where those crowd together."""
    if dimensions > 6:
        return np.random.default_rng(0).random((dimensions, count))
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return np.mod(0.5 + np.outer(ratio ** -np.arange(1.0, dimensions + 1), np.arange(1, count + 1)), 1, dtype=float)
