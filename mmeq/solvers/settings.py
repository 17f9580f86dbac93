"""The choices that the [solver] table of a study makes."""

from dataclasses import dataclass
from typing import Literal, get_args

from mmeq.errors import InputError
from mmeq.model.model import Model

Method = Literal[
    "mixed-descent",
    "decomposed-descent",
    "gauss-seidel",
    "jacobi",
    "projection",
    "extragradient",
    "msa",
    "newton",
    "auto",
]
METHODS: tuple[Method, ...] = get_args(Method)
_NEED_LISTED_PATHS = ("newton",)


@dataclass(frozen=True)
class SolverSettings:
    method: Method = "auto"
    tolerance: float = 1e-10  # on the relative gap
    max_iterations: int = 200
    order: tuple[int, ...] | None = None  # classes, innermost first; None for the order of the study
    line_search: Literal["armijo", "exact"] = "armijo"  # of the two descent methods
    metric: Literal["scaled"] | float = "scaled"  # G: from the cost slopes, or this multiple of the identity
    newton_trials: bool = True  # of the two descent methods and auto
    inner: Literal["exact", "frank-wolfe"] = "exact"  # the single-class solver of the two diagonalisations
    inner_iterations: int = 20  # of Frank-Wolfe
    step_tolerance: float | None = None  # stop once the link flows change by less than this, summed


def check_method(model: Model, method: Method) -> None:
    """Refuse a method that cannot apply to this network."""
    if model.paths is None and method in _NEED_LISTED_PATHS:
        usable = ", ".join(name for name in METHODS if name not in _NEED_LISTED_PATHS)
        raise InputError(f'solver.method: "{method}" needs listed paths, and this network generates them; use {usable}')
