"""Starting path flows, as points of the unit cube with one axis per free dimension."""

from functools import lru_cache

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.listed.choice_set import ChoiceSet
from mmeq.model.starts import StartSettings

_MOST_TABULATED = 1 << 14


def path_shares(routes: tuple[ChoiceSet, ...], settings: StartSettings, numbers: Ints) -> Floats:
    """Each path's share of its pair's demand in the starts of the given numbers, as (row, case)."""
    count = int(numbers.max(initial=0)) + 1
    if count <= min(numbers.size, _MOST_TABULATED):  # the same few starts at many points
        return _table(routes, settings, count).take(numbers, axis=-1)
    return _shares(routes, settings, numbers)


@lru_cache(maxsize=8)
def _table(routes: tuple[ChoiceSet, ...], settings: StartSettings, count: int) -> Floats:
    return _shares(routes, settings, np.arange(count))


def _shares(routes: tuple[ChoiceSet, ...], settings: StartSettings, numbers: Ints) -> Floats:
    dimensions = sum(len(class_routes.moves) for class_routes in routes)
    if settings.kind == "segregated":
        return _segregated(routes, settings.seed, numbers)
    return shares_from_cube(routes, unit_points(settings, dimensions, numbers), even=settings.kind != "grid")


def unit_points(settings: StartSettings, dimensions: int, numbers: Ints) -> Floats:
    """(dimension, case). A grid is numbered with its last dimension running fastest."""
    if dimensions == 0 or numbers.size == 0:
        return np.zeros((dimensions, numbers.size))
    if settings.kind == "grid":
        if settings.num == 1:
            return np.full((dimensions, numbers.size), 0.5)
        return numbers // settings.num ** np.arange(dimensions)[::-1, None] % settings.num / (settings.num - 1)
    first = int(numbers.min())
    count = int(numbers.max()) + 1 - first
    if settings.kind == "sobol":
        from scipy.stats import qmc  # slow to import

        sequence = qmc.Sobol(dimensions, seed=settings.seed)
        if first:
            sequence.fast_forward(first)
        # Drawing the first point apart avoids a warning about counts that are no power of two.
        points = np.concatenate([sequence.random(1), sequence.random(count - 1)])
    else:
        random = np.random.Generator(np.random.PCG64(settings.seed).advance(first * dimensions))
        points = random.random((count, dimensions))
    return np.ascontiguousarray(points[numbers - first].T)


def shares_from_cube(routes: tuple[ChoiceSet, ...], cube: Floats, even: bool = False) -> Floats:
    """Each coordinate is the share that one path takes of what the paths before it in its pair have left.

    With `even`, uniform points of the cube give uniform points of each simplex.
    """
    shares = np.empty((sum(class_routes.count for class_routes in routes), cube.shape[-1]))
    row = axis = 0
    for class_routes in routes:
        for _, pair_shares in class_routes.split(shares[row:]):
            size, pairs, _ = pair_shares.shape
            pair_shares[-1] = 1.0
            for position in range(size - 1):
                taken = cube[axis : axis + pairs]
                if even and position < size - 2:
                    taken = 1 - (1 - taken) ** (1 / (size - 1 - position))
                pair_shares[position] = taken * pair_shares[-1]
                pair_shares[-1] -= pair_shares[position]
                axis += pairs
        row += class_routes.count
    return shares


def _segregated(routes: tuple[ChoiceSet, ...], seed: int, numbers: Ints) -> Floats:
    """Each link favours one class at random, and every class takes its best paths, all or nothing."""
    links = len(routes[0].incidence)
    draws = unit_points(StartSettings("random", seed=seed), 2 * links, numbers)
    owner, length = np.floor(draws[:links] * len(routes)), draws[links:]
    shares = [own.best(-own.incidence.T @ (length + links * (owner != k))) for k, own in enumerate(routes)]
    return np.concatenate(shares).astype(float)
