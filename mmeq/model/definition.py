"""What a traffic model is made of, as plain data. The study layer fills these in; `compile_model` compiles them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.conditions.condition import EquilibriumCondition
from mmeq.model.conditions.elastic import ElasticDemand
from mmeq.model.conditions.logit import LogitRouting
from mmeq.model.conditions.mode_choice import ModeChoice
from mmeq.model.conditions.wardrop import Wardrop

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Network:
    link_ids: tuple[str, ...]
    node_ids: tuple[str, ...]
    tail: Ints  # per link, a position in node_ids
    head: Ints
    through: Bools  # per node; False for a zone, which paths may begin or end at but not cross
    attributes: Mapping[str, Floats] = field(default_factory=dict)  # per link; NaN where a cell is missing
    coordinates: Floats | None = None  # (node, 2)


@dataclass(frozen=True, eq=False)
class UserClass:
    """One class of users. Its OD pairs are distinct, and no origin equals its destination."""

    name: str
    origins: Ints  # per OD pair, a position in node_ids
    destinations: Ints
    trips: Floats
    allowed: Bools  # per link
    cost: str | None  # the formula of every allowed link that link_costs leaves out
    link_costs: Mapping[int, str] = field(default_factory=dict)
    trip_formulas: Mapping[int, str] = field(default_factory=dict)  # by OD pair; stands in for its entry of trips
    demand_scale: str = "1"
    toll: str | None = None  # in money; the class pays its cost plus toll / value_of_time
    value_of_time: str | None = None
    condition: EquilibriumCondition = field(default_factory=Wardrop)
    elastic: ElasticDemand | None = None


@dataclass(frozen=True, eq=False)
class Measure:
    """A number that is computed from the flows: a formula, summed over some links."""

    name: str
    formula: str
    links: Bools


@dataclass(frozen=True, eq=False)
class Definition:
    network: Network
    classes: tuple[UserClass, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)
    swept: tuple[str, ...] = ()  # names the rows of every `parameters` array
    terms: Mapping[str, str] = field(default_factory=dict)
    # name(e) in a formula is the sum over other links of effects[name][link, other] * (e on the other link)
    effects: Mapping[str, csr_array] = field(default_factory=dict)
    # attribute -> link -> a formula of parameters and (original) attributes that replaces it there
    overrides: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    paths: Literal["auto", "listed", "generated"] = "auto"
    measures: tuple[Measure, ...] | None = None  # beside the built-in ones; None for no measures at all
    mode_choices: tuple[ModeChoice, ...] = ()

    @property
    def has_choices(self) -> bool:
        """Whether the trips of some class depend on the costs."""
        return bool(self.mode_choices) or any(own.elastic for own in self.classes)

    @property
    def logit_routed(self) -> dict[int, LogitRouting]:
        return {k: own.condition for k, own in enumerate(self.classes) if isinstance(own.condition, LogitRouting)}

    @property
    def minimises(self) -> bool:
        """Whether some class is routed so as to make a total cost least."""
        return any(own.condition.minimised(k, len(self.classes)) for k, own in enumerate(self.classes))
