"""The cases that a method is still working on, and the stages that a method is made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mmeq.model import Bools, Evaluation, Floats, Ints, Problem, take_cases
from mmeq.solvers.settings import SolverSettings


@dataclass
class Run:
    problem: Problem
    at: Evaluation
    classes: tuple[int, ...]  # those being solved for, innermost first; the others are held still
    settings: SolverSettings
    tolerance: Floats
    slopes: bool
    iteration: int = 0  # within this stage
    memory: dict[str, Floats] = field(default_factory=dict)  # a method's own arrays, with cases last

    def take(self, cases: Ints) -> Run:
        if cases.size == self.problem.cases:
            return self
        return replace(
            self,
            problem=self.problem.take(cases),
            at=self.at.take(cases),
            tolerance=take_cases(self.tolerance, cases),
            memory={name: values.take(cases, axis=-1) for name, values in self.memory.items()},
        )

    def absorb(self, cases: Ints, part: Run) -> None:
        """Take back the memory of `self.take(cases)`."""
        if part is not self:
            for name, values in part.memory.items():
                self.recall(name, *values.shape[:-1])[..., cases] = values

    def recall(self, name: str, *rows: int) -> Floats:
        """An array that is kept from step to step; NaN until it is written."""
        if name not in self.memory:
            self.memory[name] = np.full((*rows, self.problem.cases), np.nan)
        return self.memory[name]

    def evaluate(self, state: Floats) -> Evaluation:
        return self.problem.evaluate(state, self.classes, self.slopes)

    def flows(self, k: int) -> Floats:
        return self.at.state[self.problem.rows[k]]


class Move(NamedTuple):
    to: Evaluation
    stuck: Bools | None = None  # cases in which the method has no step; they stay where they were


Step = Callable[[Run], Move]


@dataclass(frozen=True)
class Stage:
    """A step, repeated. A method is a list of stages, each of which takes over the cases that the last one left."""

    step: Step
    slopes: bool = False  # the step reads Evaluation.slopes
    may_stall: bool = True
    may_cycle: bool = False  # the step depends on the state alone, so a repeated state repeats for ever
    # The step asks only for gaps and Newton trials. A few cases that have ended cost less to step along than to drop.
    only_trials: bool = False
    most_iterations: int | None = None
    applies: Callable[[Problem, tuple[int, ...]], bool] = lambda problem, classes: True


def with_rows(state: Floats, rows: slice, flows: Floats) -> Floats:
    """A copy of the state with other flows for one class."""
    changed = state.copy()
    changed[rows] = flows
    return changed
