"""Differentiates one equilibrium. As a parameter changes, the used paths of each OD pair must go on costing the same.

That is a linear system for the moves between them. There is no derivative where it has no solution or several, where a
path that ties would come into use, or where a formula has a kink.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.linalg import lapack, lstsq
from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack

from mmeq.analysis.sensitivity.loading import Loading
from mmeq.analysis.sensitivity.moves import moves_of
from mmeq.analysis.sensitivity.partials import LinkPartials, jacobian
from mmeq.errors import InputError
from mmeq.model import Bools, Floats, Formulation, Ints, Problem
from mmeq.model.measure_formulas import ExtendedMeasures

MOST_UNKNOWNS = 15_000  # of the dense system
_SINGULAR, _SLIGHT, _USED = 1e-11, 1e-6, 1e-11
_COST_ERROR = 1e-13  # relative: the flows are known only as well as this tells


class Obstacle(IntEnum):
    NONE = 0
    FOLD = 1
    TIE = 2
    CONTINUUM = 3
    KINK = 4


@dataclass
class Derivatives:
    """The parameters lie along the last axis. A derivative is NaN where there is an obstacle."""

    flows: Floats
    measures: Floats
    flow_obstacles: Ints
    measure_obstacles: Ints


class Differentiator:
    """All the parameters of `model` that are to be varied are swept ones. It must have measures."""

    def __init__(self, model: Formulation) -> None:
        assert model.measures is not None
        self._model = model
        self._measures = model.measures.base if isinstance(model.measures, ExtendedMeasures) else model.measures
        self._of_costs, self._of_measures = LinkPartials(model.costs), LinkPartials(self._measures)

    def at(
        self, parameters: Floats, problem: Problem, state: Floats, is_isolated: bool, is_strict: bool = True
    ) -> Derivatives:
        """`problem` has the one case, and may be that of a model in which some of the (parameter, 1) values are fixed.

        Unless it `is_strict`, ties, kinks and nearby folds pass, and the result holds for the paths now in use.
        """
        model, flows, trips = self._model, problem.link_flows(state), problem.trips(state)
        costs = model.costs.values("cost", flows, parameters)[..., 0]
        is_open = self._open_links(flows, parameters, problem.total_demand, is_isolated)
        routed, _ = problem.at_fixed_trips(state)
        classes = zip(problem.tied_paths(state, 1e-9 if is_strict else 1e-6), is_open, flows[..., 0], strict=True)
        used, tied = zip(
            *(moves_of(a, b, c if is_strict and is_isolated else None) for a, b, c in classes), strict=True
        )
        loading, slopes = Loading(model, parameters, routed, costs, is_open), jacobian(model.costs, flows, parameters)
        direct = self._of_costs.by_parameters(flows, parameters).reshape(costs.size, -1)
        is_kink = ~np.isfinite(direct[is_open.ravel()]).all(axis=0) | ~np.isfinite(loading.by_parameters).all(
            axis=(0, 1)
        )
        direct, loaded = (
            np.nan_to_num(own, posinf=0, neginf=0).reshape(costs.size, -1) for own in (direct, loading.by_parameters)
        )
        system = _System(csr_array(block_diag(used)), loading.by_costs, slopes)
        change, is_unsolved, free = system.solve(loaded, direct)
        cost_change, cost_size = slopes @ change + direct, abs(slopes) @ np.abs(change) + np.abs(direct)
        trip_change = loading.trips_by_costs.reshape(len(costs), -1) @ cost_change + loading.trips_by_parameters
        inputs = np.vstack([parameters, trips])
        gradients, by_inputs = self._measure_partials(flows, inputs)
        by_trips = np.nan_to_num(by_inputs[:, len(parameters) :])
        measures = gradients @ change + by_inputs[:, : len(parameters)] + by_trips @ trip_change

        singular = Obstacle.FOLD if is_isolated else Obstacle.CONTINUUM
        of_flows, of_measures = np.zeros(change.shape, np.int8), np.zeros(measures.shape, np.int8)

        def block(obstacle: Obstacle, flows: Any, measures: Any) -> None:
            np.copyto(of_flows, np.int8(obstacle), where=(of_flows == 0) & flows)
            np.copyto(of_measures, np.int8(obstacle), where=(of_measures == 0) & measures)

        block(singular, is_unsolved, is_unsolved)
        if free.any():
            block(
                singular,
                np.abs(free).sum(axis=1, keepdims=True) > 0,
                self._vary_along(free, flows, inputs, gradients, by_inputs),
            )
        elif not is_isolated:
            block(singular, True, True)
        block(Obstacle.KINK, is_kink, is_kink | ~np.isfinite(measures))
        if is_strict:
            if not free.any():
                error = self._error(system, flows, parameters, costs, change)
                sizes = np.abs(gradients) @ np.abs(change) + np.abs(measures)
                block(
                    singular,
                    np.abs(error) > 0.01 * np.abs(change).max(axis=0),
                    np.abs(gradients @ error) > 0.01 * sizes,
                )
            onto = csr_array(block_diag(tied)).T
            is_tie = (
                np.abs(onto @ cost_change) > _SLIGHT * (abs(onto) @ cost_size) + 1e-9 * cost_size.max(axis=0)
            ).any(axis=0)
            block(Obstacle.TIE, is_tie, is_tie)
            of_all, own = self._kinks(flows, inputs, change, trip_change, is_open)
            of_all |= loading.has_kink & cost_size.any(axis=0)
            block(Obstacle.KINK, of_all, of_all | own)
        change, measures = np.where(of_flows, np.nan, change), np.where(of_measures, np.nan, measures)
        return Derivatives(change.reshape(*costs.shape, -1), measures, of_flows.reshape(*costs.shape, -1), of_measures)

    def _open_links(self, flows: Floats, parameters: Floats, demand: Floats, is_isolated: bool) -> Bools:
        """(class, link): where the flow can fall as well as rise, here or elsewhere on the continuum."""
        is_used = (flows > _USED * demand[:, None])[..., 0]
        if is_isolated:
            return is_used
        costs, fuller = (
            self._model.costs.values("cost", own, parameters)[..., 0] for own in (flows, flows + demand[:, None])
        )
        return is_used.any(axis=0) | (costs == fuller)

    def _measure_partials(self, flows: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """By the flows of all classes, and by the parameters and then the trips."""
        measures = self._measures
        gradients = [
            measures.gradient(weights[:, None, None], flows, inputs).ravel() for weights in np.eye(len(measures.names))
        ]
        return np.array(gradients), self._of_measures.by_parameters(flows, inputs).sum(axis=1)

    def _vary_along(self, free: Floats, flows: Floats, inputs: Floats, gradients: Floats, by_inputs: Floats) -> Bools:
        """(measure, parameter): whether the measure, or its own slope by the parameter, differs along the moves."""
        varies = np.zeros((len(gradients), len(inputs) - len(flows)), dtype=bool)
        for move in free.T:
            beside = flows + (1e-3 * flows.max() * move / np.abs(move).max()).reshape(flows.shape)
            there, by_inputs_there = self._measure_partials(beside, inputs)
            for own in (gradients, there):
                varies |= (np.abs(own @ move) > 1e-7 * (np.abs(own) @ np.abs(move)))[:, None]
            varies |= (np.abs(by_inputs_there - by_inputs) > 1e-9 * np.abs(by_inputs))[:, : varies.shape[1]]
        return varies

    def _error(self, system: "_System", flows: Floats, parameters: Floats, costs: Floats, change: Floats) -> Floats:
        """How the derivatives would differ at other flows that pass for this equilibrium. At a fold that is much."""
        noise = _COST_ERROR * costs.reshape(-1, 1) * np.random.default_rng(0).uniform(1, 2, (costs.size, 1))
        noise *= np.random.default_rng(1).choice([-1, 1], noise.shape)
        beside = np.maximum(flows + system.solve(0 * noise, noise)[0].reshape(flows.shape), 0.5 * flows)
        bend = (jacobian(self._model.costs, beside, parameters) - system.slopes) @ change
        return system.solve(0 * bend, bend)[0]

    def _kinks(
        self, flows: Floats, inputs: Floats, change: Floats, trip_change: Floats, is_open: Bools
    ) -> tuple[Bools, Bools]:
        """Whether a short step each way gives unlike changes: in the costs or the demand, and in each measure."""
        model, count = self._model, change.shape[1]
        sizes = np.where(inputs[:count, 0] == 0, 1.0, np.abs(inputs[:count, 0]))
        steps = 1e-7 * np.minimum(sizes, flows.max(initial=1e-300) / (np.abs(change).max(axis=0) + 1e-300))
        moves = np.vstack([np.eye(count), trip_change]) * steps
        of_all, own = np.zeros(count, dtype=bool), np.zeros((len(self._measures.names), count), dtype=bool)

        def bends(values: list[Floats]) -> Any:
            size = np.abs(values[1])
            return ~(
                np.abs(values[0] - 2 * values[1] + values[2])
                <= 1e-11 * (size + size.mean()) + 1e-4 * np.abs(values[2] - values[0])
            )

        for some in np.array_split(np.arange(count), count * flows.size // 2**21 + 1):
            along = (change[:, some] * steps[some]).reshape(*flows.shape[:2], -1)
            sides = [
                (np.maximum(flows, np.abs(along)) + side * along, inputs + side * moves[:, some]) for side in (-1, 0, 1)
            ]
            of_all[some] = bends([model.costs.values("cost", x, p[:count])[is_open] for x, p in sides]).any(axis=0)
            own[:, some] = bends([self._measures.values("cost", x, p) for x, p in sides]).any(axis=1)
            for k in range(len(flows)):
                of_all[some] |= bends([model.demand(k, p[:count]) for _, p in sides]).any(axis=0)
        return of_all, own


class _System:
    """The change in flows is `loaded` + moves + `by_costs` @ (change in costs), and the moves' ends stay tied."""

    def __init__(self, moves: csr_array, by_costs: csr_array | None, slopes: csr_array) -> None:
        self.slopes, self._columns, self._rows = slopes, moves, csr_array(moves.T)
        if by_costs is not None:  # the flows that answer to costs are further unknowns
            touched = np.flatnonzero(abs(by_costs).sum(axis=1))
            self._columns = csr_array(hstack([moves, csr_array(eye_array(moves.shape[0]))[:, touched]]))
            self._rows = csr_array(vstack([moves.T, -by_costs[touched]]))
        if (size := self._columns.shape[1]) > MOST_UNKNOWNS:
            raise InputError(f"the derivatives need {size:,} equations, beyond the limit of {MOST_UNKNOWNS:,}")
        own = np.diag(1.0 * (np.arange(size) >= moves.shape[1]))
        sizes = (abs(self._rows) @ abs(slopes) @ abs(self._columns)).toarray() + own
        self._left, self._right = np.ones((2, size))
        for _ in range(4):  # Ruiz's scaling, so that neither units nor flat links look like singularity
            largest = sizes.max(axis=1, initial=0), sizes.max(axis=0, initial=0)
            left, right = (np.where(each > 0, each, 1.0) ** -0.5 for each in largest)
            sizes *= left[:, None] * right
            self._left, self._right = self._left * left, self._right * right
        self._matrix = self._left[:, None] * ((self._rows @ slopes @ self._columns).toarray() + own) * self._right
        self._factors = lapack.dgetrf(self._matrix)[:2] if size else None
        if self._factors and not lapack.dgecon(self._factors[0], 1.0)[0] > _SINGULAR:
            self._factors = None

    def solve(self, loaded: Floats, direct: Floats) -> tuple[Floats, Bools, Floats]:
        """The change in flows, whether there is no solution, and some moves that can be added to any solution."""
        rows, count = self._rows, loaded.shape[1]
        wanted, free = -self._left[:, None] * (rows @ (self.slopes @ loaded + direct)), np.zeros((len(loaded), 0))
        if self._factors or not wanted.size:
            amounts = lapack.dgetrs(*self._factors, wanted)[0] if self._factors and wanted.size else wanted
            return loaded + self._columns @ (self._right[:, None] * amounts), np.zeros(count, dtype=bool), free
        probes = np.random.default_rng(0).standard_normal((len(wanted), 2))
        # The added 1 is the size that cancellation is measured against, even if the whole matrix has cancelled.
        matrix = np.pad(self._matrix, (0, 1))
        matrix[-1, -1] = 1.0
        sides = np.pad(np.hstack([wanted, self._matrix @ probes]), ((0, 1), (0, 0)))
        solved = lstsq(matrix, sides, cond=10 * _SINGULAR, lapack_driver="gelsy")[0][:-1]
        amounts, null = solved[:, :count], probes - solved[:, count:]
        null = self._right[:, None] * np.where(np.abs(null) > _SLIGHT, null, 0.0)
        free = self._columns @ null
        free[np.abs(free) <= _SLIGHT * (abs(self._columns) @ np.abs(null))] = 0.0
        sizes = self._left[:, None] * (abs(rows) @ (abs(self.slopes) @ np.abs(loaded) + np.abs(direct)))
        is_unsolved = (np.abs(self._matrix @ amounts - wanted) > _SLIGHT * sizes.max(axis=0)).any(axis=0)
        return loaded + self._columns @ (self._right[:, None] * amounts), is_unsolved, free[:, free.any(axis=0)]
