"""Shortest paths for one class, from many origins."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mmeq.model import Bools, Floats, Ints, Network

_VALUES_AT_ONCE = 2**21


class ShortestPaths:
    """Over the `usable` links. Links that leave a zone start from a copy of it, so that no path passes through."""

    def __init__(self, network: Network, usable: Bools, costs: Floats) -> None:
        self._network, count = network, len(network.node_ids)
        self._departure = np.where(network.through, 0, count) + np.arange(count)
        links = np.flatnonzero(usable)
        links = links[np.argsort(costs[links], kind="stable")]
        ends = self._departure[network.tail[links]] * 2 * count + network.head[links]
        self._ends, first = np.unique(ends, return_index=True)  # the cheapest of parallel links
        self._links = links[first]
        self._graph = csr_array((costs[self._links], np.divmod(self._ends, 2 * count)), shape=(2 * count, 2 * count))

    def batches(self, count: int) -> Iterator[slice]:
        size = max(1, _VALUES_AT_ONCE // max(self._network.tail.size, self._departure.size))
        return (slice(first, first + size) for first in range(0, count, size))

    def distances(self, origins: Ints) -> Floats:
        """(origin, node)."""
        found = dijkstra(self._graph, indices=self._departure[origins])[:, : self._departure.size]
        found[np.arange(origins.size), origins] = 0
        return found

    def sums(self, origins: Ints, destinations: Ints, values: Floats) -> Floats:
        """(pair, column): the sums of (link, column) values along a shortest path; NaN where there is none."""
        sums = np.zeros((origins.size, values.shape[1]))
        starts, rows = np.unique(origins, return_inverse=True)
        for batch in self.batches(starts.size):
            _, before = dijkstra(self._graph, indices=self._departure[starts[batch]], return_predecessors=True)
            pairs = np.flatnonzero((rows >= batch.start) & (rows < batch.stop) & (origins != destinations))
            nodes = destinations[pairs]
            sums[pairs[before[rows[pairs] - batch.start, nodes] < 0]] = np.nan
            while pairs.size:
                previous = before[rows[pairs] - batch.start, nodes].astype(np.int64)
                pairs, nodes, previous = (each[previous >= 0] for each in (pairs, nodes, previous))
                sums[pairs] += values[self._links[np.searchsorted(self._ends, previous * before.shape[1] + nodes)]]
                nodes = previous
        return sums
