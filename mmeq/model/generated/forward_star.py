"""The links that one class may use, and its OD pairs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Bools, Ints
from mmeq.model.definition import Network, UserClass
from mmeq.model.generated.compiling import lasting
from mmeq.model.generated.hierarchy import INDEX, Hierarchy, contract


@lasting
class ForwardStar(NamedTuple):
    """Nodes are numbered by their rank in the hierarchy.

    OD pairs are sorted by origin here, and in every array of this package that runs over them.
    """

    first_exit: Ints  # per node and one more: where its links begin in `exits`
    exits: Ints
    first_entry: Ints  # the same for the links that enter it
    entries: Ints
    tail: Ints  # per link
    head: Ints
    passable: Bools  # per node: can a path without loops go through it?
    hierarchy: Hierarchy
    origins: Ints
    first_pair: Ints  # per origin and one more
    destinations: Ints  # per OD pair
    pairs: Ints  # per OD pair, its position in the class's own table


def forward_stars(network: Network, classes: Sequence[UserClass]) -> list[ForwardStar]:
    """Classes that may use the same links share all but their OD pairs."""
    graphs: dict[bytes, tuple[Ints, tuple]] = {}
    stars = []
    for own in classes:
        pairs = np.argsort(own.origins, kind="stable")
        first_pair = np.flatnonzero(np.diff(own.origins[pairs], prepend=-1))
        if (key := own.allowed.tobytes()) not in graphs:
            graphs[key] = _graph(network, np.flatnonzero(own.allowed), first_pair.size)
        rank, graph = graphs[key]
        origins, destinations = rank[own.origins[pairs[first_pair]]], rank[own.destinations[pairs]]
        ends = origins, np.append(first_pair, pairs.size).astype(INDEX), destinations, pairs
        stars.append(ForwardStar(*graph, *ends))  # type: ignore[call-arg]
    return stars


def link_type(link_count: int) -> type:
    """For the links of paths, which take most of a solve's memory."""
    return np.uint16 if link_count <= 2**16 else INDEX


def _graph(network: Network, links: Ints, origins: int) -> tuple[Ints, tuple]:
    count, tail, head = len(network.node_ids), network.tail, network.head
    ends = np.concatenate([[tail[links], head[links]], [head[links], tail[links]]], axis=1).astype(np.int64)
    keys = np.sort(ends[0] * count + ends[1])
    neighbours = np.bincount(keys[np.diff(keys, prepend=-1) > 0] // count, minlength=count)
    passable = network.through & (neighbours > 1)
    rank, hierarchy = contract(tail, head, links[passable[tail[links]] & passable[head[links]]], count, origins)
    lists = []
    for nodes in (rank[tail], rank[head]):
        ordered = links[np.argsort(nodes[links], kind="stable")]
        lists += [np.searchsorted(nodes[ordered], np.arange(count + 1)).astype(INDEX), ordered.astype(INDEX)]
    return rank, (*lists, rank[tail], rank[head], passable[np.argsort(rank)], hierarchy)
