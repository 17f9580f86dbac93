"""What the analysis asks of each size of network: dense batched algebra for listed paths, sparse for generated ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mmeq.analysis.codes import Verdict
from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.model import Model
from mmeq.model.problem import Problem

Order = tuple[int, ...]
Level = tuple[frozenset[int], tuple[int, ...]]  # the classes at their response, and those whose margin is sought


@dataclass
class Equilibria:
    """Equilibria of several points, sorted by point."""

    point: Ints
    state: Floats  # (row, equilibrium)
    gap: Floats

    def take(self, chosen: Ints) -> "Equilibria":
        return Equilibria(self.point.take(chosen), self.state.take(chosen, axis=-1), self.gap.take(chosen))

    @staticmethod
    def pooled(parts: "list[Equilibria]") -> "tuple[Equilibria, Ints]":
        """All parts in one, earlier parts first within a point, and where each equilibrium of the parts went."""
        joined = Equilibria(*(np.concatenate(arrays, axis=-1) for arrays in zip(*map(_fields, parts), strict=True)))
        order = np.argsort(joined.point, kind="stable")
        return joined.take(order), np.argsort(order)


def _fields(equilibria: Equilibria) -> tuple[Ints, Floats, Floats]:
    return equilibria.point, equilibria.state, equilibria.gap


@dataclass
class Classification:
    """One entry per equilibrium."""

    stability: Ints  # Stability
    isolated: Bools
    index: Ints  # +1 or -1; 0 where it is not known


@dataclass
class Margin:
    """One entry per point."""

    value: (
        Floats  # the least found: exactly 0 if within rounding of it, inf with no direction to move in, NaN if unknown
    )
    witness: Floats  # (class, link, point): the flows at which it was found
    proven: Bools  # not negative anywhere on the feasible set, and positive everywhere if `value` is

    @property
    def verdict(self) -> Ints:
        cases = [self.value < 0, np.isnan(self.value), self.proven]
        return np.select(cases, [Verdict.REFUTED, Verdict.NOT_RUN, Verdict.PROVEN], Verdict.HELD_AT_EVERY_SAMPLE)


class Algebra(ABC):
    """In `margin`, the problem has a lane per point; elsewhere it has a lane per state."""

    lanes_at_once: int  # how many solves to hold in memory together
    solve_effort: float  # rough microseconds for one solve by a fast method, and for the analysis of one point
    point_effort: float
    polish_beyond = 1e-10  # the gap above which a solution is polished at once, and not only if it is a new one

    @abstractmethod
    def polish(self, problem: Problem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """The equilibria at these states, as precisely as pays, and their gaps; NaN where there is none."""

    @abstractmethod
    def classify(self, problem: Problem, state: Floats) -> Classification:
        """Stability, isolation and index of polished equilibria."""

    @abstractmethod
    def margin(self, problem: Problem, level: Level, equilibria: Equilibria) -> Margin:
        """The least eigenvalue of the symmetrised Jacobian of some classes along their feasible directions.

        The level (no classes, all classes) gives the monotone margin, and (inner classes, the next) a nested one.
        """

    def gap_within(self, problem: Problem, state: Floats, bound: Floats, rivals: list[Floats]) -> Bools:
        """Whether the gap is at most `bound`. `rivals` are other states, which may show cheaply that it is not."""
        return problem.evaluate(state, problem.classes).gap <= bound

    def joined(self, problem: Problem, start: Floats, end: Floats) -> Bools:
        """Whether a curve of equilibria is found between two that the straight line does not join."""
        return np.zeros(problem.lanes, dtype=bool)


def algebra_for(model: Model) -> Algebra:
    if model.paths is None:
        from mmeq.analysis.city.algebra import CityAlgebra  # imports numba

        return CityAlgebra(model)
    from mmeq.analysis.listed.algebra import ListedAlgebra

    return ListedAlgebra(model)
