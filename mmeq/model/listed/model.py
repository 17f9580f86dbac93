"""The model of a network that is small enough to list every path."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.model.arrays import Floats, Ints
from mmeq.model.definition import Definition
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.listed.choice_set import ChoiceSet
from mmeq.model.listed.paths import ClassPaths
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.listed.starts import unit_points
from mmeq.model.model import Model
from mmeq.model.starts import MAX_STARTS, StartSettings
from mmeq.wording import counted

_GRID_NUM = {0: 1, 1: 11, 2: 11, 3: 5, 4: 3}  # by free dimensions: about a hundred starts at most


class ListedModel(Model):
    kind, has_newton_steps, is_batched, longest_chain = "listed", True, True, 10_000
    free_dimensions: int

    def __init__(self, definition: Definition, reader: FormulaReader, paths: list[ClassPaths]) -> None:
        super().__init__(definition, reader)
        self.paths, self.routes = paths, tuple(map(ChoiceSet, paths))
        self.path_count = sum(own.count for own in self.routes)
        self.free_dimensions = sum(len(own.moves) for own in self.routes)
        self.paths_in_brief, self.paths_in_full = counted(self.path_count, "path"), f"{self.path_count:,}, listed"

    def problem(self, parameters: Floats) -> ListedProblem:
        return ListedProblem.build(self, self.routes, parameters)

    def default_starts(self, given: Mapping[str, Any]) -> StartSettings:
        # A num that comes without a kind counts starts in all, which a grid's does not.
        if given.get("kind") == "grid" or (not given and self.free_dimensions in _GRID_NUM):
            return StartSettings("grid", _GRID_NUM.get(self.free_dimensions, 2))
        return StartSettings("sobol", 128)

    def most_flow(self, k: int, trips: Floats) -> Floats:
        return (self.paths[k].incidence @ (self.paths[k].pair[:, None] == np.arange(len(trips))) > 0) @ trips

    def count_starts(self, settings: StartSettings) -> int:
        if settings.kind != "grid":
            return super().count_starts(settings)
        if settings.num**self.free_dimensions > MAX_STARTS:
            raise InputError(
                f"starts: a grid of {settings.num} values in each of {self.free_dimensions} free dimensions is beyond "
                f'the limit of {MAX_STARTS:,} starts; use kind = "sobol", "random" or "segregated"'
            )
        return settings.num**self.free_dimensions

    def start_coordinates(self, settings: StartSettings, numbers: Ints) -> list[Floats]:
        is_of_use = settings.kind != "segregated" and self.free_dimensions in _GRID_NUM
        return list(unit_points(settings, self.free_dimensions, numbers)) if is_of_use else []


def require_listed(model: Model, what: str) -> ListedModel:
    if not isinstance(model, ListedModel):
        raise InputError(f"{what} is drawn for networks whose paths are listed")
    return model
