"""A study that has been read and checked, in the form that the sweep needs."""

from dataclasses import dataclass

from mmeq.analysis import AnalysisSettings
from mmeq.model import Model, StartSettings
from mmeq.solvers import SolverSettings
from mmeq.study.space import ParameterSpace


@dataclass(frozen=True, eq=False)
class Plan:
    name: str
    model: Model
    space: ParameterSpace
    starts: StartSettings
    methods: tuple[SolverSettings, ...]
    method_dimension: bool  # the study gave a list of methods
    analysis: AnalysisSettings
    keep_flows: bool
    warm_start: str | None  # a swept dimension
    warnings: tuple[str, ...]
    inputs: dict[str, str]  # file name as written -> SHA-256
    fingerprint: str = ""  # of all that affects results
    point_fingerprint: str = ""  # the same without the values of the swept parameters
