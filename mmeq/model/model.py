"""A definition, checked and compiled once, from which problems are made for any parameter values."""

import numpy as np

from mmeq.errors import InputError
from mmeq.model.arrays import Floats
from mmeq.model.costs import CostModel
from mmeq.model.definition import Definition, UserClass
from mmeq.model.formula import FormulaReader
from mmeq.model.paths import ClassPaths, list_paths, unreachable_pairs
from mmeq.model.problem import Problem
from mmeq.model.program import Program

# Paths in all and per OD pair up to which they are listed: by default, and where the study insists.
LISTED_LIMITS = {"auto": (300, 32), "listed": (2000, 500)}


class Model:
    """Raises an InputError with every mistake in the formulas and every OD pair that cannot be served."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.network, self.classes = definition.network, definition.classes
        reader = FormulaReader(definition)
        self.costs = CostModel(definition, reader)
        # Per class, nodes of demand_graph: the scale, then its trip_formulas in order.
        self.demand_nodes = [_read_demand(reader, user_class) for user_class in self.classes]
        self.demand_graph = reader.graph
        self.used_names = frozenset(reader.used_names)
        self.paths = self._list_paths()  # None for a network whose paths are generated
        for user_class in self.classes if self.paths is None else ():
            self._check_reachable(reader, user_class)
        reader.raise_problems()
        if self.paths is None and definition.paths == "listed":
            raise InputError(
                "network.paths: at most {:,} paths, and {} for one OD pair, can be listed, "
                'and this network has more, or is too large to search for them all; use "generated"'.format(
                    *LISTED_LIMITS["listed"]
                )
            )

    def demand(self, k: int, parameters: Floats) -> Floats:
        """The trips of class k as (OD pair, lane), with a last axis of 1 if no swept parameter affects them."""
        user_class = self.classes[k]
        with np.errstate(all="ignore"):
            scale, *trips = Program(self.demand_graph, self.demand_nodes[k], {}).run({"parameter": parameters})
            lanes = parameters.shape[-1] if any(np.ndim(value) for value in (scale, *trips)) else 1
            demand = np.repeat(user_class.trips.astype(float)[:, None], lanes, axis=1)
            for pair, value in zip(user_class.trip_formulas, trips, strict=True):
                demand[pair] = value
            return demand * scale

    def problem(self, parameters: Floats) -> Problem:
        """The batch with one lane for each column of `parameters`, which is (swept parameter, lane)."""
        if self.paths is None:
            from mmeq.model.city.problem import CityProblem  # imports numba

            return CityProblem.build(self, parameters)
        from mmeq.model.listed.problem import ListedProblem

        return ListedProblem.build(self, parameters)

    def _check_reachable(self, reader: FormulaReader, user_class: UserClass) -> None:
        pairs = unreachable_pairs(self.network, user_class)
        place, nodes = f"classes.{user_class.name}.demand", self.network.node_ids
        for pair in pairs[:5]:
            origin, destination = nodes[user_class.origins[pair]], nodes[user_class.destinations[pair]]
            reader.report(f"{place}: no path open to this class leads from node {origin} to node {destination}")
        if pairs.size > 5:
            reader.report(f"{place}: {pairs.size - 5:,} more OD pairs have no path")

    def _list_paths(self) -> tuple[ClassPaths, ...] | None:
        if self.definition.paths == "generated":
            return None
        most, most_per_pair = LISTED_LIMITS[self.definition.paths]
        listed: list[ClassPaths] = []
        for user_class in self.classes:
            left = most - sum(paths.pair.size for paths in listed)
            if (paths := list_paths(self.network, user_class, left, most_per_pair)) is None:
                return None
            listed.append(paths)
        return tuple(listed)


def _read_demand(reader: FormulaReader, user_class: UserClass) -> list[int]:
    place = f"classes.{user_class.name}"
    formulas = [(user_class.demand_scale, f"{place}.demand_scale")]
    formulas += [(formula, f"{place}.demand") for formula in user_class.trip_formulas.values()]
    return [reader.read(formula, key, without=("flow", "attribute", "effect")) for formula, key in formulas]
