"""The links that one class may use, its OD pairs, and Dijkstra's algorithm on them."""

from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.definition import Network, UserClass
from mmeq.model.generated.compiling import inlined

INDEX = np.uint32  # unsigned, so that compiled code does not test for indices counted from the end


class ForwardStar(NamedTuple):
    """OD pairs are sorted by origin here, and in every array of this package that runs over them."""

    first_exit: Ints  # per node and one more: where its links begin in `exits`
    exits: Ints
    tail: Ints  # per link
    head: Ints
    passable: Bools  # per node: can a path without loops go through it?
    origins: Ints
    first_pair: Ints  # per origin and one more
    destinations: Ints  # per OD pair
    pairs: Ints  # per OD pair, its position in the class's own table


def forward_star(network: Network, user_class: UserClass) -> ForwardStar:
    count, tail, head = len(network.node_ids), network.tail, network.head
    exits = np.flatnonzero(user_class.allowed)
    exits = exits[np.argsort(tail[exits], kind="stable")]
    ends = np.concatenate([[tail[exits], head[exits]], [head[exits], tail[exits]]], axis=1)
    neighbours = np.bincount(np.unique(ends[0].astype(np.int64) * count + ends[1]) // count, minlength=count)
    pairs = np.argsort(user_class.origins, kind="stable")
    origins, first_pair = np.unique(user_class.origins[pairs], return_index=True)
    return ForwardStar(
        np.searchsorted(tail[exits], np.arange(count + 1)).astype(INDEX),
        exits.astype(INDEX),
        tail.astype(INDEX),
        head.astype(INDEX),
        network.through & (neighbours > 1),
        origins.astype(INDEX),
        np.append(first_pair, pairs.size).astype(INDEX),
        user_class.destinations[pairs].astype(INDEX),
        pairs,
    )


@inlined
def grow_tree(star: ForwardStar, costs: Floats, origin: int, distance: Floats, arrival: Ints) -> None:
    """Fill in each node's distance from the origin, and the link by which it is reached. No cost may be negative."""
    first_exit, exits, head, passable = star.first_exit, star.exits, star.head, star.passable
    for node in range(distance.size):
        distance[node] = np.inf
    distance[origin] = 0.0
    # A binary heap from position 1 on. A node may be in it several times, and only its cheapest entry counts.
    keys, nodes = np.empty(exits.size + 3), np.empty(exits.size + 3, INDEX)
    keys[0], keys[1], nodes[1], size = -np.inf, 0.0, origin, 1
    while size:
        reached, start = keys[1], nodes[1]
        last_key, last_node = keys[INDEX(size)], nodes[INDEX(size)]
        keys[INDEX(size)] = np.inf
        size -= 1
        hole = 1
        while 2 * hole <= size:
            child = 2 * hole + (keys[INDEX(2 * hole + 1)] < keys[INDEX(2 * hole)])
            if keys[INDEX(child)] >= last_key:
                break
            keys[INDEX(hole)], nodes[INDEX(hole)] = keys[INDEX(child)], nodes[INDEX(child)]
            hole = child
        keys[INDEX(hole)], nodes[INDEX(hole)] = last_key, last_node
        if reached > distance[start]:
            continue
        for position in range(first_exit[start], first_exit[start + 1]):
            link = exits[position]
            end, through_link = head[link], reached + costs[link]
            if through_link < distance[end]:
                distance[end], arrival[end] = through_link, link
                if passable[end]:
                    size += 1
                    hole = size
                    while keys[INDEX(hole >> 1)] > through_link:
                        keys[INDEX(hole)], nodes[INDEX(hole)] = keys[INDEX(hole >> 1)], nodes[INDEX(hole >> 1)]
                        hole >>= 1
                    keys[INDEX(hole)], nodes[INDEX(hole)] = through_link, end
