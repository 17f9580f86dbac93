"""The cycles among each origin's tied links, step by step."""

from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Bools, Ints
from mmeq.model.generated.compiling import called, kernel
from mmeq.model.generated.distances import with_room
from mmeq.model.generated.forward_star import ForwardStar


class _Tree(NamedTuple):
    open_to: Ints  # per link, the turn of the last origin that may use it
    arrival: Ints  # per node, as are the others
    depth: Ints
    entering: Ints  # how many open links
    queue: Ints
    reached_from: Ints


def cycle_steps(star: ForwardStar, origins: Ints, counts: Ints, links: Ints) -> tuple[Ints, Bools]:
    """A step is one more than a link's number, with the sign of its direction. A zero follows each cycle.

    Also returns which origins were left out, because their links form a loop with more than one way in.
    """
    is_tangled = np.zeros(origins.size, bool)

    def fill(steps: Ints) -> int:
        arrival, depth, entering, queue, reached_from = np.full((5, star.passable.size), -1)
        tree = _Tree(np.full(star.tail.size, -1), arrival, depth, entering, queue, reached_from)
        return _close(star, origins, counts, links, tree, is_tangled, steps)

    return with_room(fill, 2 * links.size, np.int32), is_tangled


@kernel
def _close(
    star: ForwardStar, origins: Ints, counts: Ints, links: Ints, tree: _Tree, is_tangled: Bools, steps: Ints
) -> int:
    """Grows a tree in each origin's links, and writes the cycle that each other link closes."""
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
