"""A customisable contraction hierarchy: shortcuts that depend on the network's shape alone, and are priced anew.

Nodes are taken out one by one, and the neighbours of each are joined. Every shortest path then has an equal that first
only climbs in that order and then only descends, so two sweeps find all distances, with no queue and no branches.
"""

import heapq
from itertools import chain
from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.generated.compiling import kernel, lasting

INDEX = np.uint32  # unsigned, so that compiled code does not test for indices counted from the end
UP, DOWN = 0, 1

# Beyond these Dijkstra's algorithm is faster: with few origins, or in a network that is far from planar.
_MOST_TRIANGLES = 3  # per link and origin
_MOST_ARCS = 30  # per link


@lasting
class Hierarchy(NamedTuple):
    """An arc joins a node to one of higher rank, and has a cost each way. There are none where they would not pay."""

    first_arc: Ints  # per node and one more
    upper: Ints  # per arc, rising within each node
    links: Ints  # those that join two nodes of the hierarchy
    places: Ints  # for each of them, twice its arc plus its way


def contract(tail: Ints, head: Ints, links: Ints, count: int, origins: int) -> tuple[Ints, Hierarchy]:
    """The rank of each node, and the hierarchy of some links. The node with the fewest neighbours goes first."""
    links = links[tail[links] != head[links]]
    around: list[set[int]] = [set() for _ in range(count)]
    for start, end in zip(tail[links].tolist(), head[links].tolist(), strict=True):
        around[start].add(end)
        around[end].add(start)
    if (order := _eliminate(around, _MOST_TRIANGLES * links.size * origins, _MOST_ARCS * links.size)) is None:
        none = np.zeros(0, INDEX)
        return np.arange(count, dtype=INDEX), Hierarchy(none, none, none, none)
    rank, sizes = np.argsort(order), [len(around[node]) for node in order]
    upper = rank[np.fromiter(chain.from_iterable(around[node] for node in order), np.int64)]
    arcs = np.sort(np.repeat(np.arange(count), sizes) * count + upper)
    start, end = rank[tail[links]], rank[head[links]]
    places = 2 * np.searchsorted(arcs, np.minimum(start, end) * count + np.maximum(start, end)) + (start > end)
    parts = np.cumsum([0, *sizes]), arcs % count, links, places
    return rank.astype(INDEX), Hierarchy(*(part.astype(INDEX) for part in parts))


def _eliminate(around: list[set[int]], triangles: int, arcs: int) -> list[int] | None:
    """The order of least degree, unless it takes more triangles or arcs than these. Leaves each node's upper ones."""
    count, order = len(around), []
    queued = [len(nodes) for nodes in around]  # a node whose degree has grown is put back when its turn comes
    queue = [degree * count + node for node, degree in enumerate(queued)]
    heapq.heapify(queue)
    while queue:
        degree, node = divmod(heapq.heappop(queue), count)
        if degree != queued[node]:
            continue
        if len(nodes := around[node]) > degree:
            queued[node] = len(nodes)
            heapq.heappush(queue, len(nodes) * count + node)
            continue
        queued[node], triangles, arcs = -1, triangles - degree * (degree - 1) // 2, arcs - degree
        if triangles < 0 or arcs < 0:
            return None
        order.append(node)
        for other in nodes:
            own = around[other]
            own |= nodes
            own.remove(node)
            own.remove(other)
            if len(own) < queued[other]:
                queued[other] = len(own)
                heapq.heappush(queue, len(own) * count + other)
    return order


def arc_costs(hierarchy: Hierarchy, costs: Floats) -> Floats:
    """(arc, way): the least cost by way of nodes of lower rank."""
    result = np.full((hierarchy.upper.size, 2), np.inf)
    _customise(hierarchy, costs, result)
    return result


@kernel
def _customise(hierarchy: Hierarchy, costs: Floats, arcs: Floats) -> None:
    first_arc, upper, links, places = hierarchy
    for position in range(links.size):
        arc, way = places[position] // 2, places[position] % 2
        arcs[arc, way] = min(arcs[arc, way], costs[links[position]])
    for node in range(first_arc.size - 1):
        for low in range(first_arc[node], first_arc[node + 1]):
            across, up, down = first_arc[upper[low]], arcs[low, UP], arcs[low, DOWN]
            for high in range(INDEX(low + 1), first_arc[node + 1]):
                while upper[across] != upper[high]:
                    across = INDEX(across + 1)
                arcs[across, UP] = min(arcs[across, UP], down + arcs[high, UP])
                arcs[across, DOWN] = min(arcs[across, DOWN], up + arcs[high, DOWN])
