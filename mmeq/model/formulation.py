"""A definition with its formulas compiled: the costs and the demand for any parameter values."""

from typing import Any, NamedTuple

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.conditions.choice import Sign
from mmeq.model.costs import CostModel
from mmeq.model.definition import Definition, UserClass
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.program import Program
from mmeq.model.groups import Group, groups_of
from mmeq.model.link_groups import LinkGrouping
from mmeq.model.marginal_costs import MarginalGrouping
from mmeq.model.measures import Measures


class Rate(NamedTuple):
    """A number of a behaviour, which may be a formula of parameters."""

    place: str
    node: int  # of the demand graph
    sign: Sign

    def allows(self, values: Any) -> Any:
        return np.isfinite(values) & {"positive": values > 0, "not negative": values >= 0, "any": True}[self.sign]


class Formulation:
    """Mistakes in the formulas are left with the reader."""

    def __init__(self, definition: Definition, reader: FormulaReader) -> None:
        self.definition = definition
        self.network, self.classes = definition.network, definition.classes
        self.costs = CostModel(
            definition, (MarginalGrouping if definition.minimises else LinkGrouping)(definition, reader)
        )
        self.measures = None if definition.measures is None else Measures(definition, reader)
        # Per class, nodes of demand_graph: the scale, then its trip_formulas in order.
        self.demand_nodes = [_read_demand(reader, user_class) for user_class in self.classes]
        self.groups = groups_of(definition)
        # Per group, the formulas of its choice; and per class, that of its logit routing.
        self.choice_rates = [_read_choice(reader, group) for group in self.groups]
        self.routing_rates = {
            k: _read_rate(reader, f"classes.{self.classes[k].name}.routing.logit", routing.theta, "positive")
            for k, routing in definition.logit_routed.items()
        }
        self.is_extended = definition.has_choices or bool(self.routing_rates)  # see `Problem.extended`
        self.demand_graph = reader.graph
        self.used_names = frozenset(reader.used_names)

    def demand(self, k: int, parameters: Floats) -> Floats:
        """The trips of class k as (OD pair, case), with a last axis of 1 if no swept parameter affects them."""
        user_class = self.classes[k]
        with np.errstate(all="ignore"):
            scale, *trips = Program(self.demand_graph, self.demand_nodes[k], {}).run({"parameter": parameters})
            cases = parameters.shape[-1] if any(np.ndim(value) for value in (scale, *trips)) else 1
            demand = np.repeat(user_class.trips.astype(float)[:, None], cases, axis=1)
            for pair, value in zip(user_class.trip_formulas, trips, strict=True):
                demand[pair] = value
            return user_class.condition.feasible_demand(demand * scale)


def _read_rate(reader: FormulaReader, place: str, formula: str, sign: Sign) -> Rate:
    return Rate(place, reader.read(formula, place, without=("flow", "attribute", "effect")), sign)


def _read_choice(reader: FormulaReader, group: Group) -> list[Rate]:
    formulas = group.choice.formulas if group.choice else []
    return [_read_rate(reader, f"{group.place}.{key}", formula, sign) for key, formula, sign in formulas]


def _read_demand(reader: FormulaReader, user_class: UserClass) -> list[int]:
    place = f"classes.{user_class.name}"
    formulas = [(user_class.demand_scale, f"{place}.demand_scale")]
    formulas += [(formula, f"{place}.demand") for formula in user_class.trip_formulas.values()]
    return [reader.read(formula, key, without=("flow", "attribute", "effect")) for formula, key in formulas]
