"""What every method returns."""

from dataclasses import dataclass
from enum import IntEnum

from mmeq.model import Floats, Flows, Ints, Paths


class Status(IntEnum):
    NOT_RUN = -1
    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED_OFF_EQUILIBRIUM = 2
    CYCLING = 3
    INVALID_COST = 4
    ERROR = 5

    @property
    def message(self) -> str:
        """What happened to a start, as the end of a sentence that begins "3 starts ..."."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.NOT_RUN: "were not run",
    Status.CONVERGED: "converged",
    Status.ITERATION_LIMIT: "reached the iteration limit",
    Status.STALLED_OFF_EQUILIBRIUM: "stopped at flows that are no equilibrium",
    Status.CYCLING: "went round in a cycle",
    Status.INVALID_COST: "met a cost that is negative, infinite or undefined",
    Status.ERROR: "failed with a numerical error",
}


@dataclass
class History:
    """Iteration 0 is the start; a case holds NaN once it has stopped."""

    gap: Floats  # (iteration, case)
    flow: Floats  # (iteration, class, link, case)


@dataclass
class Solution:
    state: Floats  # (row, case)
    status: Ints
    gap: Floats
    iterations: Ints
    history: History | None = None
    paths: Paths = None
    cost_evaluations: Floats | None = None  # if they were counted

    @property
    def flows(self) -> Flows:
        return Flows(self.state, self.paths)
