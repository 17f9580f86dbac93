"""The faces of the polytope of one class's link flows, in whole numbers.

A face is a set of used paths that is all that is cheapest for some link costs. Every feasible link flow lies strictly
inside exactly one face, even where its path flows are not unique, so counting face by face counts nothing twice.
The faces depend on which OD pairs have demand, and not on how much.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np

from mmeq.model import Bools, Floats, Ints, take_cases
from mmeq.model.linalg import orthonormalise
from mmeq.model.listed.choice_set import ChoiceSet

_MOST_PATH_SETS = 4096
_MOST_ENTRIES = 2**22  # of one table


@dataclass(frozen=True, eq=False)
class Faces:
    """Faces of one dimension, along the last axis.

    On a face each pair has a reference path, and a *coordinate* is the flow moved from there to another path. The
    first three tables are linear maps of the pairs' demands followed by the coordinates.
    """

    path_flows: Floats  # some are negative where other path flows give the same link flows
    link_flows: Floats
    slack: Floats  # per facet of the whole polytope: zero on it, positive inside
    detours: Floats  # (path, link): each other path less its reference, beginning with those of the coordinates
    used: Bools  # per detour
    least: Floats  # (coordinate, pair): the range of a coordinate, per unit of demand
    most: Floats

    @property
    def count(self) -> int:
        return self.least.shape[-1]

    @property
    def dimension(self) -> int:
        return len(self.least)

    @property
    def moves(self) -> Floats:
        """(coordinate, link)."""
        return self.detours[: self.dimension]

    @property
    def entries(self) -> int:
        """How many numbers `take` copies for each case."""
        return sum(getattr(self, table.name).size for table in fields(self)) // self.count * (self.count > 1)

    def take(self, faces: Ints) -> "Faces":
        return Faces(*(take_cases(getattr(self, table.name), faces) for table in fields(self)))


def faces_can_be_listed(routes: ChoiceSet) -> bool:
    sets = prod(2 ** int(paths) - 1 for paths in np.bincount(routes.pair_of_path))
    return sets <= _MOST_PATH_SETS and sets * routes.count * max(routes.incidence.shape) <= _MOST_ENTRIES


@lru_cache(maxsize=64)
def all_faces(routes: ChoiceSet, live: tuple[bool, ...]) -> tuple[Faces, ...]:
    """By dimension, the whole polytope last. `live` marks the pairs that have demand."""
    sets = _path_sets(routes, live)
    reference, basis = _coordinates(routes, sets)
    facets = _facets(routes, sets, reference, basis)
    # A face holds every path that lies on all the facets which contain it.
    closure = (facets.T @ (facets @ sets == 0) == 0) & sets[:, -1:]
    is_face, dimension = (closure == sets).all(axis=0), basis.sum(axis=0)
    chosen = (np.flatnonzero(is_face & (dimension == size)) for size in range(dimension[-1] + 1))
    return tuple(_tabulate(routes, sets[:, some], reference[:, some], basis[:, some], facets) for some in chosen)


@lru_cache(maxsize=64)
def whole_polytope(routes: ChoiceSet, live: tuple[bool, ...]) -> Faces:
    """Without its facets if there are too many to find; it then stands for the box around it."""
    if faces_can_be_listed(routes):
        return all_faces(routes, live)[-1]
    paths = np.array(live)[routes.pair_of_path, None]
    return _tabulate(routes, paths, *_coordinates(routes, paths), np.zeros((0, routes.count)))


def _path_sets(routes: ChoiceSet, live: tuple[bool, ...]) -> Bools:
    """(path, set): all ways to use some paths of each live pair, ending with all of them."""
    members = [np.flatnonzero(routes.pair_of_path == pair) for pair in np.flatnonzero(live)]
    codes = np.array(list(product(*(range(1, 2**paths.size) for paths in members))), dtype=int)
    sets = np.zeros((routes.count, len(codes)), dtype=bool)
    for paths, code in zip(members, codes.T, strict=True):
        sets[paths] = code >> np.arange(paths.size)[:, None] & 1
    return sets


def _coordinates(routes: ChoiceSet, sets: Bools) -> tuple[Ints, Bools]:
    """Per path and set: its reference path, and whether it is one of those whose detours span the set's directions."""
    first = np.where(routes.best(sets.astype(float)), np.arange(routes.count, dtype=float)[:, None], 0.0)
    reference = routes.pair_totals(first).astype(int)[routes.pair_of_path]
    return reference, _independent(_detours(routes, reference) * sets[:, None])


def _detours(routes: ChoiceSet, reference: Ints) -> Floats:
    """(path, link, set)."""
    return routes.incidence.T[..., None] - routes.incidence[:, reference].transpose(1, 0, 2)


def _independent(vectors: Floats) -> Bools:
    return np.abs(orthonormalise(vectors)).sum(axis=1) > 0


def _facets(routes: ChoiceSet, sets: Bools, reference: Ints, basis: Bools) -> Floats:
    """(facet, path): how far a unit of flow on the path lies from the facet."""
    live, dimension = sets[:, -1], basis.sum(axis=0)
    axes = _independent(_detours(routes, reference[:, -1:])[live].transpose(1, 0, 2))[:, 0]
    facets = []
    for candidate in np.flatnonzero(dimension == dimension[-1] - 1):
        detours = _detours(routes, reference[:, [candidate]])[:, axes, 0]
        squares = [np.vstack([detours[basis[:, candidate]], detour]) for detour in detours]
        heights = np.round(np.linalg.det(squares)) * live
        heights *= np.sign(heights.sum())
        if (heights >= 0).all() and np.array_equal(live & (heights == 0), sets[:, candidate]):
            facets.append(heights)
    return np.reshape(facets, (len(facets), routes.count))


def _tabulate(routes: ChoiceSet, sets: Bools, reference: Ints, basis: Bools, facets: Floats) -> Faces:
    paths, pairs = np.arange(routes.count), np.arange(routes.pairs.size)
    of_pair = routes.pair_of_path[:, None] == pairs
    live = (of_pair.T @ sets[:, 0])[routes.pair_of_path]
    tables = []
    for used, own, spanning in zip(sets.T, reference.T, basis.T, strict=True):
        shifts = np.eye(routes.count) - (paths[:, None] == own)  # column p moves flow to path p
        others = np.concatenate([paths[spanning], paths[live & ~spanning & (own != paths)]])
        path_flows = np.hstack([of_pair * (live & (own == paths))[:, None], shifts[:, spanning]])
        detours = routes.incidence @ shifts
        # Each path's own coordinates are simple fractions. Rounding them outward to 1024ths leaves no error.
        places = (1024 * np.linalg.pinv(detours[:, spanning]) @ detours * used)[..., None] * of_pair
        least = np.floor(places.min(axis=1, initial=0) + 1e-6) / 1024
        most = np.ceil(places.max(axis=1, initial=0) - 1e-6) / 1024
        flows = routes.incidence @ path_flows
        tables.append((path_flows, flows, facets @ path_flows, detours.T[others], used[others], least, most))
    return Faces(*(np.stack(table, axis=-1) for table in zip(*tables, strict=True)))
