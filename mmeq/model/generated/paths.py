"""The paths that one class has found so far, and the search for cheaper ones."""

from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.generated.compiling import kernel
from mmeq.model.generated.forward_star import INDEX, ForwardStar, grow_tree


class GeneratedPaths(NamedTuple):
    """Never changed once made, so cases can share them. A path with no share is as good as gone."""

    first_path: Ints  # per OD pair and one more
    first_link: Ints  # per path and one more
    links: Ints  # path after path, each from its origin on
    shares: Floats  # per path, of its pair's demand


def no_routes(star: ForwardStar) -> GeneratedPaths:
    return GeneratedPaths(np.zeros(star.pairs.size + 1, INDEX), np.zeros(1, INDEX), np.zeros(0, INDEX), np.zeros(0))


def shortest_routes(star: ForwardStar, costs: Floats) -> GeneratedPaths:
    """All demand on the cheapest paths."""
    found = search(star, costs, no_routes(star), True)[1]
    return found._replace(shares=np.ones(found.shares.size))


@kernel
def search(star: ForwardStar, costs: Floats, known: GeneratedPaths, trace: bool) -> tuple[Floats, GeneratedPaths]:
    """The least cost of each OD pair and, with `trace`, a path with no share yet where all known ones cost more."""
    pair_count, tail = star.pairs.size, star.tail
    known_first_path, known_first_link, known_links, known_shares = known
    distance, arrival = np.empty(star.passable.size), np.empty(star.passable.size, INDEX)
    least = np.empty(pair_count)
    first_path, first_link = np.zeros(pair_count + 1, INDEX), np.zeros(pair_count + 1, INDEX)
    links, backwards = np.empty(distance.size, INDEX), np.empty(distance.size, INDEX)
    paths = used = 0
    for number, origin in enumerate(star.origins):
        grow_tree(star, costs, origin, distance, arrival)
        for pair in range(star.first_pair[number], star.first_pair[number + 1]):
            node = star.destinations[pair]
            least[pair] = distance[node]
            wanted = trace and distance[node] < np.inf
            for path in range(known_first_path[pair], known_first_path[pair + 1]):
                if wanted and known_shares[path] > 0:
                    cost = 0.0  # summed in Dijkstra's order, so the path in the tree ties with it exactly
                    for position in range(known_first_link[path], known_first_link[path + 1]):
                        cost += costs[known_links[position]]
                    wanted = cost > distance[node]
            if wanted:
                length = 0
                while node != origin:
                    backwards[length] = arrival[node]
                    node = tail[arrival[node]]
                    length += 1
                if used + length > links.size:
                    shorter, links = links, np.empty(2 * links.size, INDEX)
                    for position in range(used):
                        links[position] = shorter[position]
                for step in range(length):
                    links[used + step] = backwards[length - 1 - step]
                paths, used = paths + 1, used + length
                first_link[paths] = used
            first_path[pair + 1] = paths
    return least, GeneratedPaths(first_path, first_link[: paths + 1], links[:used], np.zeros(paths))


@kernel
def join(old: GeneratedPaths, new: GeneratedPaths) -> GeneratedPaths:
    """For each OD pair, its old paths that have a share, and all its new ones."""
    most = old.shares.size + new.shares.size
    first_path, first_link = np.zeros(old.first_path.size, INDEX), np.zeros(most + 1, INDEX)
    links, shares = np.empty(old.links.size + new.links.size, INDEX), np.empty(most)
    old_first_path, old_first_link, old_links, old_shares = old
    new_first_path, new_first_link, new_links, new_shares = new
    paths = used = 0
    for pair in range(first_path.size - 1):
        for path in range(old_first_path[pair], old_first_path[pair + 1]):
            if old_shares[path] > 0:
                for position in range(old_first_link[path], old_first_link[path + 1]):
                    links[INDEX(used)] = old_links[position]
                    used += 1
                shares[paths], first_link[paths + 1] = old_shares[path], used
                paths += 1
        for path in range(new_first_path[pair], new_first_path[pair + 1]):
            for position in range(new_first_link[path], new_first_link[path + 1]):
                links[INDEX(used)] = new_links[position]
                used += 1
            shares[paths], first_link[paths + 1] = new_shares[path], used
            paths += 1
        first_path[pair + 1], total = paths, 0.0
        for path in range(first_path[pair], first_path[pair + 1]):
            total += shares[path]
        for path in range(first_path[pair], first_path[pair + 1]):
            shares[path] /= total  # so that rounding does not add up
    return GeneratedPaths(first_path, first_link[: paths + 1], links[:used], shares[:paths])


@kernel
def load(routes: GeneratedPaths, demand: Floats, link_count: int) -> Floats:
    """The link flows."""
    first_path, first_link, links, shares = routes
    flows = np.zeros(link_count)
    for pair in range(demand.size):
        for path in range(first_path[pair], first_path[pair + 1]):
            flow = shares[path] * demand[pair]
            for position in range(first_link[path], first_link[path + 1]):
                flows[links[position]] += flow
    return flows
