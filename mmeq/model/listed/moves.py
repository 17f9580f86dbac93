"""Coordinates on a face of one class's feasible set: each move shifts flow to a path from its pair's reference path."""

import numpy as np

from mmeq.model.arrays import Bools, Floats
from mmeq.model.listed.choice_set import ChoiceSet


class BinaryMoves:
    """Where no pair has more than two paths, all cases can share their moves, and nothing needs gathering."""

    def __init__(self, routes: ChoiceSet, free: Bools) -> None:
        self._routes = routes
        count = len(routes.moves)  # pairs with two paths come last
        self._gain = slice(routes.count - count, None)
        self._lose = slice(routes.count - 2 * count, routes.count - count)
        self.directions = routes.moves
        self.active = free[self._gain] & free[self._lose]

    def ends(self, values: Floats) -> tuple[Floats, Floats]:
        """Per move, the value of the path that gains and of the one that loses."""
        return values[self._gain], values[self._lose]

    def change(self, amounts: Floats) -> Floats:
        """What moving these amounts does to the path flows."""
        return np.concatenate([np.zeros((self._lose.start, amounts.shape[-1])), -amounts, amounts])

    def apply(self, flows: Floats, amounts: Floats, demand: Floats) -> None:
        """Move flow in place; the amounts lie between -flows[gain] and flows[lose]."""
        flows[self._gain] += amounts
        flows[self._lose] -= amounts


class GatheredMoves:
    """Each case has its own moves, among its free paths only, padded with inactive ones to the same number."""

    def __init__(self, routes: ChoiceSet, free: Bools, flows: Floats) -> None:
        self._routes = routes
        self._is_reference = routes.best(np.where(free, flows, -1.0))
        movable = free & ~self._is_reference
        self._gain = np.argsort(~movable, axis=0, kind="stable")[: movable.sum(axis=0).max(initial=0)]
        self.active = np.take_along_axis(movable, self._gain, axis=0)
        reference = routes.pair_totals(self._is_reference * np.arange(routes.count, dtype=float)[:, None]).astype(int)
        lose = np.take_along_axis(reference, routes.pair_of_path[self._gain], axis=0)
        self._lose = np.where(self.active, lose, self._gain)
        links_of_path = np.ascontiguousarray(routes.incidence.T)
        self.directions = links_of_path[self._gain.T] - links_of_path[self._lose.T]

    def ends(self, values: Floats) -> tuple[Floats, Floats]:
        return np.take_along_axis(values, self._gain, axis=0), np.take_along_axis(values, self._lose, axis=0)

    def change(self, amounts: Floats) -> Floats:
        gained = np.zeros(self._is_reference.shape)
        np.put_along_axis(gained, self._gain, amounts, axis=0)
        return gained - self._is_reference * self._routes.pair_totals(gained)[self._routes.pair_of_path]

    def apply(self, flows: Floats, amounts: Floats, demand: Floats) -> None:
        routes = self._routes
        flows += self.change(amounts)
        # Several moves together may overdraw a reference path.
        overdrawn = np.flatnonzero((flows < 0).any(axis=0))
        if overdrawn.size:
            moved = flows[:, overdrawn]
            pair_demand = np.broadcast_to(demand, (len(demand), flows.shape[-1]))[:, overdrawn]
            kept = np.maximum(moved, 0.0)
            flows[:, overdrawn] = kept * (pair_demand / (routes.pair_totals(kept) + 1e-300))[routes.pair_of_path]


Moves = BinaryMoves | GatheredMoves


def moves_among(routes: ChoiceSet, free: Bools, flows: Floats) -> Moves:
    """The moves between the paths marked free, of which each pair has at least one."""
    return BinaryMoves(routes, free) if routes.binary else GatheredMoves(routes, free, flows)
