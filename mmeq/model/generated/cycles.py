"""Directions in which a class's link flows can move: differences between two paths of one OD pair."""

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mmeq.model.arrays import Floats, Ints
from mmeq.model.generated.compiling import called, kernel
from mmeq.model.generated.distances import with_room
from mmeq.model.generated.forward_star import ForwardStar
from mmeq.model.generated.hierarchy import INDEX
from mmeq.model.generated.ties import outward_links, tied_links
from mmeq.model.tied_paths import TiedPaths


def cycles(star: ForwardStar, demand: Floats, costs: Floats, slack: float) -> csr_array:
    """(cycle, link), with entries 1 and -1. They span the moves among the paths that tie with the cheapest.

    A link ties if it arrives at most `slack` later than the cheapest path does. Only OD pairs with demand count.
    """
    return _cycles_among(star, star.origins, *tied_links(star, demand, costs, slack))


def outward_cycles(star: ForwardStar, demand: Floats, costs: Floats, numbers: Ints) -> csr_array:
    """The moves among paths that lead ever further from some of `star.origins`, each with its own row of `costs`."""
    links = [outward_links(star, demand, own, number) for own, number in zip(costs, numbers.tolist(), strict=True)]
    return _cycles_among(star, star.origins[numbers], np.array([own.size for own in links]), np.concatenate(links))


def _cycles_among(star: ForwardStar, origins: Ints, counts: Ints, links: Ints) -> csr_array:
    nodes, size = star.passable.size, star.tail.size

    def fill(steps: Ints) -> int:
        per_node = np.empty(nodes, INDEX), np.empty(nodes, INDEX), np.empty(nodes, INDEX), np.full(nodes, -1)
        return _close(star, origins, counts, links, np.full(size, -1), *per_node, steps)

    steps = with_room(fill, 2 * links.size, np.int32)
    ends, steps = np.flatnonzero(steps == 0), steps[steps != 0].astype(np.int64)
    first = np.append(0, ends - np.arange(ends.size))
    return distinct([csr_array((1.0 * np.sign(steps), abs(steps) - 1, first), shape=(ends.size, size))])


def distinct(parts: list[csr_array]) -> csr_array:
    """The cycles of all parts, without repeats in either direction."""
    joined = csr_array(vstack(parts)) if len(parts) > 1 else parts[0]
    keys = np.random.default_rng(0).integers(2**40, size=joined.shape[1]).astype(float)  # their sums are exact
    return joined[np.sort(np.unique(np.abs(joined @ keys), return_index=True)[1])]


@kernel
def _close(
    star: ForwardStar,
    origins: Ints,
    counts: Ints,
    links: Ints,
    open_to: Ints,
    arrival: Ints,
    depth: Ints,
    queue: Ints,
    reached_from: Ints,
    steps: Ints,
) -> int:
    """Grows a tree in each origin's links, and writes the cycle that each other link closes, followed by a zero.

    A step is one more than a link's number, with the sign of its direction.
    """
    tail, head, used, begin = star.tail, star.head, 0, 0
    for turn, origin in enumerate(origins):
        own = links[begin : begin + counts[turn]]
        for link in own:
            open_to[link] = turn
        queue[0], depth[origin], reached_from[origin] = origin, 0, turn
        done, queued, begin = 0, 1, begin + own.size
        while done < queued:
            start, done = queue[done], done + 1
            for position in range(star.first_exit[start], star.first_exit[start + 1]):
                link = star.exits[position]
                end = head[link]
                if open_to[link] == turn and reached_from[end] != turn:
                    queue[queued], arrival[end], depth[end], reached_from[end] = end, link, depth[start] + 1, turn
                    queued += 1
        for link in own:
            start, end, before = tail[link], head[link], used
            if reached_from[start] != turn or link == arrival[end]:
                continue
            while start != end:
                if depth[start] > depth[end]:
                    start, used = tail[arrival[start]], _note(steps, used, arrival[start] + 1)
                else:
                    end, used = tail[arrival[end]], _note(steps, used, -1 - arrival[end])
            # If the link leads back to a node on the way to it, free links make a loop, which no path goes round.
            used = before if end == head[link] else _note(steps, _note(steps, used, link + 1), 0)
    return used


@called
def _note(steps: Ints, used: int, step: int) -> int:
    if used < steps.size:
        steps[used] = step
    return used + 1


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
