"""The extended network, on which choices of trips, modes and logit routes are again a choice of the cheapest path.

Each group of classes is one class there. Its *links* are a layer of the real links for each of its classes, and then
one for each alternative of each OD pair, which costs the inverse demand. These are rows of arrays, and no more: no
search for paths sees them, and no result holds them.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.costs import CostModel, SlopeKey, Slopes
from mmeq.model.formulas.program import Program
from mmeq.model.formulation import Formulation, Rate
from mmeq.model.model import Model

# In the analysis, a slope is at most this many times the cost of a trip over the demand. A steeper one, as beside an
# empty alternative, would drown all others in rounding. Less of it can only lower a margin.
_STEEPEST = 1e6

# An alternative with less than the first share takes no part in stability, nor one with less than the second if its
# slope is so steep that it cannot move.
_NEGLIGIBLE, _SLIGHT, _RIGID = 1e-9, 1e-4, 1e5

ByGroup = Sequence[Floats] | Floats  # (extended link, case) for each group


class Extension(CostModel):
    """A `CostModel` whose classes are the groups. What one layer feels of another is an effect between links."""

    def __init__(self, model: Formulation) -> None:
        self.base, self.choosers = model.costs, model.groups
        self._graph, self._rates = model.demand_graph, model.choice_rates
        links, self._layers = model.costs.link_count, max(len(group.classes) for group in model.groups)
        self.group_of = {k: g for g, group in enumerate(model.groups) for k in group.classes}
        self.layer = {k: slice(i * links, (i + 1) * links) for own in model.groups for i, k in enumerate(own.classes)}
        self.real = self._layers * links
        self.alternatives = [slice(self.real, self.real + bool(own.choice) * own.offered.size) for own in model.groups]
        self.link_count, self.class_count = max(own.stop for own in self.alternatives), len(model.groups)
        self.affine, self.may_jump = False, self.base.may_jump
        across = (j for kind, k, j in self.base.slope_keys if kind == "local" and self.layer[k] != self.layer[j])
        self._across = {j: c for c, j in enumerate(sorted(set(across)), len(self.base.couplings))}
        self.slope_keys = sorted({key for own in self.base.slope_keys for key, _, _ in self._lifted(own, 0.0)})
        self._programs: dict[Any, Any] = {}

    @cached_property
    def couplings(self) -> tuple:  # type: ignore[override]
        if not (self.base.couplings or self._across):
            return ()
        from scipy.sparse import csr_array, eye_array, kron  # slow to import

        links, layers = self.base.link_count, np.arange(self._layers)
        tables = [kron(np.ones((self._layers, self._layers)), weights) for weights in self.base.couplings]
        for j in self._across:
            is_own = layers == self.layer[j].start // links
            tables.append(kron(np.outer(~is_own, is_own).astype(float), eye_array(links)))
        tables = [csr_array(table) for table in tables]
        for table in tables:
            table.resize(self.link_count, self.link_count)
            table.eliminate_zeros()
        return tuple(tables)

    def by_class(self, values: ByGroup) -> list[Floats]:
        """The part on the real links, for each class."""
        return [values[self.group_of[k]][self.layer[k]] for k in range(self.base.class_count)]

    def trips(self, g: int, flows: Floats) -> Floats:
        """A view of a group's (extended link, case) flows as (alternative, pair, case)."""
        return flows[self.alternatives[g]].reshape(*self.choosers[g].offered.shape, flows.shape[-1])

    def rates(self, g: int, parameters: Floats) -> list[Any]:
        """The values of the formulas of a group's choice; NaN where one is not allowed."""
        return self._values_of(tuple(self._rates[g]), parameters)

    def _values_of(self, rates: tuple[Rate, ...], parameters: Floats) -> list[Any]:
        if rates not in self._programs:
            self._programs[rates] = Program(self._graph, [rate.node for rate in rates], {})
        found = zip(rates, self._programs[rates].run({"parameter": parameters}), strict=True)
        return [np.where(rate.allows(values), values, np.nan) for rate, values in found]

    def added_costs(self, g: int, flows: Floats, parameters: Floats) -> Floats:
        """Of one group, on all extended links: zero on the real ones."""
        costs = np.zeros(flows.shape)
        if choice := self.choosers[g].choice:
            self.trips(g, costs)[:] = choice.inverse(self.trips(g, flows), self.rates(g, parameters))
        return costs

    def added_slopes(self, g: int, flows: Floats, parameters: Floats, steepest: Any = np.inf) -> Floats:
        """The same for their slopes. `steepest` bounds a slope times the demand of its pair."""
        slopes = np.zeros(flows.shape)
        if choice := self.choosers[g].choice:
            trips = self.trips(g, flows)
            own = choice.inverse_slopes(trips, self.rates(g, parameters))
            self.trips(g, slopes)[:] = np.minimum(own, steepest / (trips.sum(axis=0) + 1e-100))
        return slopes

    def classes_in(self, groups: Sequence[int]) -> tuple[int, ...]:
        return tuple(k for g in groups for k in self.choosers[g].classes)

    def coupled(self, flows: ByGroup, parameters: Floats) -> Floats:
        """Only the study's own effects between links, so that diagonalisation solves a group as a whole."""
        return self.base.coupled(self.by_class(flows), parameters)

    def evaluate(
        self,
        flows: ByGroup,
        parameters: Floats,
        classes: tuple[int, ...],
        slopes: bool = False,
        frozen: Floats | None = None,
    ) -> tuple[list[Floats], Slopes]:
        real = self.base.evaluate(self.by_class(flows), parameters, self.classes_in(classes), slopes, frozen)
        return self.extended(*real, flows, parameters, classes, slopes)

    def extended(
        self,
        costs: list[Floats],
        slopes: Slopes,
        flows: ByGroup,
        parameters: Floats,
        groups: tuple[int, ...],
        with_slopes: bool = True,
        bounded: bool = False,
    ) -> tuple[list[Floats], Slopes]:
        """From the costs and slopes of the classes in some groups."""
        found = {g: self.added_costs(g, flows[g], parameters) for g in groups}
        for k, own in zip(self.classes_in(groups), costs, strict=True):
            found[self.group_of[k]][self.layer[k]] = own
        lifted: Slopes = {}
        for g in groups if with_slopes else ():
            steepest = _STEEPEST * self.trip_cost(g, flows[g], found[g]) if bounded else np.inf
            lifted["local", g, g] = self.added_slopes(g, flows[g], parameters, steepest)
        for own_key, slope in slopes.items():
            for key, links, values in self._lifted(own_key, slope):
                if key not in lifted:
                    lifted[key] = np.zeros(flows[0].shape)
                lifted[key][links] = values
        return list(found.values()), lifted

    def trip_cost(self, g: int, flows: Floats, costs: Floats) -> Floats:
        """Per case, roughly what a trip costs: positive, even if none is made."""
        real, group = slice(self.real), self.choosers[g]
        made = self.trips(g, flows)[: len(group.classes)].sum(axis=(0, 1)) if group.choice else np.inf
        cost = np.maximum((flows[real] * costs[real]).sum(axis=0) / (made + 1e-300), costs[real].mean(axis=0))
        return np.where(cost > 0, cost, 1.0)

    def left_out(self, g: int, flows: Floats, costs: Floats, slopes: Floats, od_costs: Floats) -> Floats:
        """(alternative, pair, case): zero for those that tie at an equilibrium, and a positive cost for the others."""
        trips, level = self.trips(g, flows), self.trip_cost(g, flows, costs)
        whole = od_costs + self.trips(g, costs)
        # An empty alternative may tie, as where a linear demand just vanishes.
        apart = np.abs(whole - np.take_along_axis(whole, trips.argmax(axis=0)[None], axis=0))
        is_out = is_negligible(trips, self.trips(g, slopes), trips.sum(axis=0), level)
        return np.where(is_out | np.isinf(od_costs), np.where(trips > 0, level, apart), 0.0)

    def _lifted(self, key: SlopeKey, slope: Any) -> list[tuple[SlopeKey, slice, Any]]:
        kind, row, column = key
        if kind == "source":
            return [((kind, row, self.group_of[column]), self.layer[column], slope)]
        if kind == "coupled":
            return [((kind, self.group_of[row], column), self.layer[row], slope)]
        if self.layer[row] == self.layer[column]:
            return [((kind, self.group_of[row], self.group_of[column]), self.layer[row], slope)]
        c = self._across[column]
        return [*self._lifted(("coupled", row, c), slope), *self._lifted(("source", c, column), 1.0)]

    def values(self, kind: str, flows: Floats, parameters: Floats) -> Floats:
        return np.stack(self.evaluate(flows, parameters, tuple(range(self.class_count)))[0])

    def slope_inputs(self, classes: tuple[int, ...]) -> set[int]:
        return {*classes, *(self.group_of[k] for k in self.base.slope_inputs(self.classes_in(classes)))}


def is_negligible(flows: Floats, slopes: Floats, whole: Floats, trip_cost: Floats) -> Any:
    return flows < whole * np.where(slopes * whole > _RIGID * trip_cost, _SLIGHT, _NEGLIGIBLE)


class ExtendedModel(Model):
    """A model that `is_extended`. It has a twin whose `costs` are those of the extended network."""

    extension: Extension
    as_given: Self
    as_extended: Self

    def extend(self: Any, extension: Extension) -> None:
        self.extension, self.as_given = extension, self
        self.as_extended = copy(self)
        self.as_extended.costs, self.as_extended.as_extended = extension, self.as_extended
