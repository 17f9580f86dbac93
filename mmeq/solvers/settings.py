"""The choices that the [solver] table of a study makes."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class SolverSettings:
    method: str = "auto"
    tolerance: float = 1e-10  # on the relative gap
    max_iterations: int = 200
    order: tuple[int, ...] | None = None  # classes, innermost first; None for the order of the study
    line_search: Literal["armijo", "exact"] = "armijo"  # of the two descent methods
    metric: Literal["scaled"] | float = "scaled"  # G: from the cost slopes, or this multiple of the identity
    newton_trials: bool = True  # of the two descent methods and auto
    inner: Literal["exact", "frank-wolfe"] = "exact"  # the single-class solver of the two diagonalisations
    inner_iterations: int = 20  # of Frank-Wolfe
    step_tolerance: float | None = None  # stop once the link flows change by less than this, summed
