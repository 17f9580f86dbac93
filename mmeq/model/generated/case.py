"""One parameter point of a network with generated paths, with the paths that its classes have found."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from mmeq.model.arrays import Floats, least_positive
from mmeq.model.formulation import Formulation
from mmeq.model.generated.assignment import Assignment, Functions, TripChoice, are_valid, equilibrate
from mmeq.model.generated.forward_star import forward_stars
from mmeq.model.generated.link_costs import CostCompiler, LinkCosts, linear_costs, price_links

_LEAST_SLOPE = 1e-4  # in the metric, relative to the mean cost per unit of flow


class CompiledNetwork:
    """What the kernels need of a model, whatever its parameters."""

    def __init__(self, model: Formulation) -> None:
        self.costs = model.costs
        self.stars = forward_stars(model.network, model.classes)
        self.compilers = [CostCompiler(model.costs, k) for k in range(len(model.classes))]
        self.link_keys = np.random.default_rng(0).integers(2**50, size=model.costs.link_count)

    @cached_property
    def compilers_with_extra(self) -> list[CostCompiler]:
        return [CostCompiler(self.costs, k, with_extra=True) for k in range(len(self.stars))]


# Kept beside the model and not in it: addresses of machine code mean nothing to the process that unpickles it.
_COMPILED: WeakKeyDictionary[Formulation, CompiledNetwork] = WeakKeyDictionary()
_COMPILING = threading.Lock()


def _compiled(model: Formulation) -> CompiledNetwork:
    with _COMPILING:
        if model not in _COMPILED:
            _COMPILED[model] = CompiledNetwork(model)
        return _COMPILED[model]


class Case:
    """Flows are (class, link) here."""

    def __init__(self, model: Formulation, parameters: Floats) -> None:
        self.network, self.parameters = _compiled(model), parameters
        self.assignments = [
            Assignment(star, model.demand(k, parameters)[star.pairs, 0], model.classes[k].condition)
            for k, star in enumerate(self.network.stars)
        ]
        self.least_demand = [float(least_positive(own.demand)) for own in self.assignments]
        self._functions: dict[int, LinkCosts] = {}
        self._extra: Floats | None = None

    def twin(self) -> Case:
        """A copy that goes its own way from here."""
        twin = copy(self)
        twin.assignments = [copy(assignment) for assignment in self.assignments]
        return twin

    def with_extra_costs(self, extra: Floats) -> Case:
        twin = self.twin()
        twin._extra, twin._functions = extra, {}
        return twin

    def prices(self, k: int, flows: Floats) -> Floats:
        """The link costs of class k, and their slopes in its own flow on the same link."""
        return price_links(self._cost_functions(k, flows), flows.T.copy())

    def metric(self, k: int, flows: Floats) -> Floats:
        """The size of the slopes, made positive and finite."""
        costs, slopes = self.prices(k, flows)
        total = (costs * flows[k]).sum()
        typical = total / (flows[k] ** 2).sum() if 0 < total < np.inf else 1.0
        return np.where(np.isfinite(slopes), np.maximum(abs(slopes), _LEAST_SLOPE * typical), typical)

    def respond(
        self,
        classes: tuple[int, ...],
        flows: Floats,
        tolerance: float,
        hold_effects: bool,
        choices: Sequence[TripChoice] = (),
    ) -> Floats:
        """The flows with `classes` at equilibrium, while the others stay as they are."""

        def functions_at(by_link: Floats) -> Functions:
            return {k: self._cost_functions(k, by_link.T) for k in classes}

        by_link, assignments = flows.T.copy(), {k: self.assignments[k] for k in classes}
        renew = None if hold_effects or not self.network.costs.couplings else functions_at
        equilibrate(assignments, functions_at(by_link), by_link, tolerance, self.network.link_keys, renew, choices)
        return by_link.T

    def project(self, k: int, flows: Floats, costs: Floats, metric: Floats, tolerance: float) -> Floats:
        """The equilibrium of class k alone under the link costs `costs + metric * (its flows - flows)`."""
        if not (are_valid(costs) and are_valid(metric)):
            return flows
        by_link = flows[:, None].copy()
        functions = {0: linear_costs(flows, costs, metric)}
        equilibrate({0: self.assignments[k]}, functions, by_link, tolerance, self.network.link_keys)
        return by_link[:, 0]

    def carries(self, k: int, flows: Floats) -> bool:
        """Whether the paths of class k give its part of the flows."""
        return bool((self.assignments[k].flows == flows[k]).all())

    def _cost_functions(self, k: int, flows: Floats) -> LinkCosts:
        if k in self._functions:
            return self._functions[k]
        with np.errstate(all="ignore"):
            coupled = self.network.costs.coupled(flows[:, :, None], self.parameters)
            if self._extra is None:
                functions = self.network.compilers[k].at(self.parameters, coupled)
            else:
                functions = self.network.compilers_with_extra[k].at(self.parameters, coupled, self._extra[k, :, None])
        if not coupled.size:
            self._functions[k] = functions
        return functions
