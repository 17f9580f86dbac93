"""Logit choices among the paths of several classes at once. Classes are padded to the same numbers of pairs, paths a
pair and directions, since on few cases the number of array operations decides the time."""

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.listed.path_flows import PathFlowProblem


class LogitLoading:
    """Values on paths are (class, pair, path, case), and those along `bases` are (class, direction, case)."""

    def __init__(self, problem: PathFlowProblem, classes: tuple[int, ...]) -> None:
        routes = [problem.routes[k] for k in classes]
        pairs, paths = max(own.pairs.size for own in routes), max(size for own in routes for _, size, _ in own.choices)
        links, directions = problem.model.costs.link_count, max(len(own.basis) for own in routes)
        self._row = np.full((len(classes), pairs, paths), -1)
        self._incidence = np.zeros((len(classes), links, pairs * paths))
        self.bases = np.zeros((len(classes), directions, links))
        for i, (k, own) in enumerate(zip(classes, routes, strict=True)):
            for some, numbers in own.split(np.arange(own.count)[:, None]):
                self._row[i, some, : len(numbers)] = numbers[..., 0].T + problem.rows[k].start
            real = self._row[i].ravel() >= 0
            self._incidence[i][:, real] = own.incidence[:, self._row[i].ravel()[real] - problem.rows[k].start]
            self.bases[i, : len(own.basis)] = own.basis
        self._along = self.bases @ self._incidence
        self._of_paths = np.ascontiguousarray(self._along.swapaxes(1, 2))

    def on_paths(self, rows: Floats, padding: float) -> Floats:
        return np.where(self._row[..., None] >= 0, rows[self._row], padding)

    def in_state(self, state: Floats, flows: Floats) -> Floats:
        """A copy of the state with these path flows."""
        state = state.copy()
        state[self._row[self._row >= 0]] = flows[self._row >= 0]
        return state

    def shares(self, log_prior: Floats, costs: Floats) -> Floats:
        """In proportion to prior * exp(-cost)."""
        shares = log_prior - (self._of_paths @ costs).reshape(log_prior.shape)
        shares -= shares.max(axis=2, keepdims=True)
        np.exp(np.maximum(shares, -100.0, out=shares), out=shares)  # numbers that underflow are slow
        shares /= shares.sum(axis=2, keepdims=True)
        return shares

    def link_flows(self, flows: Floats) -> Floats:
        return self._incidence @ flows.reshape(len(flows), -1, flows.shape[-1])

    def covariance(self, shares: Floats, demand: Floats) -> Floats:
        """(class, case, direction, direction): minus the derivative of the flows along `bases` by the costs."""
        classes, pairs, paths, cases = shares.shape
        flows = np.ascontiguousarray((shares * demand).transpose(0, 3, 1, 2)).reshape(classes, cases, 1, -1)
        squares = (flows * self._along[:, None]).reshape(classes, -1, pairs * paths) @ self._of_paths
        means = (shares * np.sqrt(demand)).swapaxes(2, 3) @ self._of_paths.reshape(classes, pairs, paths, -1)
        products = means.transpose(0, 2, 3, 1).copy() @ means.swapaxes(1, 2)
        return squares.reshape(products.shape) - products
