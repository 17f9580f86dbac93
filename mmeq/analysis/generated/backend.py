"""The backend of networks whose paths are generated. Cases are taken one by one, as each is work enough."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mmeq.analysis.backend import Backend, Continuation
from mmeq.analysis.continua import steps_along
from mmeq.analysis.equilibria import Classification, Equilibria, Level, Margin
from mmeq.analysis.generated.costs_at_flows import CostsAtFlows
from mmeq.analysis.generated.linearisation import POSITIVE_DEFINITE, Linearisation, has_rising_diagonal
from mmeq.analysis.generated.polish import POLISHED, polish
from mmeq.analysis.ranges.continuum import Continuum
from mmeq.model import Bools, Floats, Model, dot
from mmeq.model.generated.distances import is_worth_threads
from mmeq.model.generated.problem import GeneratedProblem
from mmeq.model.generated.threads import share

if TYPE_CHECKING:
    from mmeq.analysis.generated.margins import Moves

# scipy takes longer to import than many a solve takes, so what needs it is imported late. But a run can hold its BLAS
# to one thread only if that is loaded already, or if the environment says so, as it does in a command.
if os.environ.get("OMP_NUM_THREADS") != "1" or os.environ.get("OPENBLAS_NUM_THREADS") != "1":
    import_module("scipy.linalg")

Value = TypeVar("Value")

_CASE_MEMORY = 3e8  # bytes, for all cases in hand
_PROBES = 2


class GeneratedBackend(Backend[GeneratedProblem]):
    polish_beyond = POLISHED  # while the paths are at hand it costs a fraction of a solve, and later a whole one
    continuation = Continuation(gap=1e-11, tolerance=1e-3, trials=1, is_exhaustive=False)
    costs_at: type[CostsAtFlows] = CostsAtFlows

    def __init__(self, model: Model) -> None:
        self._model = model
        links, classes = model.costs.link_count, len(model.classes)
        pairs = sum(user_class.origins.size for user_class in model.classes)
        origins = [np.unique(user_class.origins).size for user_class in model.classes]
        search = links * sum(origins)
        fitting = int(np.clip(_CASE_MEMORY / (4 * pairs * np.sqrt(links) + 400 * classes * links), 1, 256))
        self.cases_at_once = max(fitting - fitting % 2, 1)  # an odd one would leave a thread idle
        self.range_pushes, self.pushes_at_once = int(np.clip(2 * links, 8, 150)), 1
        self.archive_size = int(np.clip(self.cases_at_once, 12, 96))
        self.is_worth_threads = is_worth_threads(max(origins), links)
        self._samples = int(np.clip(1e6 / (search + 1), 2, 12))
        self.solve_effort = 12_000 + 0.8 * search
        margins = (classes**2 + 1) * (self._samples + 2)
        self.point_effort = margins * (50 * min(links, 800) + 0.2 * self.solve_effort)
        self._linearisations: dict[bytes, Linearisation] = {}
        self._moves: dict[bytes, Moves] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model,)

    def polish(self, problem: GeneratedProblem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
        return polish(problem, state, gap)

    def classify(self, problem: GeneratedProblem, state: Floats) -> Classification:
        found = share(partial(self._linearise, problem, state), range(problem.cases), problem.is_worth_threads)
        isolated = [
            not own.flat_continuum
            and (own.spectrum.isolated or not self._on_continuum(_alone(problem, case), state[:, [case]]))
            for case, own in enumerate(found)
        ]
        stability, index = np.array([(own.spectrum.stability, own.spectrum.index) for own in found]).T
        return Classification(stability, np.array(isolated, dtype=bool), index)

    def margin(self, problem: GeneratedProblem, level: Level, equilibria: Equilibria) -> Margin:
        from mmeq.analysis.generated.margins import least_margin

        values, witnesses = [], []
        for case in range(problem.cases):
            point = _alone(problem, case)
            moves = {k: self._feasible_moves(point, k) for k in level[1]}
            own = equilibria.state[:, equilibria.point == case]
            value, witness = least_margin(point, level, own, moves, self._samples, self.costs_at)
            values.append(value)
            witnesses.append(witness)
        return Margin(np.array(values), np.stack(witnesses, axis=-1), np.zeros(problem.cases, dtype=bool))

    def gap_within(self, problem: GeneratedProblem, state: Floats, bound: Floats, rivals: list[Floats]) -> Bools:
        """What a class would save by taking a rival's flows is part of its gap, and needs no shortest paths."""
        within = np.ones(problem.cases, dtype=bool)
        for k, rows in enumerate(problem.rows):
            costs = problem.row_costs(k, state)
            for rival in rivals:
                within &= dot(costs, state[rows] - rival[rows]) <= 2 * bound * dot(costs, state[rows])
        if (cases := np.flatnonzero(within)).size:
            within[cases] = super().gap_within(problem.take(cases), state[:, cases], bound[cases], [])
        return within

    def may_bend(self, problem: GeneratedProblem, state: Floats) -> Bools:
        return np.array([self._linearise(problem, state, case).may_bend for case in range(problem.cases)])

    def _on_continuum(self, point: GeneratedProblem, state: Floats) -> bool:
        """Step towards flows on the tied paths, with the ties broken at random and then the other way.

        Where a step is drawn back because the equilibrium lies at an end of its continuum, a linear programme is not.
        """
        (fixed, _), costs, random = point.at_fixed_trips(state), point.link_costs(state), np.random.default_rng(0)
        tilt = 1e-7 * (costs.mean(axis=1, keepdims=True) + 1e-100)
        for _ in range(_PROBES):
            noise = random.random(costs.shape)
            for tilted in (costs + tilt * noise, costs + tilt * (1 - noise)):
                corner = point.rerouted(state, np.concatenate([fixed.cheapest(k, tilted[k]) for k in fixed.classes]))
                if steps_along(polish, point, state, corner)[0]:
                    return True
        return Continuum(point, state).has_other_members()

    def _linearise(self, problem: GeneratedProblem, state: Floats, case: int) -> Linearisation:
        key = problem.parameters[:, case].tobytes() + state[:, case].tobytes()
        return _recall(
            self._linearisations, key, lambda: self._linearised(_alone(problem, case), state[:, [case]]), 10_000
        )

    def _feasible_moves(self, point: GeneratedProblem, k: int) -> Moves:
        key = f"{k} ".encode() + self._with_demand(point, k).tobytes()
        return _recall(self._moves, key, lambda: self._moves_of(point, k), 2 * len(point.rows))

    def _linearised(self, point: GeneratedProblem, state: Floats) -> Linearisation:
        if has_rising_diagonal(at := CostsAtFlows(point, state)):
            return POSITIVE_DEFINITE
        from mmeq.analysis.generated.stability import linearise

        return linearise(at)

    def _moves_of(self, point: GeneratedProblem, k: int) -> Moves:
        from mmeq.analysis.generated.margins import feasible_moves

        return feasible_moves(point.members[0].assignments[k])

    def _with_demand(self, point: GeneratedProblem, k: int) -> Bools:
        return point.members[0].assignments[k].demand > 0


def _alone(problem: GeneratedProblem, case: int) -> GeneratedProblem:
    """One case, apart from the problem, so that the paths which it finds are let go afterwards."""
    return problem.take(np.array([case])).with_paths(None)


def _recall(memory: dict[bytes, Value], key: bytes, compute: Callable[[], Value], most: int) -> Value:
    key = hashlib.sha256(key).digest()
    if (value := memory.get(key)) is None:
        if len(memory) >= most:
            memory.clear()
        value = memory[key] = compute()
    return value
