"""What a worker does with some trials: the ranges of the objective, the constraints and the measures at each."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from mmeq.analysis import Analyser
from mmeq.analysis.codes import RangeEvidence
from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.equilibrium_set import EquilibriumSet
from mmeq.analysis.extremes import Extremes
from mmeq.analysis.multistart import cases_of
from mmeq.analysis.sensitivity.derivatives import Differentiator
from mmeq.model import Arrays, Floats, Flows, Ints, Problem, StartSettings
from mmeq.model.measure_formulas import ExtendedMeasures
from mmeq.solvers import SolverSettings, Status, solve
from mmeq.workflows.optimise.box import Box

KNOWN_EQUILIBRIA = 3  # that each trial also starts from, at most
_GAP = 1e-10
_PROVABLE_DIMENSIONS = 6
_CHECK_SECONDS = 10.0  # estimated, for the starts of one point


class Effort(IntEnum):
    NEWEST_KNOWN = -1  # only from the equilibria that last felled a winner, for trials that have had the rest
    ONE_START = 0
    FEW_STARTS = 1  # one, and the best and worst equilibria that are known from other trials
    SEARCH = 2  # as a sweep would
    CHECK = 3  # more starts with another seed, every search, and a proof where one is in reach


@dataclass(frozen=True, eq=False)
class Judge:
    """A question has (trial, choice) `values`, an `effort`, and the `known_flows` at some `known_parameters`.

    The *criteria* are the objective and the constraints, which are the last of the model's measures.
    """

    analyser: Analyser
    box: Box
    scenarios: Floats  # (swept parameter, scenario)
    criteria: int

    @cached_property
    def _analysers(self) -> dict[Effort, Analyser]:
        own, model = self.analyser, self.analyser.model
        analysis = replace(own.analysis, monotonicity=False, flow_ranges=(), system_optimum=False)
        proves = analysis.prove or model.free_dimensions <= _PROVABLE_DIMENSIONS
        many = max(2 * own.start_count, int(np.clip(_CHECK_SECONDS * 1e6 / own.solve_effort, 32, 512)))
        search = replace(own, analysis=analysis, keep_flows=False)
        return {
            **dict.fromkeys(Effort, replace(search, starts=StartSettings("random", 1, own.starts.seed))),
            Effort.SEARCH: search,
            Effort.CHECK: replace(
                search,
                starts=StartSettings("random", many, (own.starts.seed + 1) % 2**32),
                analysis=replace(analysis, search=True, exact=True, prove=proves),
            ),
        }

    @property
    def points_a_trial(self) -> int:
        return self.scenarios.shape[1] * self.box.with_margins(self.box.bounds[:1]).shape[1]

    def seconds(self, effort: Effort) -> float:
        """For one trial, by the analyser's rough efforts."""
        own = self._analysers[effort]
        solves = own.start_count * len(own.methods) + KNOWN_EQUILIBRIA * (effort > Effort.ONE_START)
        return self.points_a_trial * (solves * own.solve_effort + (effort >= Effort.SEARCH) * own.point_effort) / 1e6

    def __call__(self, question: Arrays) -> Arrays:
        effort, values = Effort(int(question["effort"])), question["values"]
        analyser, parameters = self._analysers[effort], self._points(values)
        size = max(analyser.backend.cases_at_once // (analyser.start_count + KNOWN_EQUILIBRIA), 1)
        with np.errstate(all="ignore"):
            parts = [
                self._at_points(analyser, effort, analyser.model.problem(parameters[:, first : first + size]), question)
                for first in range(0, parameters.shape[1], size)
            ]
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {"at": parameters.T}
        found = {name: own.reshape(len(values), -1, *own.shape[1:]) for name, own in found.items()}
        answer = {
            "low": found["measure_min"].min(axis=1),  # NaN if any scenario has no equilibrium
            "high": found["measure_max"].max(axis=1),
            "evidence": found["evidence"].min(axis=1),
            "count": found["count"].max(axis=1),
        }
        if "slopes_at_best" in question:
            return {"slopes": self._slopes(self._attaining(found), bool(question["slopes_at_best"]))}
        return answer | (self._attaining(found) if question["keeps_flows"] else {})

    def _slopes(self, attaining: Arrays, at_best: bool) -> Floats:
        """(trial, criterion, choice), each at the equilibrium that decides it."""
        slopes = np.full((len(attaining["flows"]), self.criteria, len(self.box.choices)), np.nan)
        for own, flows, parameters in zip(slopes, attaining["flows"], attaining["parameters"], strict=True):
            known: dict[bytes, Floats] = {}
            for criterion in range(self.criteria if np.isfinite(flows).all() else 0):
                end = 0 if at_best and not criterion else criterion + 1
                if (key := flows[end].tobytes() + parameters[end].tobytes()) not in known:
                    known[key] = self._slopes_at(flows[end], parameters[end][:, None])
                own[criterion] = known[key][criterion, -len(self.box.choices) :]
        return slopes

    @cached_property
    def _differentiator(self) -> Differentiator:
        return Differentiator(self.analyser.model)

    def _slopes_at(self, flows: Floats, parameters: Floats) -> Floats:
        """(criterion, parameter)."""
        model, problem = self.analyser.model, self.analyser.model.problem(parameters)
        assert isinstance(model.measures, ExtendedMeasures)
        with np.errstate(all="ignore"):
            state, _ = self.analyser.backend.state_with(problem, flows[None], np.zeros(1))
            by_parameters = self._differentiator.at(parameters, problem, state, True, is_strict=False).measures
            values = model.measures.base.totals(flows[..., None], problem.measure_inputs(state))
            outer = model.measures.formulas.slopes(parameters, values)[..., 0]
        through = outer[:, len(parameters) :, None]
        return outer[:, : len(parameters)] + np.where(through != 0, through * by_parameters, 0.0).sum(axis=1)

    def _points(self, values: Floats) -> Floats:
        """(parameter, point), trial by trial."""
        chosen, count = self.box.with_margins(values).reshape(-1, values.shape[1]).T, self.scenarios.shape[1]
        return np.vstack([np.tile(self.scenarios, chosen.shape[1]), np.repeat(chosen, count, axis=1)])

    def _attaining(self, found: Arrays) -> Arrays:
        """By trial, the equilibria with the least objective and then with the greatest of each criterion."""
        trials, first = np.arange(len(found["at"])), found["measure_min"].shape[-1] - self.criteria
        ends = [("min", -1, first), *(("max", 1, first + i) for i in range(self.criteria))]
        flows, parameters = [], []
        for end, sign, measure in ends:
            point = np.nan_to_num(sign * found[f"measure_{end}"][..., measure], nan=-np.inf).argmax(axis=1)
            flows.append(found[f"measure_{end}_flow"][trials, point, measure])
            parameters.append(found["at"][trials, point])
        return {"flows": np.stack(flows, axis=1), "parameters": np.stack(parameters, axis=1)}

    def _at_points(self, analyser: Analyser, effort: Effort, points: Problem, question: Arrays) -> Arrays:
        count = {Effort.ONE_START: 0, Effort.NEWEST_KNOWN: self.criteria}.get(effort)
        carried = _carried_over(
            analyser, points, *(question[f"known_{name}"][:count] for name in ("flows", "parameters"))
        )
        if effort >= Effort.SEARCH:
            found = analyser.explore(points.parameters, range(analyser.start_count)).found
            reached = Equilibria(found["point"], found["state"], found["gap"])
            known = EquilibriumSet(analyser.backend, points, Equilibria.pooled([reached, *carried])[0])
            evidence, ranges = analyser.uniqueness.run(known)["range_evidence"], known.ranges
            ranges.include(known.equilibria)
            ranges.merge(found)
            unpushed = evidence[:, : -self.criteria]
            unpushed[unpushed == RangeEvidence.SEARCHED] = RangeEvidence.SAMPLED
            return _of_measures(ranges) | {"evidence": evidence, "count": known.counts}
        ranges, point = Extremes(points), np.arange(points.cases)
        if effort != Effort.NEWEST_KNOWN:
            problem, start = cases_of(points, point, analyser.starts, range(1))
            carried += [_solved(analyser, problem, point, start, settings) for settings in analyser.methods]
        if carried:
            ranges.include(Equilibria.pooled(carried)[0])
        evidence = np.where(np.isnan(ranges.bounds["measure_min"]), RangeEvidence.NOT_RUN, RangeEvidence.SAMPLED)
        return _of_measures(ranges) | {"evidence": evidence, "count": np.full(points.cases, -1)}


def _carried_over(analyser: Analyser, points: Problem, flows: Floats, parameters: Floats) -> list[Equilibria]:
    """The equilibria to which some known ones lead at each point."""
    if not (count := len(flows)):
        return []
    backend, origins = analyser.backend, analyser.model.problem(parameters.T)
    state, _ = backend.state_with(origins, flows, np.zeros(count))
    point, origin = np.divmod(np.arange(points.cases * count), count)
    with_paths = origins.carry_over(origins, Flows(state)).take(origin)  # these are found once for each
    problem, before = points.take(point), origins.take(origin)
    found = [_solved(analyser, problem, point, problem.carry_over(before, with_paths), analyser.methods[0])]
    if backend.is_batched:  # a solver would leave an unstable one
        state, gap = backend.continued(before, state[:, origin], problem)
        found.append(Equilibria(point, state, gap).take(np.flatnonzero(gap <= backend.continuation.gap)))
    return found


def _solved(analyser: Analyser, problem: Problem, point: Ints, start: Flows, settings: SolverSettings) -> Equilibria:
    end = solve(problem, start, settings)
    state, gap = end.state, np.where(end.status == Status.CONVERGED, end.gap, np.nan)
    if (loose := np.flatnonzero(gap > _GAP)).size:
        part = problem.with_paths(end.paths).take(loose)
        state[:, loose], gap[loose] = analyser.backend.polish(part, state[:, loose], gap[loose])
    return Equilibria(point, state, gap).take(np.flatnonzero(gap <= _GAP))


def _of_measures(ranges: Extremes) -> Arrays:
    return {name: values for name, values in ranges.bounds.items() if name.startswith("measure_")}
