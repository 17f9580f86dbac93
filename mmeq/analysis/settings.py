"""The choices that the [analysis] table of a study makes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AnalysisSettings:
    search: bool = True
    monotonicity: bool = True
    max_equilibria: int = 8
    orders: tuple[tuple[int, ...], ...] | None = None  # None: every order of up to 3 classes, else the solver's
    exact: bool = True  # with search, enumerate the equilibria of affine costs where the size allows
    prove: bool = False
    proof_budget: int = 20_000  # boxes per point and statement
    flow_ranges: tuple[int, ...] = ()  # the links on which the range of each class's flow is sought
    system_optimum: bool = False
