"""The seam between listed and generated paths: what the outer methods and the analysis may ask of either.

A *state* is a (row, case) array that holds the flows of all classes, class k in `rows[k]`. Its rows are path flows
where paths are listed and link flows where they are generated. Either way a convex combination of states is a state,
and costs are given per row, so that state . costs is the total cost.

The classes of a mode choice share their rows, and count as one: `rows` and `classes` go by the model's groups. Link
flows, link costs and demand always go by its classes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from mmeq.model.arrays import Floats, Ints, take_cases
from mmeq.model.costs import Slopes
from mmeq.model.formulation import Formulation
from mmeq.model.starts import StartSettings
from mmeq.model.tied_paths import TiedPaths

# A plain step heads for a saddle as for any equilibrium. A downhill one leaves it, as traffic would; so does a
# pivoting one, which is slower and surer about the paths to empty.
NewtonStep = Literal["plain", "downhill", "pivoting"]


# For each case, the paths that were generated for its classes. They are never changed. None where paths are listed.
Paths = list[Any] | None


class Flows(NamedTuple):
    """A state, with the paths that carry it or flows close to it."""

    state: Floats
    paths: Paths = None

    def take(self, cases: Ints) -> Flows:
        return Flows(self.state[:, cases], self.paths and [self.paths[case] for case in cases.tolist()])

    def put(self, cases: Ints, other: Flows) -> None:
        self.state[:, cases] = other.state
        if self.paths and other.paths:
            for case, paths in zip(cases, other.paths, strict=True):
                self.paths[case] = paths


@dataclass
class Evaluation:
    """A state, with what some classes pay there."""

    state: Floats
    # Per class, (row, case). Costs may be shifted by any amount that leaves the comparison of feasible flows as it is.
    costs: dict[int, Floats]
    gap: Floats  # the relative gap of the worst of these classes; NaN where a cost is negative or not finite
    slopes: Slopes = field(default_factory=dict)

    def take(self, cases: Ints) -> Evaluation:
        return Evaluation(
            self.state.take(cases, axis=-1),
            {k: costs.take(cases, axis=-1) for k, costs in self.costs.items()},
            self.gap.take(cases),
            {key: take_cases(slope, cases) for key, slope in self.slopes.items()},
        )

    def put(self, cases: Ints, other: Evaluation) -> None:
        """Overwrite some cases with an evaluation of the same classes."""
        if cases.size == self.gap.size:
            self.state, self.costs, self.gap, self.slopes = other.state, other.costs, other.gap, other.slopes
            return
        self.state[:, cases] = other.state
        self.gap[cases] = other.gap
        for k, costs in self.costs.items():
            costs[:, cases] = other.costs[k]
        for key, slope in self.slopes.items():
            if np.ndim(slope) and slope.shape[-1] > 1:
                self.slopes[key] = slope = slope.copy()  # it may be one of the parameters itself
                slope[..., cases] = other.slopes[key]


class Problem(ABC):
    """One model at the parameter values of a batch of cases. No case affects another, beyond rounding."""

    model: Formulation
    parameters: Floats  # (swept parameter, case)
    rows: tuple[slice, ...]
    total_demand: Floats  # (class, case), or (class, 1) if it is the same in all cases
    least_demand: Floats  # the same for the smallest OD pair that has trips
    has_newton_steps: ClassVar[bool] = False
    batch_entries: ClassVar[int] = 98_304  # of a state, so that the arrays of one step stay in cache
    frozen: Floats | None = None  # see `diagonalised`

    @property
    def cases(self) -> int:
        return self.parameters.shape[-1]

    @property
    def batch_size(self) -> int:
        """The cases to work on at once."""
        return max(self.batch_entries // max(self.rows[-1].stop, 1), 64)

    @property
    def classes(self) -> tuple[int, ...]:
        return tuple(range(len(self.rows)))

    @property
    def extended(self) -> Self:
        """The same states on the extended network, whose link costs are the whole operator. See `extension`.

        It is this problem unless the model `is_extended`. Its link flows and demand are by group, as the rows are.
        """
        return self

    @abstractmethod
    def take(self, cases: Ints) -> Self:
        """The problem of some of the cases, which may repeat."""

    @abstractmethod
    def starts(self, settings: StartSettings, numbers: Ints) -> Flows:
        """The start of the given number in each case."""

    @abstractmethod
    def carry_over(self, previous: Self, flows: Flows) -> Flows:
        """Flows of `previous`, made feasible for this problem's demand case by case: a warm start."""

    @abstractmethod
    def link_flows(self, state: Floats) -> Floats:
        """(class, link, case)."""

    @abstractmethod
    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        """Costs and gap of some classes. `slopes` asks for what `newton_trial` needs."""

    @abstractmethod
    def cheapest(self, k: int, costs: Floats) -> Floats:
        """The rows of class k with all its demand on the cheapest paths."""

    def cheapest_paths(self, k: int, costs: Floats) -> Any:
        """A sparse (link, OD pair) table of a cheapest path for each pair, in a problem of one case at fixed trips."""
        raise NotImplementedError

    @abstractmethod
    def metric(self, k: int, state: Floats) -> Floats:
        """A positive diagonal G for the rows of class k, of the size of the slope of its cost in its own flow."""

    @abstractmethod
    def project(self, k: int, flows: Floats, costs: Floats, metric: Floats) -> Floats:
        """proj_G(flows - costs / G) for the rows of class k, where G is a multiple of 1 or of `self.metric`."""

    @abstractmethod
    def tied_paths(self, state: Floats, tolerance: float) -> list[TiedPaths]:
        """Per class, in a problem of one case: the flows on paths within `tolerance`, relatively, of the cheapest."""

    @abstractmethod
    def with_extra_costs(self, extra: Floats) -> Self:
        """For solving only: the problem with (class, link, case) amounts added to its costs, cut off at zero."""

    @property
    def paths(self) -> Paths:
        """Those that `with_paths` was given, as the steps taken since have left them."""
        return None

    def with_paths(self, paths: Paths) -> Self:
        """A working copy, in which projections and responses start from these paths and go on from their own."""
        return self

    def trips(self, state: Floats) -> Floats:
        """(class, case): those that are made, of the `total_demand` that could be."""
        return np.broadcast_to(self.total_demand, (len(self.total_demand), state.shape[-1]))

    def trips_by_pair(self, flows: Floats) -> list[Floats]:
        """Per class, (OD pair, case or 1): those made at equilibria with these (class, link, case) flows."""
        return [self.model.demand(k, self.parameters) for k in range(len(flows))]

    def at_fixed_trips(self, state: Floats) -> tuple[Problem, Floats]:
        """The problem in which each class only chooses routes for the trips that it has, and the state in that."""
        return self, state

    def rerouted(self, state: Floats, fixed: Floats) -> Floats:
        """The state with the routes of a state of the problem `at_fixed_trips`."""
        return fixed

    def measure_inputs(self, state: Floats) -> Floats:
        """What measures take for their parameters: those of the problem, and then the trips if they name any."""
        if self.model.measures is None or not self.model.measures.names_trips:
            return self.parameters
        trips = self.trips(state)
        return np.vstack([np.broadcast_to(self.parameters, (len(self.parameters), trips.shape[-1])), trips])

    def seen_from(self, k: int, costs: Floats, there: Floats, here: Floats) -> Floats:
        """Costs found where class k has the rows `there`, for a projection from the rows `here`."""
        return costs

    def row_costs(self, k: int, state: Floats) -> Floats:
        """The costs of class k alone, for line searches, which need no gap."""
        return self.evaluate(state, (k,)).costs[k]

    def diagonalised(self, state: Floats) -> Self:
        """The problem with all effects between links held as they are in `state`."""
        return self

    def compiled_response(
        self, classes: tuple[int, ...], state: Floats, tolerance: Floats, hold_effects: bool = True
    ) -> Floats:
        """The state with some classes at equilibrium, to a relative gap per case, if there are no Newton steps.

        The other classes stay as they are in `state` and, with `hold_effects`, so do all effects between links.
        """
        raise NotImplementedError

    def newton_trial(self, at: Evaluation, classes: tuple[int, ...], kind: NewtonStep) -> Floats:
        """The state after a Newton step for `classes`, if the problem `has_newton_steps`."""
        raise NotImplementedError

    def for_newton_trials(self, classes: tuple[int, ...]) -> Problem:
        """The same problem in a form that may be quicker, and serves only for gaps and downhill Newton trials."""
        return self

    def homotopy_trial(self, state: Floats, classes: tuple[int, ...], spread: float) -> Floats:
        """Flows close to an equilibrium of `classes`, however far the state is from one, if there are Newton steps.

        They are sought from the state with a share `spread` of the demand on random paths, and are NaN if that fails.
        """
        raise NotImplementedError

    def link_costs(self, state: Floats) -> Floats:
        """(class, link, case); zero on links from which a class is barred."""
        return self.model.costs.values("cost", self.link_flows(state), self.parameters)

    def paid_costs(self, state: Floats) -> Floats:
        """The same for what travellers pay, which is what the results hold."""
        return self.model.costs.values("paid", self.link_flows(state), self.parameters)

    def finite_slopes(self, flows: Sequence[Floats] | Floats, classes: tuple[int, ...]) -> tuple[list[Floats], Slopes]:
        """Costs and slopes at link flows, where a slope that is not finite at zero flow is taken just beside it."""
        evaluate = self.model.costs.evaluate
        costs, slopes = evaluate(flows, self.parameters, classes, True, self.frozen)
        if all(np.isfinite(np.sum(slope)) for slope in slopes.values()):
            return costs, slopes
        beside = [np.maximum(flow, 1e-14 * trips) for flow, trips in zip(flows, self.total_demand, strict=True)]
        _, nearby = evaluate(beside, self.parameters, classes, True, self.frozen)
        # What is still undefined belongs to an invalid cost, or to a class without demand, whose flows cannot move.
        return costs, {
            key: np.where(np.isfinite(slope), slope, np.where(np.isfinite(nearby[key]), nearby[key], 0.0))
            for key, slope in slopes.items()
        }
