"""Finds the OD pairs that no path joins."""

import numpy as np

from mmeq.model.arrays import Bools, Ints
from mmeq.model.definition import Network, UserClass


def unreachable_pairs(network: Network, user_class: UserClass) -> Ints:
    """The OD pairs that no allowed path joins."""
    count = len(network.node_ids)
    # Links that leave a zone start from a copy of it, so that no path can pass through.
    departure = np.where(network.through, 0, count) + np.arange(count)
    tail, head = departure[network.tail[user_class.allowed]], network.head[user_class.allowed]
    origins, destinations = departure[user_class.origins], user_class.destinations
    # As a rule all pairs can go by way of any one junction, which two searches show.
    entering, leaving = (np.bincount(ends, minlength=2 * count) for ends in (head, tail))
    hub = int(np.argmax(entering * leaving))
    joined = _reached(hub, head, tail, 2 * count)[origins] & _reached(hub, tail, head, 2 * count)[destinations]
    doubtful = np.flatnonzero(~joined)
    return doubtful[~_are_joined(origins[doubtful], destinations[doubtful], tail, head, 2 * count)]


def _reached(start: int, tail: Ints, head: Ints, count: int) -> Bools:
    order = np.argsort(tail)
    first, ends = np.searchsorted(tail[order], np.arange(count + 1)).tolist(), head[order].tolist()
    reached, queue = bytearray(count), [start]
    reached[start] = True
    for node in queue:
        for end in ends[first[node] : first[node + 1]]:
            if not reached[end]:
                reached[end] = True
                queue.append(end)
    return np.frombuffer(reached, dtype=bool)


def _are_joined(origins: Ints, destinations: Ints, tail: Ints, head: Ints, count: int) -> Bools:
    """By a search from each origin."""
    joined = np.zeros(origins.size, dtype=bool)
    if not origins.size:
        return joined
    from scipy.sparse import csr_array  # slow to import
    from scipy.sparse.csgraph import breadth_first_order

    graph = csr_array((np.ones(tail.size), (tail, head)), shape=(count, count))
    by_origin = np.argsort(origins, kind="stable")
    starts, firsts = np.unique(origins[by_origin], return_index=True)
    for start, pairs in zip(starts, np.split(by_origin, firsts[1:]), strict=True):
        reached = np.zeros(count, dtype=bool)
        reached[breadth_first_order(graph, start, return_predecessors=False)] = True
        joined[pairs] = reached[destinations[pairs]]
    return joined
