"""A traffic assignment model: a formulation together with the way in which its paths are held."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from mmeq.errors import InputError
from mmeq.model.arrays import Floats, Ints
from mmeq.model.formulation import Formulation
from mmeq.model.problem import Problem
from mmeq.model.starts import MAX_STARTS, StartSettings


class Model(Formulation, ABC):
    kind: str  # as under `paths` in a study
    free_dimensions: float  # path flows that can be chosen freely; infinite if the paths are not counted
    has_newton_steps: bool
    is_batched: bool  # many cases are solved by each array operation, so a few more solves cost next to nothing
    longest_chain: int  # of warm starts, in points. Results depend on it, so it is part of the manual.
    paths_in_brief: str
    paths_in_full: str

    @property
    def with_listed_paths(self) -> "Model | None":
        """The same model with its paths listed, if they are few and it was told to generate them."""
        return None

    @abstractmethod
    def problem(self, parameters: Floats) -> Problem:
        """The batch with one case for each column of `parameters`, which is (swept parameter, case)."""

    @abstractmethod
    def default_starts(self, given: Mapping[str, Any]) -> StartSettings:
        """What fills in the keys that are not `given` under [starts]."""

    @abstractmethod
    def most_flow(self, k: int, trips: Floats) -> Floats:
        """(link, case): an upper bound on the flow of class k, for trips that are (OD pair, case)."""

    def count_starts(self, settings: StartSettings) -> int:
        """The number of starts per point. Refuses a kind that cannot apply to this network."""
        if settings.num > MAX_STARTS:
            raise InputError(f"starts.num: {settings.num:,} starts are beyond the limit of {MAX_STARTS:,}")
        return settings.num

    def start_coordinates(self, settings: StartSettings, numbers: Ints) -> list[Floats]:
        """The starts' places along each axis of the unit cube, if it has few enough to be of use."""
        return []
