"""The bushes of all origins as one graph without cycles: its paths are each origin's cheapest paths without loops.

A *vertex* is a node as one origin reaches it, and an *arc* is a link between two of that origin's vertices.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from mmeq.analysis.paths.shortest import ShortestPaths
from mmeq.errors import InputError
from mmeq.model import Bools, Floats, Ints, Network

NO_LINK = -1
MAX_LOOP_ARCS = 2_000_000


class Bushes(NamedTuple):
    tail: Ints  # per arc, a vertex
    head: Ints
    link: Ints
    ends: Ints  # per OD pair, the vertex of its destination
    size: int  # the number of vertices


def cheapest_bushes(
    network: Network, origins: Ints, destinations: Ints, usable: Bools, costs: Floats, tolerance: float
) -> Bushes | None:
    """Costs count as tied within a relative `tolerance`. None if the `usable` links do not join some pair."""
    count, links = len(network.node_ids), np.flatnonzero(usable & (network.tail != network.head))
    tail, head = network.tail[links], network.head[links]
    neighbours = np.unique(np.concatenate([tail * count + head, head * count + tail])) // count
    passable = network.through & (np.bincount(neighbours, minlength=count) > 1)
    shortest, (starts, rows) = ShortestPaths(network, usable, costs), np.unique(origins, return_inverse=True)
    parts, ends, size = [], np.zeros(origins.size, dtype=np.int64), 0
    for batch in shortest.batches(starts.size):
        own, pairs = starts[batch, None], np.flatnonzero((rows >= batch.start) & (rows < batch.stop))
        distance, wanted = shortest.distances(starts[batch]), (rows[pairs] - batch.start) * count + destinations[pairs]
        if not np.isfinite(trip_costs := distance.ravel()[wanted]).all():
            return None
        reached, arriving = distance[:, tail], distance[:, head]
        is_tied = reached + costs[links] <= arriving * (1 + tolerance) + tolerance * np.median(trip_costs)
        row, arc = np.nonzero(is_tied & (reached < np.inf) & (passable[tail] | (tail == own)) & (head != own))
        part = _leading_to_ends(
            Bushes(row * count + tail[arc], row * count + head[arc], links[arc], wanted, distance.size)
        )
        parts.append((part.tail + size, part.head + size, part.link))
        ends[pairs], size = part.ends + size, size + part.size
    tails, heads, arcs = map(np.concatenate, zip(*parts, strict=True))
    return _without_loops(Bushes(tails, heads, arcs, ends, size))


def _leading_to_ends(bushes: Bushes) -> Bushes:
    tail, head, link, ends, size = bushes
    backwards = np.concatenate([head, np.full(ends.size, size)]), np.concatenate([tail, ends])
    graph = csr_array((np.ones(backwards[0].size), backwards), shape=(size + 1, size + 1))
    is_kept = np.zeros(size + 1, dtype=bool)
    is_kept[breadth_first_order(graph, size, return_predecessors=False)] = True
    numbers, arcs = np.cumsum(is_kept) - 1, is_kept[head]
    return Bushes(numbers[tail[arcs]], numbers[head[arcs]], link[arcs], numbers[ends], int(numbers[-1]))


def _without_loops(bushes: Bushes) -> Bushes:
    """Links that cost nothing can form cycles. Within each, a vertex gets a copy for each set of vertices passed."""
    tail, head, link, ends, size = bushes
    count, group = connected_components(
        csr_array((np.ones(tail.size), (tail, head)), (size, size)), connection="strong"
    )
    if count == size:
        return bushes
    is_inner, exits = group[tail] == group[head], defaultdict(list)
    for start, end, along in zip(*(each[is_inner].tolist() for each in (tail, head, link)), strict=True):
        exits[start].append((end, along))
    tail, head, link = tail[~is_inner], head[~is_inner], link[~is_inner]
    entries = np.intersect1d(head, list(exits))
    pending = [(vertex, frozenset([vertex])) for vertex in entries.tolist()]
    copies, arcs = {key: size + number for number, key in enumerate(pending)}, []
    while pending:
        vertex, passed = key = pending.pop()
        arcs.append((copies[key], vertex, NO_LINK))  # the vertex itself is where paths leave the cycles
        for end, along in exits[vertex]:
            if end not in passed:
                if (following := (end, passed | {end})) not in copies:
                    copies[following] = size + len(copies)
                    pending.append(following)
                arcs.append((copies[key], copies[following], along))
        if len(arcs) > MAX_LOOP_ARCS:
            raise InputError("links that cost next to nothing form too many cycles to find the path flows")
    entered = np.arange(size)
    entered[entries] = size + np.arange(entries.size)
    tail, head, link = np.concatenate([[tail, entered[head], link], np.transpose(arcs)], axis=1)
    return _leading_to_ends(Bushes(tail, head, link, ends, size + len(copies)))
