"""Distances from origins to all nodes: through the hierarchy, several origins at once, or by Dijkstra's algorithm."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.generated.compiling import called
from mmeq.model.generated.forward_star import ForwardStar
from mmeq.model.generated.hierarchy import DOWN, INDEX, UP, arc_costs
from mmeq.model.generated.primitives import LANES, relax
from mmeq.model.generated.threads import share, thread_count

_WORTH_THREADS = 100_000  # links times origins


class Survey(NamedTuple):
    """The costs of one search, none of them negative, and the room in which one thread works on it."""

    costs: Floats
    arcs: Floats  # empty if the hierarchy is not to be used
    labels: Floats  # (node, lane): the distance of an origin and of the nodes that can be passed; else infinite
    is_above: Bools  # per node: does a climb from these origins reach it?
    arrival: Ints  # per node, the link by which a shortest path reaches it
    marks: Ints  # per node; -1 at first
    pending: Ints  # room for all nodes
    keys: Floats  # the heap
    nodes: Ints


def new_survey(star: ForwardStar, costs: Floats, arcs: Floats | None = None) -> Survey:
    count, heap = star.passable.size, star.exits.size + 3
    arcs = np.empty((0, 2)) if arcs is None else arcs
    per_node = np.zeros(count, bool), np.empty(count, INDEX), np.full(count, -1), np.empty(count, INDEX)
    return Survey(costs, arcs, np.empty((count, LANES)), *per_node, np.empty(heap), np.empty(heap, INDEX))


def is_worth_threads(origins: int, links: int) -> bool:
    """In a small network the interpreter does most of the work, and threads would only wait for it."""
    return origins * links > _WORTH_THREADS


def from_all_origins(star: ForwardStar, costs: Floats, work: Callable[[Survey, int, int], Ints]) -> Ints:
    """Joins the results of `work(survey, first, last)` on ranges of positions in `star.origins`, one for a thread."""
    costs, count = np.ascontiguousarray(costs), star.origins.size
    arcs = arc_costs(star.hierarchy, costs)
    parts = thread_count() if is_worth_threads(count, star.tail.size) else 1
    ranges = pairwise(count * part // parts for part in range(parts + 1))
    results = share(lambda ends: work(new_survey(star, costs, arcs), *ends), ranges)
    return results[0] if parts == 1 else np.concatenate(results)


def with_room(fill: Callable[[Ints], int], guess: int, dtype: type) -> Ints:
    """What a kernel writes to an array. It returns the length that it needs, and is run again if that was lacking."""
    room: Ints = np.empty(guess, dtype)
    while (needed := fill(room)) > room.size:
        room = np.empty(needed, dtype)
    room.resize(needed, refcheck=False)
    return room


@called
def lane_of(star: ForwardStar, survey: Survey, number: int, first: int, last: int) -> int:
    """The column of `survey.labels` for an origin. Call it for each position from `first` on, in turn."""
    if not survey.arcs.size:
        grow_tree(star, survey, star.origins[number], 0)
        return 0
    if (number - first) % LANES == 0:
        _sweep(star, survey, star.origins[number : min(number + LANES, last)])
    return (number - first) % LANES


@called
def distance_to(star: ForwardStar, survey: Survey, node: int, lane: int) -> float:
    """Of any node but the origin, whether it can be passed or not."""
    least = np.inf
    for position in range(star.first_entry[node], star.first_entry[node + 1]):
        link = star.entries[position]
        least = min(least, survey.labels[star.tail[link], lane] + survey.costs[link])
    return least


@called
def _sweep(star: ForwardStar, survey: Survey, origins: Ints) -> None:
    first_arc, upper = star.hierarchy.first_arc, star.hierarchy.upper
    labels, arcs, is_above = survey.labels, survey.arcs, survey.is_above
    for node in range(is_above.size):
        for lane in range(LANES):
            labels[node, lane] = np.inf
    for lane, origin in enumerate(origins):
        for position in range(star.first_exit[origin], star.first_exit[origin + 1]):
            link = star.exits[position]
            end = star.head[link]
            if star.passable[end]:
                labels[end, lane], is_above[end] = min(labels[end, lane], survey.costs[link]), True
    for node in range(is_above.size):
        if is_above[node]:
            is_above[node] = False
            for arc in range(first_arc[node], first_arc[node + 1]):
                relax(labels, upper[arc], node, arcs[arc, UP])
                is_above[upper[arc]] = True
    for step in range(is_above.size):
        lower = INDEX(is_above.size - 1 - step)
        for arc in range(first_arc[lower], first_arc[lower + 1]):
            relax(labels, int(lower), upper[arc], arcs[arc, DOWN])
    for lane, origin in enumerate(origins):
        labels[origin, lane] = 0.0


@called
def grow_tree(star: ForwardStar, survey: Survey, origin: int, lane: int) -> None:
    """Dijkstra's algorithm. It fills in one lane of the labels, and the arrivals at the nodes that can be passed."""
    first_exit, exits, head, passable = star.first_exit, star.exits, star.head, star.passable
    costs, labels, arrival, keys, nodes = survey.costs, survey.labels, survey.arrival, survey.keys, survey.nodes
    for node in range(passable.size):
        labels[node, lane] = np.inf
    labels[origin, lane] = 0.0
    # A binary heap from position 1 on. A node may be in it several times, and only its cheapest entry counts.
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
        if reached > labels[start, lane]:
            continue
        for position in range(first_exit[start], first_exit[start + 1]):
            link = exits[position]
            end, through_link = head[link], reached + costs[link]
            if through_link < labels[end, lane] and passable[end]:
                labels[end, lane], arrival[end] = through_link, link
                size += 1
                hole = size
                while keys[INDEX(hole >> 1)] > through_link:
                    keys[INDEX(hole)], nodes[INDEX(hole)] = keys[INDEX(hole >> 1)], nodes[INDEX(hole >> 1)]
                    hole >>= 1
                keys[INDEX(hole)], nodes[INDEX(hole)] = through_link, end
