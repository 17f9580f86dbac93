"""The feasible set of one class: a simplex of path flows for each OD pair."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mmeq.model.arrays import Bools, Floats, consecutive, dot
from mmeq.model.listed.paths import ClassPaths

_MOST_TABULATED = 1 << 18
_MOST_SORTED_BY_ROW = 5


class ChoiceSet:
    """Arrays of `flows` and `costs` are (path, case); `demand` is (OD pair, case), in the order of `pairs`."""

    def __init__(self, paths: ClassPaths) -> None:
        self.incidence = paths.incidence
        self.count = paths.pair.size
        self.pairs = np.concatenate([choice.pairs for choice in paths.choices] or [np.zeros(0, dtype=int)])
        self.pair_of_path = np.argsort(self.pairs)[paths.pair]
        pairs = consecutive(choice.pairs.size for choice in paths.choices)
        self.choices = [(choice.rows, choice.size, own) for choice, own in zip(paths.choices, pairs, strict=True)]
        self._paths_are_links = np.array_equal(self.incidence, np.eye(self.incidence.shape[0]))
        # Each path but a pair's first, with that first path: moving flow between them spans the feasible directions.
        self.first_path = np.unique(self.pair_of_path, return_index=True)[1][self.pair_of_path]
        self.alternatives = np.flatnonzero(self.first_path != np.arange(self.count))
        self.moves = (self.incidence[:, self.alternatives] - self.incidence[:, self.first_path[self.alternatives]]).T
        self.binary = all(size <= 2 for _, size, _ in self.choices)
        _, singular_values, directions = np.linalg.svd(self.moves, full_matrices=False)
        self.basis = directions[singular_values > 1e-9]  # (direction, link), orthonormal
        self.in_basis = self.incidence.T @ self.basis.T  # (path, direction)
        of_pair = (self.pair_of_path == np.arange(self.pairs.size)[:, None]).astype(float)
        share = (of_pair @ self.incidence.T) / of_pair.sum(axis=1, keepdims=True)
        self._avoidable_share = np.where(share < 1, share, 0.0)  # a link on all of a pair's paths decides nothing
        self.sums = np.vstack([self.incidence, of_pair])  # of path flows, by link and then by pair

    def with_sums(self, sums: Floats) -> Floats:
        """Path flows, none negative, that have these `sums`."""
        from scipy.optimize import nnls  # slow to import

        return nnls(self.sums, sums, maxiter=100 * self.count)[0]

    def split(self, *arrays: np.ndarray) -> Iterator[tuple]:
        """For each group of pairs with as many paths: its slice of the pairs, and (path, pair, case) views."""
        for rows, size, pairs in self.choices:
            yield pairs, *(array[rows].reshape(size, pairs.stop - pairs.start, array.shape[-1]) for array in arrays)

    def link_flows(self, flows: Floats) -> Floats:
        return flows if self._paths_are_links else self.incidence @ flows

    def excess_costs(self, link_costs: Floats, demand: Floats) -> tuple[Floats, Floats]:
        """Each path's cost above the cheapest of its pair, and the cost of all demand on those cheapest paths."""
        costs = link_costs if self._paths_are_links else self.incidence.T @ link_costs
        excess = np.empty(costs.shape)
        least = np.empty((self.pairs.size, costs.shape[-1]))
        for pairs, pair_costs, pair_excess in self.split(costs, excess):
            np.minimum(pair_costs[0], pair_costs[-1], out=least[pairs])
            for between in pair_costs[1:-1]:
                np.minimum(least[pairs], between, out=least[pairs])
            np.subtract(pair_costs, least[pairs], out=pair_excess)
        least *= demand
        return excess, least[0] if len(least) == 1 else least.sum(axis=0)

    def mean_over_paths(self, link_values: Floats) -> Floats:
        """Per pair, the mean over its paths of the sum over their links, leaving out the links that all of them use."""
        return self._avoidable_share @ link_values

    def best(self, score: Floats | Bools) -> Bools:
        """Marks, in each pair, the first path with the highest score."""
        marks = np.empty(score.shape, dtype=bool)
        for _, pair_score, pair_marks in self.split(score, marks):
            pair_marks[:] = np.arange(len(pair_score))[:, None, None] == pair_score.argmax(axis=0)
        return marks

    def pair_totals(self, flows: Floats) -> Floats:
        totals = np.empty((self.pairs.size, flows.shape[-1]))
        for pairs, pair_flows in self.split(flows):
            totals[pairs] = pair_flows.sum(axis=0)
        return totals

    def shares(self, weights: Floats) -> Floats:
        """Each path's part of the weight of its pair."""
        return weights / (self.pair_totals(weights) + 1e-300)[self.pair_of_path]

    def spread(self, weights: Floats, values: Floats) -> Floats:
        """Each path's weight, times its value less the weighted mean of its pair. It sums to zero over a pair."""
        result = np.empty(values.shape)
        for _, own, pair_values, out in self.split(weights, values, result):
            mean = dot(own, pair_values) / (own.sum(axis=0) + 1e-300)
            np.multiply(pair_values - mean, own, out=out)
        return result

    def covariance(self, weights: Floats) -> Floats:
        """`in_basis` transposed, times its own `spread`, as (case, direction, direction)."""
        cases, size = weights.shape[-1], len(self.basis)
        means = np.empty((self.pairs.size, cases, size))
        for pairs, own, vectors in self.split(weights, self.in_basis):
            scaled = own / np.sqrt(own.sum(axis=0) + 1e-300)
            np.matmul(scaled.transpose(1, 2, 0), vectors.swapaxes(0, 1), out=means[pairs])
        if self._squares is None:
            squares = (self.in_basis.T * weights.T[:, None]) @ self.in_basis
        else:
            squares = (weights.T @ self._squares).reshape(cases, size, size)
        squares -= means.transpose(1, 2, 0).copy() @ means.swapaxes(0, 1)
        return squares

    @cached_property
    def _squares(self) -> Floats | None:
        """The outer product of each path with itself, unless that takes too much memory."""
        if self.in_basis.size * len(self.basis) > _MOST_TABULATED:
            return None
        return (self.in_basis[:, None] * self.in_basis[..., None]).reshape(self.count, len(self.basis) ** 2)

    def project(self, target: Floats, demand: Floats) -> Floats:
        """The feasible flows nearest to `target`."""
        flows = np.empty(target.shape)
        for pairs, pair_target, pair_flows in self.split(target, flows):
            _project_on_simplex(pair_target, demand[pairs], pair_flows)
        return flows


def _project_on_simplex(target: Floats, demand: Floats, out: Floats) -> None:
    size = len(target)
    if size == 2:
        np.minimum(np.maximum(0.5 * (target[0] - target[1] + demand), 0.0), demand, out=out[0])
        np.subtract(demand, out[0], out=out[1])
        return
    highest, *others = _falling(target)
    # Levels count from the highest, or a far target would leave nothing of the demand but rounding.
    total = level = -demand
    for count, following in enumerate(others, start=2):
        total = following - highest + total
        level = np.maximum(level, total * (1 / count))
    np.subtract(target, highest, out=out)
    out -= level
    np.maximum(out, 0.0, out=out)


def _falling(values: Floats) -> list[Floats]:
    """Sorted along the first axis. Whole rows are compared if they are few, since a sort pays for each column."""
    if len(values) > _MOST_SORTED_BY_ROW:
        return list(np.sort(values, axis=0)[::-1])
    rows = list(values)
    for last in range(1, len(rows)):
        for i in range(last, 0, -1):
            rows[i - 1], rows[i] = np.maximum(rows[i - 1], rows[i]), np.minimum(rows[i - 1], rows[i])
    return rows
