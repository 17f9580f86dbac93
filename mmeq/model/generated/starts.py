"""Starts for networks with generated paths: all-or-nothing flows at random costs, and mixtures of them."""

from collections.abc import Sequence

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.generated.forward_star import ForwardStar
from mmeq.model.generated.paths import GeneratedPaths, join, shortest_routes
from mmeq.model.starts import StartSettings

_AVOIDANCE = 10.0  # how much dearer a class finds the links that a segregated start gives to others


def start_routes(
    stars: Sequence[ForwardStar], free_costs: Floats, settings: StartSettings, number: int
) -> list[GeneratedPaths]:
    """The paths of each class in one start. `free_costs` is (class, link), on the empty network.

    A segregated start deals the links out among the classes, and each keeps to its own where it can. Every second
    "random" start is of that kind; in the others each class is spread over two independent sets of paths.
    """
    random = np.random.default_rng([settings.seed, number])
    if settings.kind == "segregated" or number % 2:
        costs = _blurred(free_costs, random)
        owners = random.integers(len(stars), size=free_costs.shape[1])
        return [shortest_routes(own, np.where(owners == k, 1, _AVOIDANCE) * costs[k]) for k, own in enumerate(stars)]
    starts = []
    for own, *draws in zip(stars, _blurred(free_costs, random), _blurred(free_costs, random), strict=True):
        first, second = (shortest_routes(own, drawn) for drawn in draws)
        shares = random.random(first.shares.size)
        starts.append(join(first._replace(shares=shares), second._replace(shares=1 - shares)))
    return starts


def _blurred(costs: Floats, random: np.random.Generator) -> Floats:
    """Random positive costs, anywhere from close to the real ones to unrelated to them."""
    costs = np.where(np.isfinite(costs) & (costs > 0), costs, 0.0)
    largest = costs.max(axis=1, keepdims=True)
    scaled = costs / np.where(largest > 0, largest, 1.0) + 1e-3
    blur = random.uniform(0.2, 1.0)
    return scaled ** (1 - blur) * np.exp(blur * random.standard_normal(costs.shape))
