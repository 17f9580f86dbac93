"""Directions in which a class's link flows can move: differences between two paths of one OD pair."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.generated.compiling import called, kernel
from mmeq.model.generated.distances import with_room
from mmeq.model.generated.forward_star import ForwardStar
from mmeq.model.generated.ties import outward_links, tied_links
from mmeq.model.tied_paths import TiedPaths


class _Tree(NamedTuple):
    open_to: Ints  # per link, the turn of the last origin that may use it
    arrival: Ints  # per node, as are the others
    depth: Ints
    entering: Ints  # how many open links
    queue: Ints
    reached_from: Ints


def cycles(star: ForwardStar, demand: Floats, costs: Floats, slack: float) -> csr_array:
    """(cycle, link), with entries 1 and -1. They span the moves among the paths that tie with the cheapest.

    A link ties if it arrives at most `slack` later than the cheapest path does. Only OD pairs with demand count.
    """
    found, is_tangled = _cycles_among(star, star.origins, *tied_links(star, demand, costs, slack))
    if not is_tangled.any():
        return found
    from mmeq.model.generated.tied_paths import tied_paths  # slow to import

    demand = demand * np.repeat(is_tangled, np.diff(star.first_pair))
    return distinct([found, _cycles_of(tied_paths(star, demand, costs, 0.0, slack))])


def outward_cycles(star: ForwardStar, demand: Floats, costs: Floats, numbers: Ints) -> csr_array:
    """The moves among paths that lead ever further from some of `star.origins`, each with its own row of `costs`."""
    links = [outward_links(star, demand, own, number) for own, number in zip(costs, numbers.tolist(), strict=True)]
    counts = np.array([own.size for own in links])
    return _cycles_among(star, star.origins[numbers], counts, np.concatenate(links))[0]


def _cycles_among(star: ForwardStar, origins: Ints, counts: Ints, links: Ints) -> tuple[csr_array, Bools]:
    """Also which origins were left out, because their links form a loop with more than one way in."""
    nodes, size, is_tangled = star.passable.size, star.tail.size, np.zeros(origins.size, bool)

    def fill(steps: Ints) -> int:
        arrival, depth, entering, queue, reached_from = np.full((5, nodes), -1)
        tree = _Tree(np.full(size, -1), arrival, depth, entering, queue, reached_from)
        return _close(star, origins, counts, links, tree, is_tangled, steps)

    steps = with_room(fill, 2 * links.size, np.int32)
    ends, steps = np.flatnonzero(steps == 0), steps[steps != 0].astype(np.int64)
    first = np.append(0, ends - np.arange(ends.size))
    return distinct([csr_array((1.0 * np.sign(steps), abs(steps) - 1, first), shape=(ends.size, size))]), is_tangled


def distinct(parts: list[csr_array]) -> csr_array:
    """The cycles of all parts, without repeats in either direction."""
    joined = csr_array(vstack(parts)) if len(parts) > 1 else parts[0]
    keys = np.random.default_rng(0).integers(2**40, size=joined.shape[1]).astype(float)  # their sums are exact
    return joined[np.sort(np.unique(np.abs(joined @ keys), return_index=True)[1])]


@kernel
def _close(
    star: ForwardStar, origins: Ints, counts: Ints, links: Ints, tree: _Tree, is_tangled: Bools, steps: Ints
) -> int:
    """Grows a tree in each origin's links, and writes the cycle that each other link closes, followed by a zero.

    A step is one more than a link's number, with the sign of its direction.
    """
    tail, head, arrival, depth, used, begin = star.tail, star.head, tree.arrival, tree.depth, 0, 0
    for turn, origin in enumerate(origins):
        own, begin, at_first = links[begin : begin + counts[turn]], begin + counts[turn], used
        for link in own:
            tree.open_to[link] = turn
        size = _grow(star, tree, origin, turn)
        for link in own:
            start, end, before = tail[link], head[link], used
            if tree.reached_from[start] != turn or link == arrival[end]:
                continue
            while start != end:
                if depth[start] > depth[end]:
                    start, used = tail[arrival[start]], _note(steps, used, arrival[start] + 1)
                else:
                    end, used = tail[arrival[end]], _note(steps, used, -1 - arrival[end])
            if end == head[link]:  # it leads back to a node on the way to it, and no path goes round a loop
                used, tree.open_to[link] = before, -1
            else:
                used = _note(steps, _note(steps, used, link + 1), 0)
                tree.entering[head[link]] += 1
        is_tangled[turn] = _has_way_round(star, tree, own) or _has_loop(star, tree, origin, turn, size)
        used = at_first if is_tangled[turn] else used
    return used


@called
def _grow(star: ForwardStar, tree: _Tree, origin: int, turn: int) -> int:
    """Breadth first. Returns the number of nodes."""
    tree.queue[0], tree.depth[origin], tree.reached_from[origin] = origin, 0, turn
    done, size = 0, 1
    while done < size:
        start, done = tree.queue[done], done + 1
        for link in star.exits[star.first_exit[start] : star.first_exit[start + 1]]:
            end = star.head[link]
            if tree.open_to[link] == turn and tree.reached_from[end] != turn:
                tree.arrival[end], tree.depth[end], tree.entering[end] = link, tree.depth[start] + 1, 1
                tree.queue[size], tree.reached_from[end], size = end, turn, size + 1
    return size


@called
def _has_way_round(star: ForwardStar, tree: _Tree, links: Ints) -> bool:
    """Whether a link that was closed for leading back may be reached without passing its end."""
    for link in links:
        node = star.tail[link]
        while tree.open_to[link] < 0 and node != star.head[link]:
            if tree.entering[node] > 1:
                return True
            node = star.tail[tree.arrival[node]]
    return False


@called
def _has_loop(star: ForwardStar, tree: _Tree, origin: int, turn: int, size: int) -> bool:
    """Whether the open links allow no topological order. This uses up `tree.entering`."""
    tree.queue[0], done, ordered = origin, 0, 1
    while done < ordered:
        start, done = tree.queue[done], done + 1
        for link in star.exits[star.first_exit[start] : star.first_exit[start + 1]]:
            if tree.open_to[link] == turn:
                tree.entering[star.head[link]] -= 1
                if tree.entering[star.head[link]] == 0:
                    tree.queue[ordered], ordered = star.head[link], ordered + 1
    return ordered < size


@called
def _note(steps: Ints, used: int, step: int) -> int:
    if used < steps.size:
        steps[used] = step
    return used + 1


def _cycles_of(tied: TiedPaths) -> csr_array:
    """As `cycles`: each node keeps one way in, and every other way in closes a cycle with those."""
    from scipy.sparse.linalg import splu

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
