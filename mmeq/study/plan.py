"""A study that has been read and checked, in the form that the sweep needs."""

from dataclasses import dataclass, field

from mmeq.analysis import AnalysisSettings
from mmeq.model import Model, StartSettings
from mmeq.solvers import SolverSettings
from mmeq.study.details import Details
from mmeq.study.optimise import Optimisation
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
    optimisation: Optimisation | None = None  # `model` then has the choices fixed, at the baseline
    details: Details = field(default_factory=Details)
    notes: tuple[tuple[str, str], ...] = ()  # how the input was understood
    input_warnings: tuple[str, ...] = ()  # those of the warnings that hold for any values of the parameters
    fingerprint: str = ""  # of all that affects results
    point_fingerprint: str = ""  # the same without the values of the swept parameters
    compares: bool = False  # the list of methods stands under `compare`

    @property
    def method_dim(self) -> str:
        """The name of the dimension of methods, if there is one."""
        return "solver" if self.compares else "method"
