"""Lists every path of a small network."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.definition import Definition, Network, UserClass

# Paths in all and per OD pair up to which they are listed: by default, and where the study insists.
LISTED_LIMITS = {"auto": (300, 32), "listed": (2000, 500)}
_MOST_VISITS = 700_000  # of nodes, in the search for one class's paths: about half a second


@dataclass(frozen=True, eq=False)
class Choice:
    """The OD pairs of a class that have the same number of paths; its rows reshape to (path, pair)."""

    rows: slice
    size: int
    pairs: Ints


@dataclass(frozen=True, eq=False)
class ClassPaths:
    incidence: Floats  # (link, path), 1 where the path uses the link
    pair: Ints  # per path, its OD pair
    choices: tuple[Choice, ...]


def list_all_paths(definition: Definition, choice: str) -> list[ClassPaths]:
    """Those of each class; nothing if they are to be generated. `choice` is as under `paths` in a study."""
    listed: list[ClassPaths] = []
    for user_class in definition.classes if choice in LISTED_LIMITS else ():
        most, most_per_pair = LISTED_LIMITS[choice]
        left = most - sum(paths.pair.size for paths in listed)
        if (paths := list_paths(definition.network, user_class, left, most_per_pair)) is None:
            return []
        listed.append(paths)
    return listed


def list_paths(network: Network, user_class: UserClass, most: int, most_per_pair: int) -> ClassPaths | None:
    """All loop-free paths of a class; None if they are too many or take too long to find, or some OD pair has none."""
    if user_class.origins.size > most:
        return None
    finder = _PathFinder(network, user_class)
    by_pair: list[list[list[int]]] = []
    for origin, destination in zip(user_class.origins.tolist(), user_class.destinations.tolist(), strict=True):
        by_pair.append(list(islice(finder.paths(origin, destination), most_per_pair + 1)))
        most -= len(by_pair[-1])
        if most < 0 or finder.gave_up or not 0 < len(by_pair[-1]) <= most_per_pair:
            return None
    sizes = np.array([len(paths) for paths in by_pair], dtype=int)
    incidence = np.zeros((len(network.link_ids), sizes.sum()))
    pair_of_path: list[int] = []
    choices = []
    for size in np.unique(sizes).tolist():
        pairs = np.flatnonzero(sizes == size)
        choices.append(Choice(slice(len(pair_of_path), len(pair_of_path) + size * pairs.size), size, pairs))
        for position in range(size):
            for pair in pairs.tolist():
                incidence[by_pair[pair][position], len(pair_of_path)] = 1
                pair_of_path.append(pair)
    return ClassPaths(incidence, np.array(pair_of_path, dtype=int), tuple(choices))


class _PathFinder:
    """Depth-first search that never enters a dead end, so the work per path is polynomial."""

    def __init__(self, network: Network, user_class: UserClass) -> None:
        self._visits = 0
        self._through = network.through.tolist()
        self._leaving: list[list[tuple[int, int]]] = [[] for _ in network.node_ids]
        self._entering: list[list[int]] = [[] for _ in network.node_ids]
        for link in np.flatnonzero(user_class.allowed).tolist():
            tail, head = int(network.tail[link]), int(network.head[link])
            self._leaving[tail].append((link, head))
            self._entering[head].append(tail)

    @property
    def gave_up(self) -> bool:
        return self._visits > _MOST_VISITS

    def paths(self, origin: int, destination: int) -> Iterator[list[int]]:
        pending: list[tuple[list[int], list[int]]] = [([origin], [])]
        while pending and not self.gave_up:
            nodes, links = pending.pop()
            if nodes[-1] == destination:
                yield links
                continue
            ways = self._leaving[nodes[-1]]
            if len(ways) > 1 or not links:  # a node that was worth entering and has one way out leads on by it
                open_nodes = self._leading_to(destination, set(nodes))
                self._visits += len(open_nodes) + len(nodes)
                ways = [(link, head) for link, head in ways if head in open_nodes]
            pending += [([*nodes, head], [*links, link]) for link, head in reversed(ways)]

    def _leading_to(self, destination: int, visited: set[int]) -> set[int]:
        found, pending = {destination}, [destination]
        while pending:
            for node in self._entering[pending.pop()]:
                if node not in found and node not in visited and self._through[node]:
                    found.add(node)
                    pending.append(node)
        return found
