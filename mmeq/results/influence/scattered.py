"""Sobol's indices of values at scattered points, estimated from nearest neighbours.

A value is predicted by the mean of its neighbours, in a distance that weighs each parameter. The weights that predict
best are searched for, from all parameters and from the best pair: parameters that act only together show nothing one
at a time. A total index is then the share of the prediction that is lost when one parameter is drawn anew.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from mmeq.model import Floats

_NEIGHBOURS, _MOST_QUERIES = 5, 1024
_WEIGHTS = (0.0, 0.125, 0.25, 0.5, 1.0)
_GAIN, _SLIGHT = 0.05, 0.05  # to be kept, a parameter must lower the error, plus _SLIGHT, by this share
_MOST_PASSES, _REDRAWS = 4, 4
_MOST_FOR_ALL_AT_ONCE = 4096  # points in a search in many dimensions, in which a tree is little help


def in_ranks(values: Floats) -> Floats:
    """Each value's place in (0, 1), so that no scale or skew sets the distances."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ((counts.cumsum() - counts / 2) / values.size)[place]


def first_order_variance(x: Floats, y: Floats) -> float:
    """The variance of the mean of `y` given `x`, which is in ranks, less what chance alone would give."""
    _, group = np.unique((x * max(2, round(y.size**0.4))).astype(int), return_inverse=True)
    counts = np.bincount(group)
    within = ((y - (np.bincount(group, y) / counts)[group]) ** 2).sum()
    return max(float(y.var(ddof=1) - within / (y.size - counts.size)), 0.0) if y.size > counts.size else 0.0


def total_indices(x: Floats, y: Floats) -> tuple[Floats, float]:
    """For (point, parameter) in ranks and (point, column) of mean 0: the indices, and the share of `y` predicted."""
    neighbours = _Neighbours(x, y)
    weights = _best_weights(neighbours)
    return neighbours.indices(weights), max(1 - neighbours.error(weights), 0.0)


class _Neighbours:
    def __init__(self, x: Floats, y: Floats) -> None:
        self._random = np.random.default_rng(0)
        self._x, self._y, self.parameters = x + 1e-9 * self._random.random(x.shape), y, x.shape[1]  # no ties
        # Unusual values are asked for more often and count for less, so that a rare outcome is not missed.
        squares = (y**2).sum(axis=1)
        chance = np.minimum(_MOST_QUERIES * (1 / len(y) + squares / squares.sum()), 1)
        self._asked = np.flatnonzero(self._random.random(len(y)) < chance)
        self._weight = 1 / chance[self._asked, None]
        self.error = cache(self._error)

    def _error(self, weights: tuple[float, ...]) -> float:
        """As a share of the variance."""
        y = self._y[self._asked]
        (predicted,) = self._predict(weights, [self._x[self._asked]])
        return float((self._weight * (y - predicted) ** 2).sum() / (self._weight * y**2).sum())

    def indices(self, weights: tuple[float, ...]) -> Floats:
        x, y, used = self._x[self._asked], self._weight * self._y[self._asked], np.flatnonzero(weights)
        places = [x]
        for parameter in np.repeat(used, _REDRAWS):
            places.append(x.copy())
            places[-1][:, parameter] = self._random.choice(self._x[:, parameter], len(x))
        whole, *rest = ((y * each).sum() for each in self._predict(weights, places))
        indices = np.zeros(self.parameters)
        if whole > 0:
            indices[used] = 1 - np.reshape(rest, (-1, _REDRAWS)).mean(axis=1) / whole
        return indices.clip(0, 1)

    def _predict(self, weights: tuple[float, ...], places: list[Floats]) -> list[Floats]:
        """At places that stand for the points asked for, each without that point itself."""
        if not (used := np.flatnonzero(weights)).size:
            return [np.zeros(1)] * len(places)
        scale, count = np.array(weights)[used], min(_NEIGHBOURS, max(len(self._x) // 8, 1))
        known = self._x if used.size <= 8 else self._x[:_MOST_FOR_ALL_AT_ONCE]
        tree, predicted = KDTree(known[:, used] * scale, balanced_tree=False), []
        for place in places:
            near = tree.query(place[:, used] * scale, count + 1, eps=0.3)[1]
            others = np.argsort(near == self._asked[:, None], axis=1, kind="stable")[:, :count]
            predicted.append(self._y[np.take_along_axis(near, others, axis=1)].mean(axis=1))
        return predicted


def _best_weights(neighbours: _Neighbours) -> tuple[float, ...]:
    count = neighbours.parameters

    def score(weights: tuple[float, ...]) -> float:
        return (neighbours.error(weights) + _SLIGHT) * (1 + _GAIN) ** np.count_nonzero(weights)

    def improved(weights: tuple[float, ...]) -> tuple[float, ...]:
        for _ in range(_MOST_PASSES):
            before = weights
            for i in range(count):
                weights = min((weights, *((*weights[:i], each, *weights[i + 1 :]) for each in _WEIGHTS)), key=score)
            if weights == before:
                break
        return weights

    pairs = [tuple(float(i in pair) for i in range(count)) for pair in combinations(range(count), min(count, 2))]
    best, everything = improved(min(pairs, key=score)), (1.0,) * count
    if neighbours.error(best) > 0.25:  # three or more may act only together
        kept = everything
        while sum(kept) > 2:
            kept = min(((*kept[:i], 0.0, *kept[i + 1 :]) for i in np.flatnonzero(kept)), key=score)
            everything = min(everything, kept, key=score)
        best = min(best, improved(everything), key=score)
    return best
