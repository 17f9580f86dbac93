"""The algebra of networks whose paths are generated. Lanes are taken one by one, as each is work enough."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from mmeq.analysis.algebra import Algebra, Classification, Equilibria, Level, Margin
from mmeq.analysis.city.margins import Moves, feasible_moves, least_margin
from mmeq.analysis.city.polish import POLISHED, polish
from mmeq.analysis.city.snapshot import Snapshot
from mmeq.analysis.city.stability import Linearisation, linearise
from mmeq.analysis.continua import steps_along, walk
from mmeq.model.arrays import Bools, Floats, dot
from mmeq.model.city.problem import CityProblem
from mmeq.model.model import Model
from mmeq.model.problem import Problem

Value = TypeVar("Value")

_LANE_MEMORY = 3e8  # bytes, for all lanes in hand
_PROBES = 2


class CityAlgebra(Algebra):
    polish_beyond = POLISHED  # while the paths are at hand it costs a fraction of a solve, and later a whole one

    def __init__(self, model: Model) -> None:
        self._model = model
        links, classes = model.costs.link_count, len(model.classes)
        pairs = sum(user_class.origins.size for user_class in model.classes)
        search = links * sum(np.unique(user_class.origins).size for user_class in model.classes)
        self.lanes_at_once = int(np.clip(_LANE_MEMORY / (4 * pairs * np.sqrt(links) + 400 * classes * links), 1, 256))
        self._samples = int(np.clip(1e6 / (search + 1), 2, 12))
        self.solve_effort = 12_000 + 0.8 * search
        margins = (classes**2 + 1) * (self._samples + 2)
        self.point_effort = margins * (50 * min(links, 800) + 0.2 * self.solve_effort)
        self._linearisations: dict[bytes, Linearisation] = {}
        self._moves: dict[bytes, Moves] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return CityAlgebra, (self._model,)

    def polish(self, problem: Problem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
        return polish(cast(CityProblem, problem), state, gap)

    def classify(self, problem: Problem, state: Floats) -> Classification:
        found = [self._linearise(problem, state, lane) for lane in range(problem.lanes)]
        isolated = [
            not self._on_continuum(_alone(problem, lane), state[:, [lane]]) if own.isolated is None else own.isolated
            for lane, own in enumerate(found)
        ]
        stability, index = np.array([own.stability for own in found]), np.array([own.index for own in found])
        return Classification(stability, np.array(isolated, dtype=bool), index)

    def margin(self, problem: Problem, level: Level, equilibria: Equilibria) -> Margin:
        values, witnesses = [], []
        for lane in range(problem.lanes):
            point = _alone(problem, lane)
            moves = {k: self._feasible_moves(point, k) for k in level[1]}
            own = equilibria.state[:, equilibria.point == lane]
            value, witness = least_margin(point, level, own, moves, self._samples)
            values.append(value)
            witnesses.append(witness)
        return Margin(np.array(values), np.stack(witnesses, axis=-1), np.zeros(problem.lanes, dtype=bool))

    def gap_within(self, problem: Problem, state: Floats, bound: Floats, rivals: list[Floats]) -> Bools:
        """What a class would save by taking a rival's flows is part of its gap, and needs no shortest paths."""
        within = np.ones(problem.lanes, dtype=bool)
        for k, rows in enumerate(problem.rows):
            costs = problem.row_costs(k, state)
            for rival in rivals:
                within &= dot(costs, state[rows] - rival[rows]) <= 2 * bound * dot(costs, state[rows])
        if (lanes := np.flatnonzero(within)).size:
            within[lanes] = super().gap_within(problem.take(lanes), state[:, lanes], bound[lanes], [])
        return within

    def joined(self, problem: Problem, start: Floats, end: Floats) -> Bools:
        joined = np.zeros(problem.lanes, dtype=bool)
        for lane in range(problem.lanes):
            if all(self._linearise(problem, state, lane).may_bend for state in (end, start)):
                joined[lane] = walk(polish, _alone(problem, lane), start[:, [lane]], end[:, [lane]])[0]
        return joined

    def _on_continuum(self, point: CityProblem, state: Floats) -> bool:
        """Step towards flows on the tied paths, with the ties broken at random and then the other way."""
        costs, random = point.link_costs(state), np.random.default_rng(0)
        tilt = 1e-7 * (costs.mean(axis=1, keepdims=True) + 1e-100)
        for _ in range(_PROBES):
            noise = random.random(costs.shape)
            for tilted in (costs + tilt * noise, costs + tilt * (1 - noise)):
                corner = np.concatenate([point.cheapest(k, tilted[k]) for k in point.classes])
                if steps_along(polish, point, state, corner)[0]:
                    return True
        return False

    def _linearise(self, problem: Problem, state: Floats, lane: int) -> Linearisation:
        key = problem.parameters[:, lane].tobytes() + state[:, lane].tobytes()
        return _recall(
            self._linearisations, key, lambda: linearise(Snapshot(_alone(problem, lane), state[:, [lane]])), 10_000
        )

    def _feasible_moves(self, point: CityProblem, k: int) -> Moves:
        assignment = point.members[0].assignments[k]
        key = f"{k} ".encode() + (assignment.demand > 0).tobytes()
        return _recall(self._moves, key, lambda: feasible_moves(assignment), 2 * len(point.rows))


def _alone(problem: Problem, lane: int) -> CityProblem:
    """One lane, apart from the problem, so that the paths which it finds are let go afterwards."""
    return cast(CityProblem, problem).take(np.array([lane, lane])).take(np.array([0]))


def _recall(memory: dict[bytes, Value], key: bytes, compute: Callable[[], Value], most: int) -> Value:
    key = hashlib.sha256(key).digest()
    if (value := memory.get(key)) is None:
        if len(memory) >= most:
            memory.clear()
        value = memory[key] = compute()
    return value
