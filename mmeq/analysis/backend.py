"""What the analysis asks of each kind of network: dense batched algebra for listed paths, sparse for generated ones."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mmeq.analysis.equilibria import Classification, Equilibria, Level, Margin
from mmeq.model import Bools, Floats, Flows, Problem
from mmeq.solvers import SolverSettings, solve

Kind = TypeVar("Kind", bound=Problem)


class Continuation(NamedTuple):
    """How closely it pays to follow equilibria along a parameter."""

    gap: float  # of each step; a looser one is met just beyond a fold
    tolerance: float  # to which a change is located by default, as a share of the range
    trials: int  # steps of different lengths that are tried at once after one has failed
    is_exhaustive: bool  # all equilibria are sought on either side of a change, which tells its kind


class Backend(ABC, Generic[Kind]):
    """In `margin`, the problem has a case per point; elsewhere it has a case per state."""

    cases_at_once: int  # how many solves to hold in memory together
    solve_effort: float  # rough microseconds for one solve by a fast method, and for the analysis of one point
    point_effort: float
    continuation: Continuation
    is_batched = False  # a call costs much the same for one case as for many
    is_worth_threads = False  # a solve spends its time outside the interpreter
    range_pushes: int  # about the least that the search gives to each end of a measure's range
    pushes_at_once: int
    archive_size: int  # equilibria per point that the search may keep
    polish_beyond = 1e-10  # the gap above which a solution is polished at once, and not only if it is a new one

    @abstractmethod
    def polish(self, problem: Kind, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """The equilibria at these states, as precisely as pays, and their gaps; NaN where there is none."""

    @abstractmethod
    def classify(self, problem: Kind, state: Floats) -> Classification:
        """Stability, isolation and index of polished equilibria."""

    @abstractmethod
    def margin(self, problem: Kind, level: Level, equilibria: Equilibria) -> Margin:
        """The least eigenvalue of the symmetrised Jacobian of some classes along their feasible directions.

        The level (no classes, all classes) gives the monotone margin, and (inner classes, the next) a nested one.
        """

    def gap_within(self, problem: Kind, state: Floats, bound: Floats, rivals: list[Floats]) -> Bools:
        """Whether the gap is at most `bound`. `rivals` are other states, which may show cheaply that it is not."""
        return problem.evaluate(state, problem.classes).gap <= bound

    @abstractmethod
    def may_bend(self, problem: Kind, state: Floats) -> Bools:
        """Whether a continuum through these equilibria may hold others that no straight line of equilibria reaches."""

    def pushed(self, problem: Kind, start: Flows, settings: SolverSettings) -> Flows:
        """Flows that are roughly an equilibrium of a problem with extra costs."""
        return solve(problem, start, settings).flows

    def slowness(self, methods: Sequence[SolverSettings]) -> float:
        """How many times `solve_effort` a solve by these methods takes on average."""
        return 1.0

    def state_with(self, problem: Kind, flows: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """The states, and their gaps, of equilibria that are known by their (case, class, link) flows."""
        return flows.reshape(problem.cases, problem.rows[-1].stop).T.copy(), gap.astype(float)

    def continued(self, here: Kind, state: Floats, there: Kind) -> tuple[Floats, Floats]:
        """The equilibria `there` that lie on the same branches as those `here`, and their gaps."""
        guess = there.carry_over(here, Flows(state, here.paths))
        return self.polish(there.with_paths(guess.paths), guess.state, np.ones(there.cases))
