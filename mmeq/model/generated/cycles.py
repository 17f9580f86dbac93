"""Directions in which a class's link flows can move: differences between two paths of one OD pair."""

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.generated.compiling import kernel
from mmeq.model.generated.forward_star import INDEX, ForwardStar, grow_tree
from mmeq.model.tied_paths import TiedPaths


def cycles(star: ForwardStar, wanted: Bools, costs: Floats, slack: float, origins: Ints | None = None) -> csr_array:
    """(cycle, link), with entries 1 and -1. They span the moves among the paths that tie with the cheapest.

    A link ties if it arrives at most `slack` later than the cheapest path does. Only the `wanted` OD pairs count, from
    the given positions in `star.origins` or from all. `costs` is per link, or (origin, link).
    """
    chosen = np.arange(star.origins.size) if origins is None else origins
    first, links, signs = _trace(star, wanted, np.array(costs, ndmin=2), slack, chosen.astype(INDEX))
    return distinct([csr_array((signs, links.astype(np.int64), first), shape=(first.size - 1, star.tail.size))])


def distinct(parts: list[csr_array]) -> csr_array:
    """The cycles of all parts, without repeats in either direction."""
    joined = csr_array(vstack(parts)) if len(parts) > 1 else parts[0]
    keys = np.random.default_rng(0).integers(2**40, size=joined.shape[1]).astype(float)  # their sums are exact
    return joined[np.sort(np.unique(np.abs(joined @ keys), return_index=True)[1])]


@kernel
def _trace(star: ForwardStar, wanted: Bools, table: Floats, slack: float, origins: Ints) -> tuple[Ints, Ints, Floats]:
    """For each tied link that is not in the tree of shortest paths and leads to a destination, the cycle it closes."""
    tail, head, passable = star.tail, star.head, star.passable
    distance, arrival = np.empty(passable.size), np.empty(passable.size, INDEX)
    last_entry, entry_before = np.empty(passable.size, np.int64), np.empty(tail.size, np.int64)
    visited_from, on_path_of = np.full(passable.size, -1), np.full(passable.size, -1)
    pending = np.empty(passable.size, INDEX)
    first, links, signs = [0], [INDEX(0)][:0], [0.0][:0]
    for turn, number in enumerate(origins):
        origin, costs = star.origins[number], table[turn % len(table)]
        grow_tree(star, costs, origin, distance, arrival)
        for node in range(passable.size):
            last_entry[node] = -1
        for link in star.exits:
            start, end = tail[link], head[link]
            if not (passable[start] or start == origin) or not distance[start] + costs[link] - distance[end] <= slack:
                continue
            if end != origin and distance[start] < np.inf and (distance[start] <= distance[end] or not passable[end]):
                while start != origin and start != end and distance[start] >= distance[end]:
                    start = tail[arrival[start]]
                if start != end:  # or else free links make a loop, which no path goes round
                    entry_before[link], last_entry[end] = last_entry[end], link
        count = 0
        for pair in range(star.first_pair[number], star.first_pair[number + 1]):
            if wanted[pair]:
                pending[count], visited_from[star.destinations[pair]] = star.destinations[pair], turn
                count += 1
        while count:
            count -= 1
            entry = last_entry[pending[count]]
            while entry >= 0:
                start, end = tail[entry], head[entry]
                if visited_from[start] != turn:
                    pending[count], visited_from[start] = start, turn
                    count += 1
                if entry != arrival[end]:
                    fork = start
                    on_path_of[fork] = len(first)
                    while fork != origin:
                        fork = tail[arrival[fork]]
                        on_path_of[fork] = len(first)
                    while on_path_of[end] != len(first):
                        links.append(arrival[end])
                        signs.append(-1.0)
                        end = tail[arrival[end]]
                    links.append(INDEX(entry))
                    signs.append(1.0)
                    while start != end:
                        links.append(arrival[start])
                        signs.append(1.0)
                        start = tail[arrival[start]]
                    first.append(len(links))
                entry = entry_before[entry]
    return np.array(first), np.array(links), np.array(signs)


def has_free_detours(star: ForwardStar, costs: Floats, slack: float) -> bool:
    """Whether links that cost nothing form a loop with two ways in, of which `cycles` sees only one."""
    free = star.exits[costs[star.exits] <= slack]
    if free.size < 2:
        return False
    size = star.passable.size
    free = free[star.passable[star.tail[free]]]
    graph = csr_array((np.ones(free.size), (star.tail[free], star.head[free])), shape=(size, size))
    component = connected_components(graph, connection="strong")[1]
    ways_in = np.bincount(star.head[star.exits[costs[star.exits] < np.inf]], minlength=size)
    return bool(np.bincount(component[ways_in > 1]).max(initial=0) > 1)


def cycles_of(tied: TiedPaths) -> csr_array:
    """As `cycles`: each node keeps one way in, and every other way in closes a cycle with those."""
    balance = csc_array(tied.balance)
    if not balance.shape[0]:
        return csr_array((0, tied.fixed.size))
    tree = np.asarray(csr_array(balance > 0).argmax(axis=1)).ravel()
    others = np.setdiff1d(np.arange(balance.shape[1]), tree)
    factors, moves = splu(balance[:, tree]), []
    for some in np.array_split(others, others.size // 256 + 1):
        ways = csc_array(factors.solve(balance[:, some].toarray()).round())
        moves.append(csr_array((tied.links[:, some] - tied.links[:, tree] @ ways).T))
    found = distinct(moves)
    found.eliminate_zeros()
    return found[np.diff(found.indptr) > 0]
