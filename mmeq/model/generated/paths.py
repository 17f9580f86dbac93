"""The paths that one class has found so far, and the search for cheaper ones."""

import math
from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.generated.compiling import called, kernel
from mmeq.model.generated.distances import Survey, distance_to, from_all_origins, grow_tree, lane_of, with_room
from mmeq.model.generated.forward_star import ForwardStar, link_type
from mmeq.model.generated.hierarchy import INDEX

# The hierarchy adds up the costs of a path in another order.
_AS_CHEAP = 1 + 5e-16
_AS_NEAR = 1 + 4e-15
_NOBODY = 2**40  # no node has this mark


class GeneratedPaths(NamedTuple):
    """Never changed once made, so cases can share them. A path with no share is as good as gone."""

    first_path: Ints  # per OD pair and one more
    first_link: Ints  # per path and one more
    links: Ints  # path after path, each from its destination back
    shares: Floats  # per path, of its pair's demand


def no_routes(star: ForwardStar) -> GeneratedPaths:
    links: Ints = np.zeros(0, link_type(star.tail.size))
    return GeneratedPaths(np.zeros(star.pairs.size + 1, INDEX), np.zeros(1, INDEX), links, np.zeros(0))


def shortest_routes(star: ForwardStar, costs: Floats) -> GeneratedPaths:
    """All demand on the cheapest paths."""
    found = search(star, costs, no_routes(star), True)[1]
    return found._replace(shares=np.ones(found.shares.size))


def search(star: ForwardStar, costs: Floats, known: GeneratedPaths, trace: bool) -> tuple[Floats, GeneratedPaths]:
    """The least cost of each OD pair and, with `trace`, a path with no share yet where all known ones cost more."""
    least, lengths = np.empty(star.pairs.size), np.empty(star.pairs.size, np.int32)

    def from_some(survey: Survey, first: int, last: int) -> Ints:
        def fill(links: Ints) -> int:
            return _search(star, survey, first, last, known, trace, least, lengths, links)

        pairs = int(star.first_pair[last] - star.first_pair[first])
        return with_room(fill, trace * pairs * (8 + math.isqrt(costs.size)), known.links.dtype.type)

    links, is_new = from_all_origins(star, costs, from_some), lengths >= 0
    first_path, first_link = _running_total(is_new), _running_total(lengths[is_new])
    return least, GeneratedPaths(first_path, first_link, links, np.zeros(first_link.size - 1))


def _running_total(sizes: np.ndarray) -> Ints:
    totals = np.zeros(sizes.size + 1, INDEX)
    sizes.cumsum(dtype=INDEX, out=totals[1:])
    return totals


@kernel
def _search(
    star: ForwardStar,
    survey: Survey,
    first: int,
    last: int,
    known: GeneratedPaths,
    trace: bool,
    least: Floats,
    lengths: Ints,
    links: Ints,
) -> int:
    """For the pairs of some origins, fills in `least`, and the `lengths` of new paths or -1. Counts their `links`."""
    costs, path_links, used = survey.costs, survey.pending, 0
    for node in range(survey.marks.size):
        survey.marks[node] = -1
    for number in range(first, last):
        origin, lane = star.origins[number], lane_of(star, survey, number, first, last)
        has_tree = not survey.arcs.size
        for pair in range(star.first_pair[number], star.first_pair[number + 1]):
            node, cheapest, lengths[pair] = star.destinations[pair], np.inf, -1
            least[pair] = 0.0 if node == origin else distance_to(star, survey, node, lane)
            if not (trace and least[pair] < np.inf):
                continue
            for path in range(known.first_path[pair], known.first_path[pair + 1]):
                if known.shares[path] > 0 and cheapest > _AS_CHEAP * least[pair]:
                    own = known.links[known.first_link[path] : known.first_link[path + 1]]
                    cheapest = min(cheapest, _cost_of(own, costs))
            if cheapest <= _AS_CHEAP * least[pair]:
                continue
            if not has_tree and not _graft(star, survey, number, lane, pair):
                grow_tree(star, survey, origin, lane)
                has_tree = True
            length = 0
            while node != origin:
                last_step = has_tree and not star.passable[node]
                link = _best_entry(star, survey, node, lane, _NOBODY) if last_step else survey.arrival[node]
                path_links[length], node, length = link, star.tail[link], length + 1
            if _cost_of(path_links[:length], costs) < cheapest:
                for step in range(length if used + length <= links.size else 0):
                    links[used + step] = path_links[step]
                lengths[pair], used = length, used + length
    return used


@called
def _cost_of(links: Ints, costs: Floats) -> float:
    cost = 0.0
    for link in links:
        cost += costs[link]
    return cost


@called
def _graft(star: ForwardStar, survey: Survey, number: int, lane: int, pair: int) -> bool:
    """Walks back from a destination to the origin's tree, and adds that way to it. Rounding can leave it none.

    A node is marked with the pair whose walk has met it, or with -2 - `number` once it is in the tree.
    """
    marks, walk, depth, in_tree = survey.marks, survey.pending, 0, -2 - number
    walk[0], marks[star.origins[number]] = star.destinations[pair], in_tree
    while depth >= 0 and marks[walk[depth]] != in_tree:
        marks[walk[depth]] = pair
        link = _best_entry(star, survey, walk[depth], lane, pair)
        if link < 0:  # free links have led into a loop
            depth -= 1
        else:
            survey.arrival[walk[depth]], walk[depth + 1], depth = link, star.tail[link], depth + 1
    for step in range(depth):
        marks[walk[step]] = in_tree
    return depth >= 0


@called
def _best_entry(star: ForwardStar, survey: Survey, node: int, lane: int, avoided: int) -> int:
    """The last link of a shortest path to a node; -1 if all such links come from nodes with the mark `avoided`."""
    best, overall, chosen = np.inf, np.inf, -1
    for position in range(star.first_entry[node], star.first_entry[node + 1]):
        link = star.entries[position]
        reached = survey.labels[star.tail[link], lane] + survey.costs[link]
        overall = min(overall, reached)
        if reached < best and survey.marks[star.tail[link]] != avoided:
            best, chosen = reached, link
    return chosen if best <= _AS_NEAR * overall else -1


def join(old: GeneratedPaths, new: GeneratedPaths) -> GeneratedPaths:
    """For each OD pair, its old paths that have a share, and all its new ones."""
    most, links = old.shares.size + new.shares.size, np.empty(old.links.size + new.links.size, old.links.dtype)
    room = GeneratedPaths(np.zeros(old.first_path.size, INDEX), np.zeros(most + 1, INDEX), links, np.empty(most))
    paths = _join(old, new, room)
    first_link = room.first_link[: paths + 1]
    return GeneratedPaths(room.first_path, first_link, links[: first_link[-1]], room.shares[:paths])


@kernel
def _join(old: GeneratedPaths, new: GeneratedPaths, joined: GeneratedPaths) -> int:
    first_path, shares, paths = joined.first_path, joined.shares, 0
    for pair in range(first_path.size - 1):
        for path in range(old.first_path[pair], old.first_path[pair + 1]):
            if old.shares[path] > 0:
                _copy_path(old, path, joined, paths)
                paths += 1
        for path in range(new.first_path[pair], new.first_path[pair + 1]):
            _copy_path(new, path, joined, paths)
            paths += 1
        first_path[pair + 1], total = paths, 0.0
        for path in range(first_path[pair], first_path[pair + 1]):
            total += shares[path]
        for path in range(first_path[pair], first_path[pair + 1]):
            shares[path] /= total  # so that rounding does not add up
    return paths


@called
def _copy_path(source: GeneratedPaths, path: int, target: GeneratedPaths, place: int) -> None:
    links = source.links[source.first_link[path] : source.first_link[path + 1]]
    room = target.links[target.first_link[place] :]
    for step in range(links.size):
        room[step] = links[step]
    target.shares[place], target.first_link[place + 1] = source.shares[path], target.first_link[place] + links.size


def load(routes: GeneratedPaths, demand: Floats, link_count: int) -> Floats:
    """The link flows."""
    sums = np.zeros((link_count, 2))
    _load(routes, demand, sums)
    return sums[:, 0] + sums[:, 1]


@kernel
def _load(routes: GeneratedPaths, demand: Floats, sums: Floats) -> None:
    """Keeps what rounding takes from each sum, which in a city would hold the gap above 1e-14."""
    first_path, first_link, links, shares = routes
    for pair in range(demand.size):
        for path in range(first_path[pair], first_path[pair + 1]):
            flow = shares[path] * demand[pair]
            if flow != 0:
                for position in range(first_link[path], first_link[path + 1]):
                    link = links[position]
                    before = sums[link, 0]
                    sums[link, 0], sums[link, 1] = before + flow, sums[link, 1] + (flow - ((before + flow) - before))
