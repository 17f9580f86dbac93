"""Newton trials on `Unrolled` equations: the downhill steps of `move_space.py`, with an array for each entry."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Self

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints, take_cases
from mmeq.model.linalg import turned
from mmeq.model.listed.move_space import RIDGE
from mmeq.model.listed.newton_step import newton_step
from mmeq.model.listed.path_flows import PathFlowProblem
from mmeq.model.listed.unrolled import Unrolled
from mmeq.model.problem import Evaluation, NewtonStep
from mmeq.model.tally import current_tally

System = list[list[Any]]  # [A | b], row by row. An entry is a number, or has one for each case.


@dataclass
class _Linearised(Evaluation):
    """It has no costs or slopes, but Newton's equations."""

    system: System = field(default_factory=list)
    excess: list[Floats] = field(default_factory=list)  # of each move's OD pair

    def take(self, cases: Ints) -> _Linearised:
        excess = [own.take(cases, mode="wrap") for own in self.excess]
        state, gap = (values.take(cases, axis=-1, mode="wrap") for values in (self.state, self.gap))
        return _Linearised(state, {}, gap, {}, _take(self.system, cases), excess)


@dataclass(eq=False)
class UnrolledProblem(PathFlowProblem):
    unrolled: Unrolled = field(init=False)
    has_newton_steps = True
    batch_entries = 1 << 18  # each call works on one row, so it takes more cases to pay for the call

    @classmethod
    def of(cls, problem: PathFlowProblem, unrolled: Unrolled) -> Self:
        own = cls(problem.model, problem.parameters, problem.rows, problem.routes, problem.demand)
        own.unrolled = unrolled
        return own

    def take(self, cases: Ints) -> Self:
        return self.of(super().take(cases), self.unrolled)

    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        if tally := current_tally():
            tally.add(self.parameters, len(classes) / len(self.rows))
        found, gaps = self.unrolled.equations(state, self.parameters, self.demand), []
        for k, excess, total, least in zip(classes, found.excess, found.total, found.least, strict=True):
            gap = self.model.classes[k].condition.gap(excess, total)
            gaps.append(gap if np.minimum.reduce(least, axis=None) >= 0 else np.where(least >= 0, gap, np.nan))
        return _Linearised(state, {}, reduce(np.maximum, gaps), {}, found.system, found.pair_excess)

    def newton_trial(self, at: Evaluation, classes: tuple[int, ...], kind: NewtonStep) -> Floats:
        assert isinstance(at, _Linearised) and kind == "downhill"
        gain, lose = self.unrolled.gain, self.unrolled.lose
        lowest, highest = [-at.state[row] for row in gain], [at.state[row] for row in lose]
        amounts, lost = _solve_within(_with_pivots(at), lowest, highest)
        state = np.empty(at.state.shape) if len(gain + lose) == len(at.state) else at.state.copy()
        for gaining, losing, amount in zip(gain, lose, amounts, strict=True):
            np.add(at.state[gaining], amount, out=state[gaining])
            np.subtract(at.state[losing], amount, out=state[losing])
        if lost.size:  # flat costs and infinite slopes are rare, and need more care
            part = self.take(lost)
            here = PathFlowProblem.evaluate(part, at.state.take(lost, axis=-1), classes, slopes=True)
            state[:, lost] = newton_step(part, here, classes, kind)
        return state


def _take(system: System, cases: Ints) -> System:
    return [[take_cases(entry, cases) for entry in row] for row in system]


def _with_pivots(at: _Linearised) -> System:
    """The system with a diagonal that is infinite where a move is to stay zero, and NaN where it was not finite."""
    system = [row.copy() for row in at.system]
    for i, (row, excess) in enumerate(zip(system, at.excess, strict=True)):
        row[i] = pivot = np.multiply(row[i], 1 + RIDGE, out=np.empty(excess.shape))
        if not np.isfinite(np.add.reduce(pivot)):
            pivot[np.isinf(pivot)] = np.nan
        if (is_idle := excess == 0).any():
            is_idle &= row[-1] != 0  # the dearer path is empty
            pivot[is_idle] = np.inf
    return system


def _solve_within(system: System, lowest: list[Floats], highest: list[Floats]) -> tuple[list[Floats], Ints]:
    """The amounts, and the cases that have none. Those that had to be clipped are held, and the others found again."""
    found, amounts = _eliminate(system, lowest, highest)
    clipped: list[Bools] = list(map(np.not_equal, amounts, found))
    if not (cases := np.flatnonzero(reduce(np.logical_or, clipped))).size:
        return amounts, cases
    system, (found, clipped, lowest, highest) = _take(system, cases), _take([found, clipped, lowest, highest], cases)
    held = [amount.take(cases) * own for amount, own in zip(amounts, clipped, strict=True)]
    for i, row in enumerate(system):
        row[-1] = row[-1] - sum(row[j] * amount for j, amount in enumerate(held) if j != i)
        row[i] = np.where(clipped[i], np.inf, row[i])
    again, others = _eliminate(system, lowest, highest)
    for amount, fixed, other in zip(amounts, held, others, strict=True):
        amount[cases] = fixed + other
    return amounts, cases[~np.isfinite(sum(found + again))]


def _eliminate(system: System, lowest: list[Floats], highest: list[Floats]) -> tuple[list[Floats], list[Floats]]:
    """The solution with the later variables kept within their bounds, and the same with all kept so."""
    size, system = len(system), [row.copy() for row in system]
    for i, row in enumerate(system):
        pivot = row[i] if np.minimum.reduce(row[i]) > 0 else turned(row[i])
        for j in range(i + 1, size + 1):
            row[j] = row[j] / pivot
            for below in system[i + 1 :]:
                product = below[i] * row[j]
                below[j] = np.subtract(below[j], product, out=product)
    found, amounts = [row[-1] for row in system], []
    for j in reversed(range(size)):
        amount = np.maximum(found[j], lowest[j])
        amounts.append(np.minimum(amount, highest[j], out=amount))
        for i in range(j):
            system[i][j] *= amount
            found[i] -= system[i][j]
    return found, amounts[::-1]
